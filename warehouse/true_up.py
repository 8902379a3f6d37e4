"""Carrying a completely billed year's difference into the next."""

from collections.abc import Iterator
from dataclasses import asdict

import polars as pl

from transcost.costs import TrueUp, true_up_factor
from transcost.data_issues import DataIssue, IssueKind
from transcost.study.model import Study
from warehouse.revision import Revision
from warehouse.store import Warehouse, current
from warehouse.writer import Writer

RECORD = "true_up"  # it is frozen beside the methods' rates
NEGLIGIBLE = 0.005
UNUSUAL_TRUE_UP = IssueKind("unusual_true_up", "The true-up cannot be carried in the usual way")


def billed_in(warehouse: Warehouse, fiscal_year: int) -> list[Revision]:
    return [month for month in warehouse.months().values() if month.manifest["fiscal_year"] == fiscal_year]


def owed(warehouse: Warehouse, fiscal_year: int) -> TrueUp:
    """What the year before leaves, as it stands now. What a method leaves out on purpose is not carried.

    That includes whatever the year before was itself owed and did not take in, so nothing gets lost.
    """
    months = billed_in(warehouse, fiscal_year - 1)
    if len(months) < 12:
        return TrueUp()
    revenue = pl.concat(month.read("revenue") for month in months).filter("invoiced")
    carrying = all(month.manifest["settings"]["tariff"]["true_up"] for month in months)
    earlier = owed(warehouse, fiscal_year - 1) if carrying else TrueUp()

    def left(was_owed: float, *requirements: str) -> float:
        rows = revenue.filter(pl.col("requirement").is_in(requirements))
        amount = float((rows["required"] - rows["billed"] - rows["unrecovered"]).to_numpy().sum())
        amount += was_owed - float(rows["carried"].to_numpy().sum()) if carrying else 0
        return amount if abs(amount) > NEGLIGIBLE else 0.0

    return TrueUp(left(earlier.network, "embedded", "maintenance"), left(earlier.expansion, "expansion"))


def doubts(warehouse: Warehouse, study: Study, fiscal_year: int, true_up: TrueUp) -> Iterator[DataIssue]:
    billed = len(billed_in(warehouse, fiscal_year - 1))
    if 0 < billed < 12 and study.settings.tariff.true_up:
        yield DataIssue(
            UNUSUAL_TRUE_UP, f"none is carried, because only {billed} months of {fiscal_year - 1} are billed"
        )
    demand = study.settings.demand
    if true_up.expansion and not demand:
        yield DataIssue(UNUSUAL_TRUE_UP, f"{true_up.expansion:,.2f} of expansion waits for a year with [demand]")
    if true_up_factor(study, fiscal_year, true_up) < 0 or (demand and demand.annual_revenue + true_up.expansion < 0):
        yield DataIssue(
            UNUSUAL_TRUE_UP, f"the surplus of {fiscal_year - 1} is more than a year's cost, so charges are negative"
        )


def frozen(warehouse: Warehouse, fiscal_year: int) -> TrueUp:
    record = current(warehouse.rates_folder(fiscal_year, RECORD))
    return TrueUp(**record.manifest["true_up"]) if record else TrueUp()


def in_force(warehouse: Warehouse, study: Study, fiscal_year: int) -> TrueUp:
    """What a month of that year would be billed with now."""
    if not study.settings.tariff.true_up:
        return TrueUp()
    return (frozen if billed_in(warehouse, fiscal_year) else owed)(warehouse, fiscal_year)


def differ(one: TrueUp, other: TrueUp) -> bool:
    return max(abs(one.network - other.network), abs(one.expansion - other.expansion)) > NEGLIGIBLE


def freeze(writer: Writer, fiscal_year: int, true_up: TrueUp) -> None:
    if differ(frozen(writer.warehouse, fiscal_year), true_up):
        table = pl.DataFrame([{"fiscal_year": fiscal_year, **asdict(true_up)}])
        facts = {"fiscal_year": fiscal_year, "true_up": asdict(true_up)}
        writer.publish(writer.warehouse.rates_folder(fiscal_year, RECORD), {"true_ups": table}, facts)
