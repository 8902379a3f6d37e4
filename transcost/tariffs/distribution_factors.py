"""`distribution_factors`: each branch's cost in proportion to the users' parts of its flow that month."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from transcost.common.arrays import Floats
from transcost.physics.hours.job import Hours
from transcost.physics.market.factors import Factors, factor_problems
from transcost.physics.tracing.graph import CARRIES_ABOVE_MW
from transcost.physics.tracing.trace import Side
from transcost.tariffs.base import Allocation, Component, Method, MethodSettings, SolvedMonth, network_revenues
from transcost.tariffs.sharing import both_sides, unused_issues

# What a part counts for, when it is negative against the hour's flow.
_COUNTED: dict[str, Callable[[Floats], Floats]] = {
    "ignore": lambda mw: np.maximum(mw, 0),
    "absolute": np.abs,
    "credit": lambda mw: mw,
}


class DistributionFactorSettings(MethodSettings):
    table = "distribution_factors"

    counterflow: Literal["ignore", "absolute", "credit"] = "ignore"


@dataclass(frozen=True, eq=False)
class Use:
    mwh: dict[Side, Floats]  # branches × users

    def merge(self, later: "Use") -> "Use":
        return Use({side: self.mwh[side] + later.mwh[side] for side in Side})


def use(hours: Hours) -> Use:
    """The flow is the sending end's, and 0 where tracing too sees none."""
    point, factors = hours.point, Factors(hours.chunk.schedule.topology)
    counted = _COUNTED[DistributionFactorSettings.of(hours.settings).counterflow]
    leaving_mw = -np.minimum(point.p_from_mw, point.p_to_mw)
    carries = np.minimum(point.sending_mw, leaving_mw) > CARRIES_ABOVE_MW
    flows_mw = np.sign(point.p_from_mw) * point.sending_mw * carries
    mwh = {side: np.zeros((flows_mw.shape[1], point.p_mw.shape[1])) for side in Side}
    for p_mw, flow_mw, duration_h in zip(point.p_mw, flows_mw, hours.chunk.duration_h, strict=True):
        parts_mw = counted(factors.parts_mw(p_mw, flow_mw))
        for side in Side:
            mwh[side] += parts_mw * (duration_h * (side.sign * p_mw > 0))
    return Use(mwh)


def charge(solved: SolvedMonth[Use]) -> Allocation:
    cost = solved.costs.total
    used: dict[Side, sparse.sparray] = {side: sparse.csr_array(solved.summary.mwh[side]) for side in Side}
    return Allocation(
        [Component.of_branches("usage", both_sides(cost, used, solved))],
        network_revenues(solved.costs),
        issues=unused_issues("distribution_factors", cost, used, solved),
        due_by_branch=cost,
    )


METHOD = Method(
    "distribution_factors",
    charge,
    check=lambda study: factor_problems(study, "distribution_factors"),
    analysis=lambda *_: use,
    settings=DistributionFactorSettings,
)
