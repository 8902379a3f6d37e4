"""The DC optimal power flow of one case.

Each island has a balance row. A branch gets a row only once its flow is seen to pass its limit.
"""

from typing import NamedTuple

import numpy as np

from transcost.common.arrays import Floats, Ints
from transcost.common.jit import kernel
from transcost.physics.market.ascent import EQUALITY, GAVE_UP, OPTIMAL, Program, ascend, reprice
from transcost.physics.market.model import (
    INTACT,
    RATING_SLACK_MW,
    Bids,
    Cases,
    Network,
    copy,
    inject,
    most_overloaded,
    relief,
    set_flows,
    take_out,
)

# Where several sets of prices fit, the lowest is found by clearing with this much less demand at every node.
LAST_MW = 1e-6
LAST_IN_ALL_MW = RATING_SLACK_MW / 5


class Binding(NamedTuple):
    """The rows of a solution, to start another from."""

    label: Ints  # 2 × branch, plus 1 for the limit against its direction
    multiplier: Floats


@kernel
def clear_case(
    network: Network,
    bids: Bids,
    cases: Cases,
    outage: int,
    relaxed: bool,
    start: Binding,
    program: Program,
    steps: int,
) -> tuple[int, Binding]:
    """Solves with the tie slopes and a little less demand, and from there with both taken off again."""
    price, flow_mw, count = cases.price[outage], cases.flow_mw[outage], len(bids.price)
    island, fixed_mw, limit_mw = _frame(network, bids, outage, relaxed, program)
    rows = islands = _set_balances(bids, island, fixed_mw, program)
    demand_mw, tolerance_mw = program.target[:islands].copy(), 2e-10
    for mw in fixed_mw:
        tolerance_mw += 2e-14 * abs(mw)
    exact_mw, fixed_mw = fixed_mw, _lowered(bids, island, fixed_mw, demand_mw, program)
    fixed_flow_mw = np.empty(len(flow_mw))
    set_flows(network, outage, fixed_mw, fixed_flow_mw)
    for row in range(len(start.label)):
        if start.label[row] == EQUALITY:
            program.multiplier[row] = start.multiplier[row]
        elif start.label[row] // 2 != outage:
            program.label[rows], program.multiplier[rows] = start.label[row], start.multiplier[row]
            _set_limit(network, bids, outage, fixed_flow_mw, limit_mw, program, rows)
            rows += 1
    _set_prices(network, outage, island, program, rows, price)
    for bid in range(count):
        program.margin[bid] = _margin(bids, price, bid)

    binding, discount, repriced = start, np.zeros(count), False
    for _ in range(steps):
        status, rows = ascend(program, rows, tolerance_mw, steps)
        if status != OPTIMAL:
            return status, binding
        injection_mw = fixed_mw.copy()
        for bid in range(count):
            inject(bids, bid, program.x[bid], injection_mw)
        set_flows(network, outage, injection_mw, flow_mw)
        branch = most_overloaded(flow_mw, limit_mw, 5 * tolerance_mw)
        if branch >= 0 and rows < len(program.label):
            program.label[rows], program.multiplier[rows] = 2 * branch + (flow_mw[branch] < 0), 0.0
            _set_limit(network, bids, outage, fixed_flow_mw, limit_mw, program, rows)
            rows += 1
        elif branch >= 0:
            break
        elif not repriced:
            binding, repriced = Binding(program.label[:rows].copy(), program.multiplier[:rows].copy()), True
            fixed_mw = exact_mw
            copy(demand_mw, program.target)
            set_flows(network, outage, fixed_mw, fixed_flow_mw)
            for row in range(islands, rows):
                _set_limit(network, bids, outage, fixed_flow_mw, limit_mw, program, row)
            for bid in range(count):
                discount[bid] = bids.tie_slope[bid] * program.x[bid]
            reprice(program, rows, discount)
        else:
            _set_prices(network, outage, island, program, rows, price)
            copy(program.x, cases.taken_mw[outage])
            return (OPTIMAL if _prices_agree(bids, price, discount, program) else GAVE_UP), binding
    return GAVE_UP, binding


