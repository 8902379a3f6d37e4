"""What a charging method is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from transcost.arrays import Floats, Instants, Ints
from transcost.costs import Costs, TrueUp
from transcost.data_issues import DataIssue
from transcost.grid.model import Grid
from transcost.hours.job import Analysis
from transcost.hours.summaries import Totals
from transcost.periods import Month
from transcost.problems import Problem
from transcost.study.model import Study
from transcost.study.settings import Settings
from transcost.tracing.trace import Side, Traced


@dataclass(frozen=True, eq=False)
class Setting:
    """The month before its hours are solved."""

    study: Study
    grid: Grid
    month: Month
    costs: Costs
    true_up: TrueUp
    rates: pl.DataFrame | None  # the method's own, if it has any
    ts: Instants  # the month's hours
    row_of_hour: Ints

    @property
    def settings(self) -> Settings:
        return self.study.settings


@dataclass(frozen=True, eq=False)
class Billing(Setting):
    """The month once they are."""

    totals: Totals
    traced: Mapping[Side, Traced]
    summary: Any  # of the method's own analysis


@dataclass(frozen=True, eq=False)
class Horizon:
    """The hours that rates are set from: a fiscal year's forecast, or one month's own."""

    study: Study
    months: Sequence[Month]
    true_up: TrueUp
    totals: Totals
    summary: Any  # of the rating's own analysis

    @property
    def days(self) -> int:
        return sum(month.days for month in self.months)


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    by_payer: Floats
    by_branch: sparse.sparray | None = None  # branches × payers

    @classmethod
    def of_branches(cls, name: str, by_branch: sparse.sparray | Floats) -> "Component":
        amounts = sparse.csr_array(by_branch)
        return cls(name, amounts.sum(axis=0), amounts)


@dataclass(frozen=True)
class Revenue:
    """One requirement's month. What is due is worked out from the costs or rates, not from the charges."""

    requirement: str
    required: float
    due: float
    carried: float = 0.0  # the part of `required` that is true-up
    # The causes of required − due:
    unrecovered: float = 0.0  # left out on purpose
    cost_change: float = 0.0  # the cost is not what the frozen rates were set for
    volume: float = 0.0  # the energy is not what was forecast
    calendar: float = 0.0  # the month is not a twelfth of the year


@dataclass(frozen=True, eq=False)
class Allocation:
    """A method's result. Billing checks that the components add up to what the revenues say is due."""

    components: Sequence[Component]
    revenues: Sequence[Revenue]
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # named in results.schemas
    issues: Sequence[DataIssue] = ()
    due_by_branch: Floats | None = None  # where each branch's charges must add up too
    payers: pl.DataFrame | None = None  # user_id and customer, if not the study's users


@dataclass(frozen=True)
class Rating:
    """Figures that are set once per fiscal year from the forecast, then frozen."""

    table: str
    set: Callable[[Horizon], pl.DataFrame]
    # The settings and columns that they depend on, besides the forecast and the electrical model.
    basis: Callable[[Study], Sequence[object]]
    carries: str | None = None  # the field of TrueUp that they include
    # Those that need only the totals are set from the month itself when there is no forecast.
    analysis: Callable[[Study, Grid], Analysis] | None = None
    wanted: Callable[[Settings], bool] = lambda _: True


Sweep = Callable[[str, Analysis], Any]  # runs an analysis over the month, under a label, for its summary


@dataclass(frozen=True)
class Method:
    name: str
    charge: Callable[[Billing], Allocation]
    check: Callable[[Study], Iterable[Problem]] = lambda _: ()
    # What it needs of each chunk besides totals and tracing. It may sweep the month first to decide.
    analysis: Callable[[Setting, Sweep], Analysis] | None = None
    rating: Rating | None = None
    # None for a network method, which the tariff chooses. The others apply when their settings say so.
    applies: Callable[[Settings], bool] | None = None
    needs_costs: bool = False  # skipped in a study without any
    needs_load_flow: Callable[[Settings], bool] = lambda _: False  # cannot work from given flows


def network_revenues(costs: Costs, due: Floats | None = None, on_purpose: bool = True) -> list[Revenue]:
    """The two network requirements, when each branch collects `due` (by default its cost).

    With `on_purpose` false the method only contributes to another's requirement, and has none of its own.
    """
    total = costs.total
    collected = (
        np.ones(len(total)) if due is None else np.divide(due, total, out=np.zeros(len(total)), where=total != 0)
    )
    revenues = []
    for name, cost in (("embedded", costs.embedded), ("maintenance", costs.maintenance)):
        required, part = float(cost.sum()), float((cost * collected).sum())
        own = Revenue(name, required, part, required * costs.carried_share, unrecovered=required - part)
        revenues.append(own if on_purpose else Revenue(name, 0.0, part))
    return revenues
