"""Carrying a completely billed year's difference into the next."""

from dataclasses import asdict

import polars as pl

from transcost.costs import TrueUp
from warehouse.revision import Revision
from warehouse.store import Warehouse, current
from warehouse.writer import Writer

RECORD = "true_up"  # it is frozen beside the methods' rates
NEGLIGIBLE = 0.005


def billed_in(warehouse: Warehouse, fiscal_year: int) -> list[Revision]:
    return [month for month in warehouse.months().values() if month.manifest["fiscal_year"] == fiscal_year]


def owed(warehouse: Warehouse, fiscal_year: int) -> TrueUp:
    """What the year before leaves, as it stands now. What a method leaves out on purpose is not carried."""
    months = billed_in(warehouse, fiscal_year - 1)
    if len(months) < 12:
        return TrueUp()
    revenue = pl.concat(month.read("revenue") for month in months).filter("invoiced")

    def left(*requirements: str) -> float:
        rows = revenue.filter(pl.col("requirement").is_in(requirements))
        amount = float((rows["required"] - rows["billed"] - rows["unrecovered"]).to_numpy().sum())
        return amount if abs(amount) > NEGLIGIBLE else 0.0

    return TrueUp(network=left("embedded", "maintenance"), expansion=left("expansion"))


def frozen(warehouse: Warehouse, fiscal_year: int) -> TrueUp:
    record = current(warehouse.rates_folder(fiscal_year, RECORD))
    return TrueUp(**record.manifest["true_up"]) if record else TrueUp()


def differ(one: TrueUp, other: TrueUp) -> bool:
    return max(abs(one.network - other.network), abs(one.expansion - other.expansion)) > NEGLIGIBLE


def freeze(writer: Writer, fiscal_year: int, true_up: TrueUp) -> None:
    if differ(frozen(writer.warehouse, fiscal_year), true_up):
        table = pl.DataFrame([{"fiscal_year": fiscal_year, **asdict(true_up)}])
        facts = {"fiscal_year": fiscal_year, "true_up": asdict(true_up)}
        writer.publish(writer.warehouse.rates_folder(fiscal_year, RECORD), {"true_ups": table}, facts)