@kernel
def _frame(network: Network, bids: Bids, outage: int, relaxed: bool, program: Program) -> tuple[Ints, Floats, Floats]:
    """Sets what each bid may give, and returns the case's islands, fixed injections and limits.

    Relaxed, DC links may be curtailed and limits allow for the phase shifters' loop flows. Serving
    nothing is then a solution, so there always is one.
    """
    island, fixed_mw, limit_mw = network.island.copy(), bids.fixed_mw.copy(), network.limit_mw.copy()
    for bid in range(len(bids.price)):
        program.most[bid] = bids.size_mw[bid] if relaxed or not bids.is_link[bid] else 0.0
        program.response[bid] = 1 / (bids.slope[bid] + bids.tie_slope[bid])
    if outage != INTACT and network.link[outage] >= 0:
        program.most[network.link[outage]] = 0.0
        inject(bids, network.link[outage], bids.size_mw[network.link[outage]], fixed_mw)
    if outage != INTACT and network.splits[outage]:
        new = 0
        for number in island:
            new = max(new, number + 1)
        for node in range(len(island)):
            if abs(network.ptdf[node, outage]) > 0.5:  # all its power crossed the branch
                island[node] = new
    if relaxed:
        loop_mw = network.shifted_mw.copy()
        take_out(network, outage, loop_mw)
        for branch in range(len(limit_mw)):
            limit_mw[branch] = max(limit_mw[branch], abs(loop_mw[branch]) + RATING_SLACK_MW)
    return island, fixed_mw, limit_mw


@kernel
def _set_balances(bids: Bids, island: Ints, fixed_mw: Floats, program: Program) -> int:
    """A row for each island, priced at its cheapest offer. Returns how many there are."""
    islands = 0
    for number in island:
        islands = max(islands, number + 1)
    for row in range(islands):
        program.target[row], program.label[row] = 0.0, EQUALITY
        program.multiplier[row] = bids.value_of_lost_load
        for bid in range(len(bids.price)):
            program.matrix[row, bid] = 0.0
    for node in range(len(island)):
        program.target[island[node]] -= fixed_mw[node]
    for bid in range(len(bids.price)):
        for end in range(2):
            program.matrix[island[bids.node[bid, end]], bid] += bids.weight[bid, end]
        if program.most[bid] > 0 and not bids.is_link[bid]:
            row = island[bids.node[bid, 0]]
            program.multiplier[row] = min(program.multiplier[row], bids.price[bid])
    return islands


@kernel
def _lowered(bids: Bids, island: Ints, fixed_mw: Floats, demand_mw: Floats, program: Program) -> Floats:
    """The fixed injections with the last bit of demand taken off, in the islands that have any."""
    lowered_mw, last_mw = fixed_mw.copy(), min(LAST_MW, LAST_IN_ALL_MW / len(island))
    firm_mw = demand_mw.copy()  # an export that may be curtailed is no demand
    for bid in range(len(bids.price)):
        if bids.is_link[bid]:
            for row in range(len(firm_mw)):
                firm_mw[row] -= program.matrix[row, bid] * program.most[bid]
    for node in range(len(island)):
        if firm_mw[island[node]] > 2 * LAST_IN_ALL_MW:
            # Slightly uneven, so that a symmetric grid has one answer too.
            mw = last_mw * (1 + 0.05 * (node * 0.618034 % 1))
            lowered_mw[node] += mw
            program.target[island[node]] -= mw
    return lowered_mw


@kernel
def _set_limit(
    network: Network,
    bids: Bids,
    outage: int,
    fixed_flow_mw: Floats,
    limit_mw: Floats,
    program: Program,
    row: int,
) -> None:
    label = program.label[row]
    program.target[row] = (-1.0 if label % 2 else 1.0) * fixed_flow_mw[label // 2] - limit_mw[label // 2]
    for bid in range(len(bids.price)):
        program.matrix[row, bid] = bids.weight[bid, 0] * relief(network, outage, label, bids.node[bid, 0])
        if bids.is_link[bid]:
            program.matrix[row, bid] += bids.weight[bid, 1] * relief(network, outage, label, bids.node[bid, 1])


@kernel
def _set_prices(network: Network, outage: int, island: Ints, program: Program, rows: int, price: Floats) -> None:
    """price = the island's multiplier + Σ each limit's multiplier × the relief that the node gives it"""
    for node in range(len(price)):
        price[node] = program.multiplier[island[node]]
        for row in range(rows):
            if program.label[row] != EQUALITY:
                price[node] += program.multiplier[row] * relief(network, outage, program.label[row], node)


@kernel
def _margin(bids: Bids, price: Floats, bid: int) -> float:
    earned = bids.weight[bid, 0] * price[bids.node[bid, 0]] + bids.weight[bid, 1] * price[bids.node[bid, 1]]
    return earned - bids.price[bid]


@kernel
def _prices_agree(bids: Bids, price: Floats, discount: Floats, program: Program) -> bool:
    """The last optimality condition: the margins behind the dispatch are those of the published prices."""
    scale = 1.0
    for value in price:
        scale = max(scale, abs(value))
    for bid in range(len(discount)):
        if not abs(_margin(bids, price, bid) + discount[bid] - program.margin[bid]) <= 1e-6 * scale:
            return False
    return True
