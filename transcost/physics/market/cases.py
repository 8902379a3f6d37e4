"""One hour's market, intact and with each branch out. Only the outages that change something are solved."""

import numpy as np

from transcost.common.jit import kernel
from transcost.physics.market.ascent import EQUALITY, INFEASIBLE, OPTIMAL, Program
from transcost.physics.market.model import (
    INTACT,
    RATING_SLACK_MW,
    Bids,
    Cases,
    Network,
    copy,
    take_out,
)
from transcost.physics.market.opf import Binding, clear_case

# What became of a case.
LEFT_OUT, SCREENED, SOLVED, RELAXED, FAILED = range(5)


@kernel
def clear_cases(network: Network, bids: Bids, cases: Cases, screen: bool, steps: int) -> None:
    """Fills `cases`. Without `screen`, every outage is solved, and from nothing."""
    branches, count = len(network.limit_mw), len(bids.price)
    rows = branches + len(network.island) + 2
    program = Program(
        np.empty((rows, count)),
        np.empty(rows),
        np.empty(rows, np.int64),
        np.empty(rows),
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    cold = intact = Binding(np.empty(0, np.int64), np.empty(0))
    for outage in range(INTACT, branches):
        reuse = screen and outage != INTACT and cases.status[INTACT] == SOLVED and not network.splits[outage]
        if outage != INTACT and not network.is_case[outage]:
            _as_intact(cases, outage, LEFT_OUT)
            copy(cases.flow_mw[INTACT], cases.flow_mw[outage])
        elif reuse and _changes_nothing(network, cases, outage, intact):
            _as_intact(cases, outage, SCREENED)
        else:
            for attempt in (SOLVED, RELAXED):
                start = intact if reuse and attempt == SOLVED else cold
                status, found = clear_case(network, bids, cases, outage, attempt == RELAXED, start, program, steps)
                cases.status[outage] = attempt if status == OPTIMAL else FAILED
                if outage == INTACT:
                    intact = found
                if status != INFEASIBLE:
                    break
            if cases.status[outage] == FAILED:
                return


@kernel
def _as_intact(cases: Cases, outage: int, status: int) -> None:
    cases.status[outage] = status
    copy(cases.taken_mw[INTACT], cases.taken_mw[outage])
    copy(cases.price[INTACT], cases.price[outage])


@kernel
def _changes_nothing(network: Network, cases: Cases, outage: int, intact: Binding) -> bool:
    """Whether the intact dispatch and prices still meet the optimality conditions. Fills in the case's flows.

    They do if the outage leaves every binding row as it is, and brings no other branch to its limit.
    """
    if network.link[outage] >= 0:
        return False
    for label in intact.label:
        if label != EQUALITY and network.lodf[outage, label // 2] != 0:
            return False
    copy(cases.flow_mw[INTACT], cases.flow_mw[outage])
    take_out(network, outage, cases.flow_mw[outage])
    for branch in range(len(network.limit_mw)):
        room_mw = network.limit_mw[branch] - abs(cases.flow_mw[outage, branch])
        if room_mw < RATING_SLACK_MW / 2 and network.lodf[outage, branch] != 0:
            return False
    return True
