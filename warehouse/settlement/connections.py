"""The connection charges that a year's months stand billed with, and what they leave to settle."""

from collections import defaultdict
from functools import cache
from itertools import pairwise

from transcost.common.periods import Month
from transcost.inputs.study.model import Study
from transcost.tariffs.connection.costs import ConnectionSettings
from transcost.tariffs.connection.ledger import ADJUSTMENTS, NEGLIGIBLE, Booked, Ledger, Lines, as_lines, touched_users
from warehouse.record.revision import Revision
from warehouse.record.store import Warehouse


class ConnectionAccount:
    """One fiscal year, as the warehouse stands when this is made."""

    def __init__(self, warehouse: Warehouse, study: Study, fiscal_year: int) -> None:
        self._study, self._months, self._ledger = study, study.calendar.months(fiscal_year), Ledger(study, fiscal_year)
        charged = any(ConnectionSettings.given(stage.settings) for stage, _ in study.spans(self._months))
        self._billed = warehouse.months() if charged else {}
        self._open = [str(month) for month in self._billed if not warehouse.is_closed(month)]
        self._missed = self._missed_changes()
        # Another year's months matter only where one year settles for another.
        first = min([self._months[0], *self._missed.values()])
        self._booked = {
            month: _booked(revision)
            for month, revision in self._billed.items()
            if first <= month <= self._months[-1] or (month > first and ADJUSTMENTS in revision.tables)
        }

    def _missed_changes(self) -> dict[str, Month]:
        """By user, the first change to its connection that came too late for the closed months of an earlier year."""
        missed: dict[str, Month] = {}
        for before, after in pairwise(self._study.stages):
            first = next((month for month in self._billed if after.since and month >= after.since), None)
            is_past = first and first < self._months[0] and str(first) not in self._open
            if (
                first
                and after.since
                and is_past
                and (self._billed[first].manifest.get("change") or "") < str(after.since)
            ):
                missed = dict.fromkeys(touched_users(before, after), after.since) | missed
        return missed

    def settled(self, month: Month) -> Lines:
        """The adjustments that a new revision of the month gets: all that is outstanding up to it."""
        if not ConnectionSettings.given(self._study.at(month).settings):
            return {}
        return self._for_earlier_years(month) | self._ledger.adjustments(month, self._booked)

    def _for_earlier_years(self, month: Month) -> Lines:
        """Only what a dated change left outstanding. An edit of the base is no reason to go back to a closed year."""
        calendar, first = self._study.calendar, self._months[0]
        standing = self._booked[month].adjustments if month in self._booked else {}
        lines = defaultdict(float, {key: amount for key, amount in standing.items() if key[0] < str(first)})
        ledger_of = cache(lambda year: Ledger(self._study, year))
        booked = (
            [line for each, own in self._booked.items() for line in own.lines(each).items()] if self._missed else []
        )
        for each in (each for each in self._booked if each < first):
            due = ledger_of(calendar.fiscal_year(each)).falls_due(each).items()
            for payer, amount in (
                *due,
                *((payer, -amount) for (period, payer), amount in booked if period == str(each)),
            ):
                if self._missed.get(payer[0], first) <= each:
                    lines[str(each), payer] += amount
        return {key: amount for key, amount in sorted(lines.items()) if abs(amount) > NEGLIGIBLE}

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
