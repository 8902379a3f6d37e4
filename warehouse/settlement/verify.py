"""Checking a revision: its files against their hashes, and its results against a fresh computation."""

import hashlib
from collections.abc import Iterator

import polars as pl

from transcost.common.periods import Month
from transcost.inputs.meters.readings import MonthReadings
from transcost.physics.hours.job import Runner
from transcost.results.bill import Bill
from transcost.results.billing import Pricer
from warehouse.record.revision import MANIFEST, Revision
from warehouse.record.store import Warehouse
from warehouse.settlement.basis import Basis, readings_of
from warehouse.settlement.meter_sums import meter_faults
from warehouse.settlement.true_up import balance

# Another processor rounds differently. Within these, in money, MW or MWh, two results are the same.
ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE = 0.001, 1e-7
COMPARED = ("charges", "revenue", "branch_charges", "branch_usage", "branch_flows", "user_energy")


def faults(warehouse: Warehouse, revision: Revision, runner: Runner | None = None) -> list[str]:
    """What is wrong with a month's revision. It needs nothing but the warehouse."""
    rates = warehouse.rates_of(revision)
    invoices = Revision(warehouse.invoice_folder(Month.parse(revision.manifest["period"])) / revision.path.name)
    behind = [revision, *rates.values(), *([invoices] if invoices.path.exists() else [])]
    if altered := [fault for stored in behind for fault in _altered_files(stored)]:
        return altered
    if (noted := revision.manifest.get("balance")) and not _agree(noted, balance(revision.read("revenue"))):
        return [f"the balance in {revision.path / MANIFEST} is not that of the month's revenue"]
    if unsummed := list(meter_faults(revision)):
        return unsummed
    bill = _recomputed(Basis.stored(warehouse, revision), readings_of(revision), runner)
    return [fault for name in COMPARED for fault in _differences(name, revision.read(name), bill[name])]


def _agree(one: dict[str, dict[str, float]], other: dict[str, dict[str, float]]) -> bool:
    return all(
        abs(one[name][part] - amount) < ABSOLUTE_TOLERANCE for name in other for part, amount in other[name].items()
    )


def _altered_files(revision: Revision) -> Iterator[str]:
    for table, expected in revision.manifest["sha256"].items():
        file = revision.file(table)
        if not file.is_file():
            yield f"{file} is missing"
        elif hashlib.sha256(file.read_bytes()).hexdigest() != expected:
            yield f"{file} is not the file that was published"


def _recomputed(basis: Basis, readings: MonthReadings, runner: Runner | None) -> Bill:
    return Pricer(basis.study, runner).price(readings, basis.rate_tables(), basis.true_up, terms=basis.terms)


def _differences(name: str, stored: pl.DataFrame, fresh: pl.DataFrame) -> Iterator[str]:
    values = [column for column, dtype in stored.schema.items() if dtype == pl.Float64]
    keys = [column for column in stored.columns if column not in values]
    if stored.equals(fresh):
        return
    both = stored.join(fresh, on=keys, how="full", coalesce=True, suffix="_now").fill_null(0.0)
    for column in values:
        then, now = pl.col(column), pl.col(f"{column}_now")
        off = both.filter((then - now).abs() > ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * then.abs())
        if off.height:
            *place, was, is_now = off.sort((then - now).abs()).select(*keys, then, now).row(-1)
            yield (
                f"{name}.{column} differs in {off.height:,} rows, most at {', '.join(map(str, place))}: "
                f"stored {was:,.4f}, computed {is_now:,.4f}"
            )
