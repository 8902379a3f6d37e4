"""`tracing`: each branch's cost in proportion to the traced energy on it.

On the basis of capacity that holds only for the part min(1, mean sending-end MW / rating), and the rest is spare.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from transcost.common.arrays import ratio
from transcost.common.problems import Problem
from transcost.inputs.columns import BRANCHES
from transcost.inputs.study.access import numbers
from transcost.inputs.study.model import Study
from transcost.physics.tracing.trace import Side
from transcost.tariffs.base import Allocation, Component, Method, MethodSettings, SolvedMonth, network_revenues
from transcost.tariffs.costs import NEEDS_RATING
from transcost.tariffs.sharing import charge_by_use, in_proportion, traced_use


class TracingSettings(MethodSettings):
    table = "tracing"

    basis: Literal["flow", "capacity"] = "flow"
    spare: Literal["energy", "unrecovered"] = "energy"


def charge(solved: SolvedMonth[None]) -> Allocation:
    settings, totals, cost = TracingSettings.of(solved.settings), solved.totals, solved.costs.total
    if settings.basis == "flow":
        return charge_by_use("tracing", traced_use(solved), solved)
    capacity_mwh = numbers(solved.study.branches, "rating_mw", 0) * totals.commissioned_h
    used = cost * np.minimum(1, ratio(totals.sending_mwh.round(6), capacity_mwh))  # a stub's noise is no use
    usage = charge_by_use("tracing", traced_use(solved), solved, used)
    if settings.spare == "unrecovered":
        return usage
    # Not by branch, where it would be the same shares in branches × users rows.
    spare, share = float((cost - used).sum()), solved.settings.tariff.generator_share
    injection, withdrawal = (in_proportion(spare * s.share(share), totals.energy_mwh[s], s, solved) for s in Side)
    components = [*usage.components, Component("spare", injection + withdrawal)]
    return replace(usage, components=components, revenues=network_revenues(solved.costs))


def check(study: Study) -> list[Problem]:
    by_capacity = TracingSettings.of(study.settings).basis == "capacity"
    return study.blanks(BRANCHES, "rating_mw", 'tracing.basis = "capacity"', NEEDS_RATING) if by_capacity else []


METHOD = Method("tracing", charge, check, settings=TracingSettings)
