"""One hour's market, intact and with each branch out. Only the outages that change something are solved."""

import numpy as np
from numba import boolean, int64

from transcost.common.arrays import Bools, Floats
from transcost.common.jit import inlined, kernel
from transcost.physics.market.ascent import INFEASIBLE, OPTIMAL
from transcost.physics.market.frame import frame_of, nothing_fixed
from transcost.physics.market.model import INTACT, NO_FLOW_MW, RATING_SLACK_MW, Bids, Cases, Network, copy, take_out
from transcost.physics.market.opf import clear_case
from transcost.physics.market.program import EQUALITY, Program, Scratch
from transcost.physics.market.start import Start

# What became of a case.
LEFT_OUT, SCREENED, SOLVED, RELAXED, FAILED = range(5)
# The attempts at one, in their order.
WARM, COLD, RELAXING = range(3)


@kernel
def clear_cases(
    network: Network,
    bids: Bids,
    is_case: Bools,
    cases: Cases,
    program: Program,
    scratch: Scratch,
    screen: bool,
    steps: int,
) -> None:
    """Fills `cases`. Without `screen`, every outage is solved, and from nothing."""
    branches, rows, width = len(is_case), len(program.label), len(program.x)
    for bid in range(width):
        program.response[bid] = 1 / (bids.slope[bid] + bids.tie_slope[bid]) if bid < len(bids.price) else 1.0
    start = Start(
        np.zeros(1, np.int64),
        np.zeros(rows, np.int64),
        np.zeros(rows),
        np.zeros(width),
        np.zeros(width),
        np.zeros(branches),
    )
    usual = frame_of(network, bids, int64(INTACT), boolean(False), nothing_fixed(network))
    flow_mw, intact_mw = np.empty(branches), np.empty(branches)
    for outage in range(INTACT, branches):
        reuse = screen and outage != INTACT and cases.status[INTACT] == SOLVED
        is_usual = outage == INTACT or not (network.splits[outage] or network.link[outage] >= 0)
        if outage != INTACT and not is_case[outage]:
            _as_intact(cases, outage, LEFT_OUT)
            copy(intact_mw, flow_mw)
        elif reuse and is_usual and _changes_nothing(network, outage, start, intact_mw, flow_mw):
            _as_intact(cases, outage, SCREENED)
        else:
            cases.status[outage], price = FAILED, cases.price[outage]
            for attempt in range(WARM if reuse else COLD, RELAXING + 1):
                relaxed, warm = attempt == RELAXING, attempt == WARM
                frame = usual if is_usual and not relaxed else frame_of(network, bids, outage, relaxed, usual.fixed)
                status = clear_case(network, bids, frame, outage, start, warm, program, scratch, price, flow_mw, steps)
                if status == OPTIMAL:
                    cases.status[outage] = RELAXED if relaxed else SOLVED
                if status == OPTIMAL or not (warm or status == INFEASIBLE):
                    break
            if cases.status[outage] == FAILED:
                return
            copy(program.x, cases.taken_mw[outage])
        if outage == INTACT:
            copy(flow_mw, intact_mw)
        _publish(flow_mw, cases.flow_mw[outage])


@inlined
def _publish(flow_mw: Floats, published_mw: Floats) -> None:
    for branch in range(len(flow_mw)):
        published_mw[branch] = 0.0 if abs(flow_mw[branch]) < NO_FLOW_MW else flow_mw[branch]


@inlined
def _as_intact(cases: Cases, outage: int, status: int) -> None:
    cases.status[outage] = status
    copy(cases.taken_mw[INTACT], cases.taken_mw[outage])
    copy(cases.price[INTACT], cases.price[outage])


@inlined
def _changes_nothing(network: Network, outage: int, start: Start, intact_mw: Floats, flow_mw: Floats) -> bool:
    """Whether the intact dispatch and prices still meet the optimality conditions. Fills in the case's flows.

    They do if the outage leaves every binding row as it is, and brings no other branch to its limit.
    """
    lodf, reaching = network.lodf[outage], 0
    for label in start.label[: start.rows[0]]:
        if label != EQUALITY and lodf[label // 2] != 0:
            return False
    copy(intact_mw, flow_mw)
    take_out(network, outage, flow_mw)
    for branch in range(len(flow_mw)):
        reaching += (network.limit_mw[branch] - abs(flow_mw[branch]) < RATING_SLACK_MW / 2) & (lodf[branch] != 0)
    return reaching == 0
