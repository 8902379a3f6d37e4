"""What the network costs in a month."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from transcost.common.arrays import Floats
from transcost.common.periods import Month
from transcost.common.problems import Problem
from transcost.inputs.columns import BRANCHES
from transcost.inputs.study.access import numbers
from transcost.inputs.study.model import Study, commissioned


@dataclass(frozen=True)
class TrueUp:
    """What the year before left unbilled (or, if negative, billed too much), added to this year's requirement."""

    network: float = 0.0
    expansion: float = 0.0


@dataclass(frozen=True, eq=False)
class Costs:
    """Of each branch, prorated by its service dates and with the true-up included."""

    embedded: Floats
    maintenance: Floats
    per_hour: Floats  # of both, in an hour inside its service dates
    carried_share: float  # of all these, the part that is true-up

    @property
    def total(self) -> Floats:
        return self.embedded + self.maintenance


def has_costs(study: Study) -> bool:
    return study.branches["annuity"].is_not_null().any() or (study.branches["om_cost"] > 0).any()


def cost_problems(study: Study) -> list[Problem]:
    if not has_costs(study):
        return []
    return study.blanks(BRANCHES, "annuity", "the network charge", pl.col("in_service"))


def service_share(study: Study, rows: pl.DataFrame, month: Month) -> Floats:
    """The part of the month's hours that lies inside each branch's or user's service dates."""
    inside = commissioned(rows, study.calendar.hours(month))
    return np.count_nonzero(inside, axis=0) / len(inside)


def true_up_factor(study: Study, fiscal_year: int, true_up: TrueUp) -> float:
    """What raises every branch's cost so that the year's total includes the true-up."""
    if not true_up.network:
        return 1.0
    cost = numbers(study.branches, "annuity", 0) + numbers(study.branches, "om_cost")
    shares = [service_share(study, study.branches, month) for month in study.calendar.months(fiscal_year)]
    yearly = float((cost * np.mean(shares, axis=0)).sum())
    return 1 + true_up.network / yearly if yearly else 1.0


def month_costs(study: Study, month: Month, true_up: TrueUp) -> Costs:
    """(annuity + om_cost) / 12."""
    branches = study.branches
    annuity, om_cost = numbers(branches, "annuity", 0), numbers(branches, "om_cost")
    factor = true_up_factor(study, study.calendar.fiscal_year(month), true_up)
    share = service_share(study, branches, month)
    return Costs(
        embedded=annuity * factor / 12 * share,
        maintenance=om_cost * factor / 12 * share,
        per_hour=(annuity + om_cost) * factor / 12 / len(study.calendar.hours(month)),
        carried_share=1 - 1 / factor if factor else 0.0,
    )
