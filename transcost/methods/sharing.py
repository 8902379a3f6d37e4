"""Ways of dividing an amount among users, which several methods have in common."""

import numpy as np
from scipy import sparse

from transcost.arrays import Bools, Floats, ratio
from transcost.data_issues import DataIssue, IssueKind
from transcost.methods.base import Billing
from transcost.problems import InputError, Problem, some
from transcost.tracing.trace import Side

UNUSED_BRANCH = IssueKind("unused_branch", "Nobody on one side used a branch, so that side shares it by energy")


def in_proportion(amount: float, weights: Floats, side: Side, billing: Billing) -> Floats:
    if amount and not weights.any():
        cause = f"there is no {side} in {billing.month} to share the cost by"
        raise InputError(Problem(cause, "Check the month's readings, and tariff.generator_share"))
    return amount * ratio(weights, weights.sum())


def by_energy(cost: Floats, side: Side, billing: Billing) -> sparse.csr_array:
    """branches × users: each branch's cost in proportion to one side's energy."""
    shares = in_proportion(float(cost.any()), billing.totals.energy_mwh[side], side, billing)
    return sparse.csr_array(cost[:, np.newaxis]) @ sparse.csr_array(shares[np.newaxis])


def by_use(cost: Floats, use: sparse.sparray, side: Side, billing: Billing) -> sparse.csr_array:
    """branches × users: each branch's cost in proportion to its `use`, or to energy if it has none."""
    total = use.sum(axis=1)
    return sparse.diags_array(ratio(cost, total)) @ sparse.csr_array(use) + by_energy(
        cost * (total == 0), side, billing
    )


def both_sides(cost: Floats, use: dict[Side, sparse.sparray], billing: Billing) -> sparse.csr_array:
    """`by_use` on each side, with tariff.generator_share of the cost for those who inject."""
    share = billing.settings.tariff.generator_share
    injection, withdrawal = (by_use(cost * side.share(share), use[side], side, billing) for side in Side)
    return injection + withdrawal


def traced_use(billing: Billing) -> dict[Side, sparse.sparray]:
    return {side: traced.usage_mwh for side, traced in billing.traced.items()}


def unused_issues(method: str, cost: Floats, use: dict[Side, sparse.sparray], billing: Billing) -> list[DataIssue]:
    issues = []
    for side in Side:
        part = cost * side.share(billing.settings.tariff.generator_share)
        if (unused := (part != 0) & (use[side].sum(axis=1) == 0)).any():
            detail = f"{method}: no {side} used {named(billing, unused)}; {part[unused].sum():,.2f} is shared by energy"
            issues.append(DataIssue(UNUSED_BRANCH, detail))
    return issues


def named(billing: Billing, branches: Bools) -> str:
    return some(billing.grid.branch_ids[index] for index in np.flatnonzero(branches))
