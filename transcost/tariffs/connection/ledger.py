"""Collecting a yearly connection charge exactly once, whatever changes and in whatever order months are billed.

A month's study bills as if it held all year. Adjustments make up the rest:

    falls due in month m = m's own twelfth + prepaid after m − prepaid after m − 1
    adjustment for m     = that − what has been booked for m, in whichever month

where the prepayment after a month is the rest of the year, as that month's study has it.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from transcost.common.arrays import Floats
from transcost.common.periods import Month
from transcost.inputs.study.model import Study
from transcost.tariffs.connection.costs import ConnectionSettings, components, is_yearly, part_of_year, service_shares

ADJUSTMENTS, ADJUSTMENT = "connection_adjustments", "adjustment"  # the table, and the component
NEGLIGIBLE = 5e-5  # half the smallest minor unit of any currency

Payer = tuple[str, str]  # user and customer
Amounts = Mapping[Payer, float]
Lines = dict[tuple[str, Payer], float]  # by the month in which they fell due


@dataclass(frozen=True)
class Booked:
    """The connection charges of a month that stands billed."""

    yearly: bool
    charges: Amounts  # with the adjustments
    adjustments: Lines

    def lines(self, month: Month) -> Lines:
        lines = defaultdict(float, {(str(month), payer): amount for payer, amount in self.charges.items()})
        for (period, payer), amount in self.adjustments.items():
            lines[period, payer] += amount
            lines[str(month), payer] -= amount
        return lines


class Ledger:
    """One fiscal year of a study."""

    def __init__(self, study: Study, fiscal_year: int) -> None:
        self._study, self._months = study, study.calendar.months(fiscal_year)
        self._shares: dict[Study, Floats] = {}
        self._due: dict[Month, Amounts] = {}

    def adjustments(self, month: Month, booked: Mapping[Month, Booked]) -> Lines:
        """What the month must add to its study's own charges, beside the months that stand billed.

        It settles itself and the billed months before it. One that is not billed yet will settle itself.
        """
        yearly = [is_yearly(self._study.at(each).settings) for each in self._months]
        if not ConnectionSettings.given(self._study.at(month).settings) or not any(
            [*yearly, *(b.yearly or b.adjustments for b in booked.values())]
        ):
            return {}
        periods = {str(each): each for each in (*booked, month) if self._months[0] <= each <= month}
        lines: Lines = defaultdict(float)
        for period, each in periods.items():
            lines.update({(period, payer): amount for payer, amount in self.falls_due(each).items()})
        own = Booked(True, self._amounts(month, part_of_year), {})
        for each, other in {**booked, month: own}.items():
            for key, amount in other.lines(each).items():
                lines[key] -= amount
        return {key: amount for key, amount in sorted(lines.items()) if key[0] in periods and abs(amount) > NEGLIGIBLE}

    def falls_due(self, month: Month) -> Amounts:
        if month not in self._due:
            due = defaultdict(
                float, self._amounts(month, lambda study, shares, n: shares[n] / 12 + _prepaid(study, shares, n))
            )
            for payer, amount in self._amounts(month + -1, _prepaid).items() if month != self._months[0] else ():
                due[payer] -= amount
            self._due[month] = due
        return self._due[month]

    def _amounts(self, month: Month, part: Callable[[Study, Floats, int], Floats]) -> Amounts:
        study = self._study.at(month)
        if not ConnectionSettings.given(study.settings):
            return {}
        if study not in self._shares:
            self._shares[study] = service_shares(study, self._months)
        amounts = np.sum(
            list(components(study, part(study, self._shares[study], self._months.index(month))).values()), axis=0
        )
        payers = study.users.select("user_id", "customer").rows()
        return {payer: amount for payer, amount in zip(payers, amounts.tolist(), strict=True) if amount}


def _prepaid(study: Study, shares: Floats, number: int) -> Floats:
    """The part of the year after this month that the users who have entered service have been billed for."""
    part: Floats = shares[number + 1 :].sum(axis=0) / 12 * shares[: number + 1].any(axis=0) * is_yearly(study.settings)
    return part


def as_frame(lines: Lines) -> pl.DataFrame:
    schema = {"for_period": pl.String, "user_id": pl.String, "customer": pl.String, "amount": pl.Float64}
    return pl.DataFrame([(period, *payer, amount) for (period, payer), amount in lines.items()], schema, orient="row")


def as_lines(frame: pl.DataFrame) -> Lines:
    rows = frame.select("for_period", "user_id", "customer", "amount").rows()
    return {(period, (user, customer)): amount for period, user, customer, amount in rows}
