"""One hour's market, intact and with each branch out. Only the outages that change something are solved."""

import numpy as np
from numba import boolean

from transcost.common.arrays import Bools, Floats, Ints
from transcost.common.jit import inlined, kernel
from transcost.physics.market.ascent import INFEASIBLE, OPTIMAL
from transcost.physics.market.frame import Frame, frame_of
from transcost.physics.market.model import INTACT, NO_FLOW_MW, RATING_SLACK_MW, Bids, Cases, Network, copy, take_out
from transcost.physics.market.opf import clear_case
from transcost.physics.market.program import EQUALITY, Program, Scratch
from transcost.physics.market.shortlist import Shortlist, holds, narrowed
from transcost.physics.market.start import Start
from transcost.physics.market.sums import dot

# What became of a case.
LEFT_OUT, SCREENED, SOLVED, RELAXED, FAILED = range(5)
# The attempts at one over all bids, in their order. One over the shortlist comes before them.
WARM, COLD, RELAXING = range(3)


@kernel
def clear_cases(
    network: Network,
    bids: Bids,
    usual: Frame,
    outages: Ints,
    is_case: Bools,
    cases: Cases,
    intact_mw: Floats,
    start: Start,
    shortlist: Shortlist,
    program: Program,
    scratch: Scratch,
    screen: bool,
    steps: int,
) -> None:
    """Fills the `outages`' rows of `cases`. INTACT must come before the others, and fills `start` and `intact_mw`.

    Without `screen`, every outage is solved, and from nothing.
    """
    bid, held_mw, held_flow_mw, lowest, highest, few_network, few_bids, few_start, few, few_scratch = shortlist
    few_usual, flow_mw = narrowed(usual, bid, held_mw, held_flow_mw), np.empty(len(is_case))
    for outage in outages:
        reuse = screen and outage != INTACT and cases.status[INTACT] == SOLVED
        is_usual = outage == INTACT or not (network.splits[outage] or network.link[outage] >= 0)
        row = min(outage, len(cases.price) - 2)
        price, taken_mw, status = cases.price[row], cases.taken_mw[row], FAILED
        if outage != INTACT and not is_case[outage]:
            status = LEFT_OUT
            copy(intact_mw, flow_mw)
        elif reuse and is_usual and _changes_nothing(network, outage, start, intact_mw, flow_mw):
            status = SCREENED
        if status != FAILED:
            copy(cases.taken_mw[INTACT], taken_mw)
            copy(cases.price[INTACT], price)
        else:
            frame = usual if is_usual else frame_of(network, bids, outage, boolean(False), usual.fixed)
            if reuse and len(bid):
                own = few_usual if is_usual else narrowed(frame, bid, held_mw, held_flow_mw)
                found = clear_case(
                    few_network, few_bids, own, outage, few_start, reuse, few, few_scratch, price, flow_mw, steps
                )
                if found == OPTIMAL and holds(lowest, price, highest):
                    status = SOLVED
                    copy(held_mw, taken_mw)
                    for index in range(len(bid)):
                        taken_mw[np.uint64(bid[index])] = few.x[index]
            for attempt in range(WARM if reuse else COLD, RELAXING + 1 if status == FAILED else 0):
                relaxed, warm = attempt == RELAXING, attempt == WARM
                if relaxed:
                    frame = frame_of(network, bids, outage, relaxed, usual.fixed)
                found = clear_case(network, bids, frame, outage, start, warm, program, scratch, price, flow_mw, steps)
                if found == OPTIMAL:
                    status = RELAXED if relaxed else SOLVED
                    copy(program.x, taken_mw)
                if found == OPTIMAL or not (warm or found == INFEASIBLE):
                    break
        cases.status[outage] = status
        if status == FAILED:
            return
        if outage == INTACT:
            copy(flow_mw, intact_mw)
        cases.shed_mw[outage] = dot(taken_mw, bids.sheds)
        _publish(flow_mw, cases.flow_mw[outage])


@inlined
def _publish(flow_mw: Floats, published_mw: Floats) -> None:
    for branch in range(len(flow_mw)):
        published_mw[branch] = 0.0 if abs(flow_mw[branch]) < NO_FLOW_MW else flow_mw[branch]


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
