"""The connection charges that a year's months stand billed with, and what they leave to settle."""

from transcost.common.periods import Month
from transcost.inputs.study.model import Study
from transcost.tariffs.connection.costs import ConnectionSettings
from transcost.tariffs.connection.ledger import ADJUSTMENTS, Booked, Ledger, Lines, as_lines
from warehouse.record.revision import Revision
from warehouse.record.store import Warehouse, current


class ConnectionAccount:
    """One fiscal year, as the warehouse stands when this is made."""

    def __init__(self, warehouse: Warehouse, study: Study, fiscal_year: int) -> None:
        months, self._ledger = study.calendar.months(fiscal_year), Ledger(study, fiscal_year)
        charged = any(ConnectionSettings.given(stage.settings) for stage, _ in study.spans(months))
        billed = {month: current(warehouse.month_folder(month)) for month in months if charged}
        self._booked = {month: _booked(revision) for month, revision in billed.items() if revision}
        self._open = [str(month) for month in self._booked if not warehouse.is_closed(month)]

    def settled(self, month: Month) -> Lines:
        """The adjustments that a new revision of the month gets: all that is outstanding up to it."""
        return self._ledger.adjustments(month, self._booked)

    def due(self, month: Month) -> Lines:
        """Those that it must have. What an earlier open month can settle is no reason to revise this one."""

        def can_wait(period: str) -> bool:
            return any(period <= other < str(month) for other in self._open)

        standing = self._booked[month].adjustments if month in self._booked else {}
        return {
            **{key: amount for key, amount in self.settled(month).items() if not can_wait(key[0])},
            **{key: amount for key, amount in standing.items() if can_wait(key[0])},
        }


def _booked(revision: Revision) -> Booked:
    charges = revision.read("charges").filter(method="connection")
    amounts: dict[tuple[str, str], float] = {}
    for user, customer, amount in charges.select("user_id", "customer", "amount").rows():
        amounts[user, customer] = amounts.get((user, customer), 0) + amount
    yearly = (revision.manifest["settings"]["connection"] or {}).get("billed") == "yearly"
    return Booked(yearly, amounts, as_lines(revision.read(ADJUSTMENTS)))
