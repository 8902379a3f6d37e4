"""The intact markets as hourly tables."""

import polars as pl

from transcost.market.clearing import MarketRecord
from transcost.methods.base import Billing
from transcost.results.frames import hourly_frame
from transcost.study.access import positions


def market_tables(record: MarketRecord, billing: Billing) -> dict[str, pl.DataFrame]:
    """Joined buses each get their node's price."""
    grid, buses = billing.grid, billing.study.buses["bus_id"]
    price, p_mw, shed_mw = (record.series.hourly(name, billing.row_of_hour) for name in ("price", "p_mw", "shed_mw"))
    # The last digits are rounding, and would show a price of 30 as 29.999999999999996.
    price = price[:, positions(buses, grid.node_of_bus)].round(9) + 0.0
    return {
        "nodal_prices": hourly_frame(billing.ts, "bus_id", buses.to_list(), price=price),
        "market_dispatch": hourly_frame(billing.ts, "user_id", grid.user_ids, injection_mw=p_mw, shed_mw=shed_mw),
    }
