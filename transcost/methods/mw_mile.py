"""`mw_mile`: the whole network's cost in proportion to Σ_b traced MWh on b × length_km of b."""

import numpy as np
import polars as pl

from transcost.data_issues import DataIssue
from transcost.methods.base import Allocation, Billing, Component, Method, network_revenues
from transcost.methods.sharing import UNUSED_BRANCH, in_proportion
from transcost.problems import Problem
from transcost.study.access import numbers
from transcost.study.columns import BRANCHES
from transcost.study.model import Study


def charge(billing: Billing) -> Allocation:
    length_km = numbers(billing.study.branches, "length_km", 0)
    amounts, issues = np.zeros(billing.study.users.height), []
    for side, traced in billing.traced.items():
        cost = float(billing.costs.total.sum()) * side.share(billing.settings.tariff.generator_share)
        weights = traced.usage_mwh.T @ length_km
        if cost and not weights.any():
            weights = billing.totals.energy_mwh[side]
            detail = f"mw_mile: no {side} used a branch that has a length; {cost:,.2f} is shared by energy"
            issues.append(DataIssue(UNUSED_BRANCH, detail))
        amounts += in_proportion(cost, weights, side, billing)
    return Allocation([Component("usage", amounts)], network_revenues(billing.costs), issues=issues)


def check(study: Study) -> list[Problem]:
    """A transformer needs no length."""
    needs_length = pl.col("in_service") & (pl.col("kind") != "transformer")
    return study.blanks(BRANCHES, "length_km", "mw_mile", needs_length)


METHOD = Method("mw_mile", charge, check)
