"""`hybrid`: a branch's capacity is merchant, contingency, future or invalid, and each part has its payers.

valid = min(rating, (1 + uncertainty) × the largest |f*| over the horizon)
charged = cost × valid / rating
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from transcost.arrays import Floats, ratio
from transcost.data_issues import DataIssue, IssueKind
from transcost.hours.job import Hours
from transcost.market.capacity import PARTS, FindLargestFlows, LargestFlows, Split, SplitCapacity
from transcost.market.clearing import MARKET_RELAXED
from transcost.market.model import INTACT
from transcost.market.offers import Terms, market_issues, market_problems
from transcost.market.tables import market_tables
from transcost.methods.base import (
    Allocation,
    Billing,
    Component,
    Horizon,
    Method,
    Rating,
    Setting,
    Sweep,
    network_revenues,
)
from transcost.methods.sharing import in_proportion, named
from transcost.problems import Problem
from transcost.results.frames import instants
from transcost.study.access import flags, numbers
from transcost.study.columns import BRANCHES
from transcost.study.model import Study
from transcost.tracing.trace import Side

NO_PAYER = IssueKind("no_payer", "No payer has any power in an hour's market, so its charge goes by energy")


@dataclass(frozen=True, eq=False)
class Capacity:
    """Of each branch."""

    largest: pl.DataFrame  # its largest flow over the horizon, and where that comes from
    valid_mw: Floats
    valid_share: Floats  # of its rating


@dataclass(frozen=True, eq=False)
class Summary:
    capacity: Capacity
    split: Split

    def merge(self, later: "Summary") -> "Summary":
        return Summary(self.capacity, self.split.merge(later.split))


@dataclass(frozen=True, eq=False)
class Analysis:
    capacity: Capacity
    split: SplitCapacity

    def __call__(self, hours: Hours) -> Summary:
        return Summary(self.capacity, self.split(hours))


def _largest_table(study: Study, largest: LargestFlows) -> pl.DataFrame:
    ids = study.branches["branch_id"]
    outage = pl.Series(largest.case).replace(INTACT, None)
    return study.branches.select(
        "branch_id",
        largest_mw=largest.mw,
        ts=instants(largest.ts),
        outage_id=ids.gather(outage),
        relaxed=largest.relaxed,
    )


def _capacity(setting: Setting, of_month: LargestFlows) -> Capacity:
    study, settings = setting.study, setting.settings.hybrid
    largest = _largest_table(study, of_month).with_columns(from_forecast=False)
    if setting.rates is not None and settings.horizon == "year":
        forecast = setting.rates.with_columns(from_forecast=True).select(largest.columns)
        both = pl.concat([largest, forecast]).sort(pl.col("largest_mw").round(6), descending=True, maintain_order=True)
        largest = largest.select("branch_id").join(
            both.unique("branch_id", keep="first"), on="branch_id", maintain_order="left"
        )
    rating_mw = numbers(study.branches, "rating_mw")
    uncertainty = numbers(study.branches, "uncertainty", settings.uncertainty)
    valid_mw = np.fmin(rating_mw, (1 + uncertainty) * numbers(largest, "largest_mw"))
    return Capacity(largest, valid_mw, ratio(valid_mw, np.nan_to_num(rating_mw)))


def analysis(setting: Setting, sweep: Sweep, screen: bool = True) -> Analysis:
    terms = Terms.of(setting.study)
    capacity = _capacity(setting, sweep("largest flows", FindLargestFlows(terms, screen)))
    charge_per_hour = setting.costs.per_hour * capacity.valid_share
    return Analysis(capacity, SplitCapacity(terms, capacity.valid_mw, charge_per_hour, screen))


def charge(billing: Billing) -> Allocation:
    summary: Summary = billing.summary
    study, capacity, split = billing.study, summary.capacity, summary.split
    amounts = dict(zip(PARTS, split.amounts, strict=True))
    issues = [*market_issues(study), *split.market.flags.issues()]
    if (relaxed := flags(capacity.largest, pl.col("from_forecast") & pl.col("relaxed"))).any():
        detail = f"the forecast's largest flow on {named(billing, relaxed)} comes from a relaxed market"
        issues.append(DataIssue(MARKET_RELAXED, detail))
    if split.unpaid.any():
        energy_mwh = billing.totals.energy_mwh
        weights = energy_mwh[Side.WITHDRAWAL] + energy_mwh[Side.INJECTION] * (billing.settings.hybrid.payers == "all")
        shares = in_proportion(1.0, weights, Side.WITHDRAWAL, billing)
        amounts["future"] = amounts["future"] + np.outer(split.unpaid, shares)
        detail = f"{split.unpaid.sum():,.2f} for {named(billing, split.unpaid != 0)} is shared by energy"
        issues.append(DataIssue(NO_PAYER, detail))
    table = capacity.largest.with_columns(
        **{f"{part}_mw": mwh / len(billing.ts) for part, mwh in zip(PARTS, split.part_mwh, strict=True)},
        invalid_mw=study.branches["rating_mw"] - pl.Series(capacity.valid_mw),
        valid_mw=capacity.valid_mw,
    )
    due = billing.costs.total * capacity.valid_share
    return Allocation(
        [Component.of_branches(part, amount) for part, amount in amounts.items()],
        network_revenues(billing.costs, due),
        tables={"capacity_split": table, **market_tables(split.market, billing)},
        issues=issues,
        due_by_branch=due,
    )


def check(study: Study) -> Iterator[Problem]:
    yield from market_problems(study, "hybrid")
    has_cost = pl.col("annuity").fill_null(0) + pl.col("om_cost") > 0
    yield from study.blanks(BRANCHES, "rating_mw", "hybrid", pl.col("in_service") & has_cost)


def _forecast_maxima(horizon: Horizon) -> pl.DataFrame:
    return _largest_table(horizon.study, horizon.summary)


def _basis(study: Study) -> list[object]:
    return [study.branches.select("branch_id", "rating_mw"), study.settings.hybrid.value_of_lost_load]


RATING = Rating(
    "forecast_maxima",
    _forecast_maxima,
    _basis,
    analysis=lambda study, _: FindLargestFlows(Terms.of(study)),
    wanted=lambda settings: settings.hybrid.horizon == "year",
)
METHOD = Method("hybrid", charge, check, analysis, RATING)
