"""`distribution_factors`: each branch's cost in proportion to the users' parts of its flow that month."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from transcost.common.arrays import Floats
from transcost.physics.hours.job import Hours
from transcost.physics.marginal.increments import directions
from transcost.physics.market.factors import Factors, factor_problems
from transcost.physics.tracing.trace import Side
from transcost.tariffs.base import Method, MethodSettings
from transcost.tariffs.sharing import Use, charge_by_use

# What a part counts for, when it is negative against the hour's flow.
_COUNTED: dict[str, Callable[[Floats], Floats]] = {
    "ignore": lambda mw: np.maximum(mw, 0),
    "absolute": np.abs,
    "credit": lambda mw: mw,
}


class DistributionFactorSettings(MethodSettings):
    table = "distribution_factors"

    counterflow: Literal["ignore", "absolute", "credit"] = "ignore"


def use(hours: Hours) -> Use:
    """The flow is the sending end's, and 0 where tracing too sees none."""
    point, factors = hours.point, Factors(hours.chunk.schedule.topology)
    counted = _COUNTED[DistributionFactorSettings.of(hours.settings).counterflow]
    flows_mw = directions(point) * point.sending_mw
    mwh = {side: np.zeros((flows_mw.shape[1], point.p_mw.shape[1])) for side in Side}
    for p_mw, flow_mw, duration_h in zip(point.p_mw, flows_mw, hours.chunk.duration_h, strict=True):
        parts_mw = counted(factors.parts_mw(p_mw, flow_mw))
        for side in Side:
            mwh[side] += parts_mw * (duration_h * (side.sign * p_mw > 0))
    return Use(mwh)


METHOD: Method[Use] = Method(
    "distribution_factors",
    lambda solved: charge_by_use("distribution_factors", solved.summary.matrices(), solved),
    check=lambda study: factor_problems(study, "distribution_factors"),
    analysis=lambda *_: use,
    settings=DistributionFactorSettings,
)
