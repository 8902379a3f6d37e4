"""The DC optimal power flow of one case.

Each island has a balance row. A branch gets a row only once its flow is seen to pass its limit.
"""

from typing import NamedTuple

import numpy as np

from transcost.common.arrays import Floats, Ints
from transcost.common.jit import bare_kernel, inlined
from transcost.physics.loadflow.lanes import LANES, load, magnitude, store, where
from transcost.physics.market.ascent import GAVE_UP, OPTIMAL, ascend, reprice
from transcost.physics.market.bits import lowest_bit, positive_lanes
from transcost.physics.market.frame import EXACT, LOWERED, Frame
from transcost.physics.market.model import (
    INTACT,
    Bids,
    Network,
    add,
    copy,
    diverted,
    earned,
    most_overloaded,
    take_out,
    towards,
)
from transcost.physics.market.program import (
    EQUALITY,
    ROWS,
    Program,
    Scratch,
    combine_rows,
    follow_margins,
    largest,
    measure_row,
)


class Start(NamedTuple):
    """The intact solution with the lowered demand, which the outages begin from. Zeros until it is found."""

    rows: Ints  # one number
    label: Ints
    multiplier: Floats
    margin: Floats
    x: Floats
    flow_mw: Floats  # what x alone drives through the intact network


@bare_kernel
def clear_case(
    network: Network,
    bids: Bids,
    frame: Frame,
    outage: int,
    start: Start,
    warm: bool,
    program: Program,
    scratch: Scratch,
    price: Floats,
    flow_mw: Floats,
    steps: int,
) -> int:
    """Solves with the tie slopes and a little less demand, and from there with both taken off again.

    Returns a status, and leaves the dispatch in `program.x`. The intact case also fills in `start`.
    """
    _begin(network, bids, frame, outage, start, warm, program, scratch)
    if warm:
        # Rows that the outage makes nearly dependent would send the multipliers far off, and cost their digits.
        reprice(program, scratch, 100 * (1 + largest(program.multiplier, program.count[ROWS])), np.bool_(False))
    phase = np.int64(LOWERED)  # numba would compile each callee once more for a literal
    for _ in range(steps):
        status = ascend(program, scratch, frame.tolerance_mw, steps)
        if status != OPTIMAL:
            return status
        _set_driven_flows(network, bids, start, program.x, flow_mw)
        if outage == INTACT and phase == LOWERED:
            _keep(program, flow_mw, start)
        add(frame.fixed.flow_mw[phase], 1.0, flow_mw)
        take_out(network, outage, flow_mw)
        branch = most_overloaded(flow_mw, frame.limit_mw, 5 * frame.tolerance_mw)
        if branch >= 0:
            if program.count[ROWS] == len(program.label):
                break
            row = _add_limit(network, bids, outage, 2 * branch + (flow_mw[branch] < 0), 0.0, program)
            _set_target(network, frame, outage, phase, program, row)
            measure_row(program, row)
        elif phase == LOWERED:
            phase = EXACT
            for row in range(program.count[ROWS]):
                _set_target(network, frame, outage, phase, program, row)
            for bid in range(len(bids.price)):
                scratch.discount[bid] = bids.tie_slope[bid] * program.x[bid]
            reprice(program, scratch, np.inf, np.bool_(True))
        else:
            _set_prices(network, frame, outage, program, price)
            return OPTIMAL if _prices_agree(bids, price, scratch.discount, program) else GAVE_UP
    return GAVE_UP


