"""Storing a billed month as its next revision, with all that is needed to compute it again."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import polars as pl

from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.frames import DTYPES
from transcost.common.problems import InputError, Problem, some
from transcost.inputs.columns import TABLES
from transcost.inputs.meters.readings import MonthReadings
from transcost.inputs.study.model import Study
from transcost.results.bill import Bill
from transcost.results.frames import conformed
from transcost.tariffs.costs import true_up_factor
from warehouse.record.revision import Revision, WarehouseError
from warehouse.record.schemas import RUNS
from warehouse.record.store import Warehouse, current
from warehouse.record.writer import writing
from warehouse.settlement.fingerprints import digest, month_hashes
from warehouse.settlement.rates import YearRates
from warehouse.settlement.true_up import balance

# A command renews the catalog as it ends. A long backfill also does so on its way, but not for every month.
CATALOG_LAG_SECONDS = 20
MIXED_TIME_ZONES = IssueKind("mixed_time_zones", "Months billed in different time zones overlap or leave a gap")


@dataclass(frozen=True)
class Stored:
    revision: Revision
    is_new: bool


class MonthDraft:
    """A month's inputs, on their way to becoming a revision."""

    def __init__(self, warehouse: Warehouse, study: Study, readings: MonthReadings, rates: YearRates) -> None:
        self.warehouse, self.study, self.readings, self.rates = warehouse, study, readings, rates
        self.month, self.fiscal_year = readings.month, study.calendar.fiscal_year(readings.month)
        self._rate_revisions = {method: revision.number for method, revision in rates.revisions.items()}
        self.hashes = {
            **month_hashes(study, readings),
            "rates": digest([self._rate_revisions]),
            "true_up": digest(
                [asdict(rates.true_up), round(true_up_factor(study, self.fiscal_year, rates.true_up), 12)]
            ),
        }

    def already_billed(self) -> Revision | None:
        latest = current(self.warehouse.month_folder(self.month))
        return latest if latest and latest.manifest["input_hashes"] == self.hashes else None

    def publish(self, bill: Bill, meter_files: dict[str, str], flow_run_id: str | None, force: bool = False) -> Stored:
        study, period = self.study, str(self.month)
        facts = {
            "period": period,
            "fiscal_year": self.fiscal_year,
            "settings": study.settings.model_dump(mode="json"),
            "input_hashes": self.hashes,
            "meter_files": meter_files,
            "rates": self._rate_revisions,
            "true_up": asdict(self.rates.true_up),
            "balance": balance(bill["revenue"]),
            "metered": self.readings.power is not None,
            "flow_run_id": flow_run_id,
        }
        inputs = {table.name: conformed(table.name, [study.table(table)], period=period) for table in TABLES}
        with writing(self.warehouse) as writer:
            # Another run may have billed the same meanwhile.
            if not force and (same := self.already_billed()):
                return Stored(same, is_new=False)
            check_same_books(self.warehouse, study)
            tables = {**bill, **inputs, "runs": self._run_row(facts)}
            revision = writer.publish(self.warehouse.month_folder(self.month), tables, facts)
            if writer.catalog_age_seconds() > CATALOG_LAG_SECONDS:
                with suppress(WarehouseError):  # the month is stored, and the command tries again as it ends
                    writer.refresh_catalog()
        return Stored(revision, is_new=True)

    def _run_row(self, facts: dict[str, Any]) -> pl.DataFrame:
        settings = self.study.settings
        row = {
            **{name: json.dumps(value) if isinstance(value, dict) else value for name, value in facts.items()},
            "hours": len(self.study.calendar.hours(self.month)),
            "days": self.month.days,
            "study": settings.name,
            "currency": settings.currency,
            "timezone": settings.timezone,
            "method": settings.tariff.method,
            "published_at": datetime.now(UTC),
            "code_version": version("transcost"),
        }
        return pl.DataFrame([row], schema={name: DTYPES[kind] for name, (kind, _) in RUNS.columns.items()})


def check_same_books(warehouse: Warehouse, study: Study) -> None:
    """Sums over months mean nothing if they mix currencies or fiscal calendars."""
    for revision in list(warehouse.months().values())[:1]:
        for name in ("currency", "fiscal_year_starts"):
            stored, given = revision.manifest["settings"][name], getattr(study.settings, name)
            if stored != given:
                cause = f"{name} is {given!r}, but the warehouse holds months billed with {stored!r}"
                raise InputError(Problem(cause, "Change it back, or bill into another --warehouse", "study.toml"))


def time_zone_notices(warehouse: Warehouse, study: Study) -> list[DataIssue]:
    """A wrong time zone may be corrected, but then in every month."""
    zones = {month: stored.manifest["settings"]["timezone"] for month, stored in warehouse.months().items()}
    others = [month for month, zone in zones.items() if zone != study.settings.timezone]
    detail = f"{some(others)} stand billed in another time zone than {study.settings.timezone}; bill them again"
    return [DataIssue(MIXED_TIME_ZONES, detail)] if others else []
