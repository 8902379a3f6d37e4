"""What the charges per daily kWh have in common."""

import polars as pl

from transcost.arrays import Floats
from transcost.methods.base import Billing, Revenue


def daily_kwh(energy_mwh: Floats, days: int) -> Floats:
    return energy_mwh * (1000 / days)


def rates_of(billing: Billing) -> pl.DataFrame:
    assert billing.rates is not None, "billing sets a month's own rates when none are frozen"
    return billing.rates


def rated_revenue(
    billing: Billing,
    name: str,
    required: float,
    carried: float,
    rated_for: float,
    collected: float,
    direct: float = 0,
) -> Revenue:
    """Rates set to bring `rated_for` a month have `collected`; `direct` was billed at cost, without a rate.

    Rates are per daily kWh, so a short month weighs as much as a long one. Weighting each by its days
    separates that effect from the forecast's error.
    """
    calendar = billing.study.calendar
    year_days = sum(month.days for month in calendar.months(calendar.fiscal_year(billing.month)))
    frozen = rates_of(billing)["period"].is_null().all()
    weight = 12 * billing.month.days / year_days if frozen else 1
    return Revenue(
        name,
        required,
        collected + direct,
        carried,
        cost_change=required - direct - rated_for,
        volume=(rated_for - collected) * weight,
        calendar=(rated_for - collected) * (1 - weight),
    )