@inlined
def _begin(
    network: Network,
    bids: Bids,
    frame: Frame,
    outage: int,
    start: Start,
    warm: bool,
    program: Program,
    scratch: Scratch,
) -> None:
    """Cold, each island starts at its cheapest offer. One without demand always does.

    Warm, the case takes the intact rows, which its outage changes by one rank. That shifts every margin, by
    `scratch.discount`. Repricing for it makes the intact market's marginal bids marginal again, mostly the optimum.
    """
    islands, fresh = len(frame.cheapest), scratch.discount
    copy(frame.most_mw, program.most)
    for row in range(islands):
        copy(frame.balance[row], program.matrix[row])
        program.label[row], program.multiplier[row] = EQUALITY, frame.cheapest[row]
    program.count[ROWS] = islands
    if warm:
        _take_over(network, bids, frame, outage, start, program)
    for row in range(program.count[ROWS]):
        _set_target(network, frame, outage, np.int64(LOWERED), program, row)
    combine_rows(program, program.multiplier, fresh)
    add(bids.price, -1.0, fresh[: len(bids.price)])
    copy(start.margin if warm else fresh, program.margin)
    for row in range(islands):
        if not frame.has_demand[row]:
            for block in range(len(fresh) // LANES):
                inside = load(frame.balance[row], block)
                store(program.margin, block, where(inside, load(fresh, block), load(program.margin, block)))
    add(program.margin, -1.0, scratch.discount)
    follow_margins(program, np.bool_(True))


@inlined
def _take_over(network: Network, bids: Bids, frame: Frame, outage: int, start: Start, program: Program) -> None:
    """The intact rows and their multipliers. What the outage cuts off starts at the price that it had."""
    last = len(frame.cheapest) - 1
    cut_off_price = start.multiplier[network.island[network.from_node[outage]]]
    side = 1.0 if frame.island[network.from_node[outage]] == last else -1.0
    for row in range(start.rows[0]):
        label, multiplier = start.label[row], start.multiplier[row]
        if label == EQUALITY:
            if frame.has_demand[row]:
                program.multiplier[row] = multiplier
        elif label // 2 != outage:
            cut_off_price += multiplier * towards(label) * side * network.lodf[outage, label // 2]
            if frame.has_demand[frame.island[network.from_node[label // 2]]]:
                _add_limit(network, bids, outage, label, multiplier, program)
    if network.splits[outage] and frame.has_demand[last]:
        program.multiplier[last] = cut_off_price


@inlined
def _keep(program: Program, driven_mw: Floats, start: Start) -> None:
    start.rows[0] = program.count[ROWS]
    for row in range(program.count[ROWS]):
        start.label[row], start.multiplier[row] = program.label[row], program.multiplier[row]
    copy(program.margin, start.margin)
    copy(program.x, start.x)
    copy(driven_mw, start.flow_mw)


@inlined
def _add_limit(network: Network, bids: Bids, outage: int, label: int, multiplier: float, program: Program) -> int:
    """Its row is how far 1 MW of each bid takes the branch away from that limit."""
    row: int = program.count[ROWS]
    branch, entries = label // 2, program.matrix[row]
    sign, share = -towards(label), diverted(network, outage, branch)
    own, lost = network.bid_ptdf[branch], network.bid_ptdf[outage]
    for block in range(len(entries) // LANES):
        store(entries, block, (load(own, block) + load(lost, block) * share) * sign)
    for bid in range(bids.first_link, len(bids.price)):
        factor = earned(bids, network.ptdf[branch], bid) + share * earned(bids, network.ptdf[outage], bid)
        entries[bid] = sign * factor
    program.label[row], program.multiplier[row] = label, multiplier
    program.count[ROWS] = row + 1
    return row


@inlined
def _set_target(network: Network, frame: Frame, outage: int, phase: int, program: Program, row: int) -> None:
    label = program.label[row]
    if label == EQUALITY:
        program.target[row] = frame.demand_mw[phase, row]
    else:
        branch, fixed_mw = label // 2, frame.fixed.flow_mw[phase]
        flow_mw = fixed_mw[branch] + diverted(network, outage, branch) * fixed_mw[outage]
        program.target[row] = towards(label) * flow_mw - frame.limit_mw[branch]


@inlined
def _set_driven_flows(network: Network, bids: Bids, start: Start, x: Floats, flow_mw: Floats) -> None:
    """What x drives through the intact network. Only the few bids that differ from the start's are summed."""
    copy(start.flow_mw, flow_mw)
    for block in range(len(x) // LANES):
        moved = positive_lanes(magnitude(load(x, block) - load(start.x, block)))
        while moved:
            bid, moved = block * LANES + lowest_bit(moved), moved & (moved - 1)
            for end in range(1 + (bid >= bids.first_link)):
                add(network.node_ptdf[bids.node[bid, end]], bids.weight[bid, end] * (x[bid] - start.x[bid]), flow_mw)


@inlined
def _set_prices(network: Network, frame: Frame, outage: int, program: Program, price: Floats) -> None:
    """price = the island's multiplier + Σ each limit's multiplier × the relief that the node gives it"""
    for node in range(len(price)):
        price[node] = program.multiplier[np.uint64(frame.island[node])]
    through_outage = 0.0
    for row in range(len(frame.cheapest), program.count[ROWS]):
        branch, worth = program.label[row] // 2, -towards(program.label[row]) * program.multiplier[row]
        add(network.ptdf[branch], worth, price)
        through_outage += worth * diverted(network, outage, branch)
    if through_outage != 0:
        add(network.ptdf[outage], through_outage, price)


@inlined
def _prices_agree(bids: Bids, price: Floats, discount: Floats, program: Program) -> bool:
    """The last optimality condition: the margins behind the dispatch are those of the published prices."""
    off = 0
    for bid in range(bids.first_link):
        margin = price[np.uint64(bids.node[bid, 0])] - bids.price[bid]
        off += not abs(margin + discount[bid] - program.margin[bid]) <= 1e-6
    # The tolerance grows with the largest price, which is seldom worth finding.
    first = 0 if off else bids.first_link
    tolerance = 1e-6 * max(1.0, largest(price, len(price))) if first < len(bids.price) else 0.0
    for bid in range(first, len(bids.price)):
        if not abs(earned(bids, price, bid) - bids.price[bid] + discount[bid] - program.margin[bid]) <= tolerance:
            return False
    return True
