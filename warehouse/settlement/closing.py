"""Closing months, and reading a closed month's meters by the rules that it was billed with."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime

from transcost.common.periods import Month
from transcost.common.problems import InputError, Problem
from transcost.inputs.study.layer_settings import PATTERNS
from transcost.inputs.study.model import Study
from warehouse.record.records import record
from warehouse.record.store import Warehouse
from warehouse.record.writer import Writer, writing
from warehouse.settlement.basis import Basis


def close_through(warehouse: Warehouse, last: Month) -> list[Month]:
    """Close the billed months up to `last`. Returns those that were open."""
    with writing(warehouse.for_settlement()) as writer:
        billed = list(warehouse.months())
        if not billed or billed[0] > last:
            remedy = f"The first billed month is {billed[0]}" if billed else "Bill a month first"
            raise InputError(Problem(f"no month up to {last} has been billed", remedy, str(warehouse.root)))
        return close(writer, (month for month in billed if month <= last))


def close(writer: Writer, months: Iterable[Month]) -> list[Month]:
    """A closed month's current revision is its pin: each later one keeps its basis, unless it restates the month."""
    warehouse = writer.warehouse
    still_open = [month for month in months if not warehouse.is_closed(month)]
    for month in still_open:
        facts = {"period": str(month), "closed_revision": warehouse.billed(month).number}
        table = record("closings", [{**facts, "closed_at": datetime.now(UTC)}])
        writer.publish(warehouse.closing_folder(month), {"closings": table}, facts)
    return still_open


def with_todays_files(pinned: Basis, today: Study) -> Basis:
    """Meter files may move, so a closed month looks for them where the study does now. How it reads them is pinned."""
    settings, now = pinned.study.settings, today.at(pinned.month).settings.meters
    moved = {name: getattr(now, name) for name in PATTERNS if getattr(now, name) and getattr(settings.meters, name)}
    settings = settings.model_copy(update={"meters": settings.meters.model_copy(update=moved)})
    return replace(pinned, study=replace(pinned.study, folder=today.folder, settings=settings))
