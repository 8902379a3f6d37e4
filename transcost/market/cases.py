"""One hour's market, intact and with each branch out: a DC optimal power flow for every case that needs one.

Each island has a balance row. A branch gets a row only once its flow is seen to pass its limit.
"""

from typing import NamedTuple

import numpy as np

from transcost.arrays import Bools, Floats, Ints
from transcost.jit import kernel
from transcost.market.ascent import EQUALITY, GAVE_UP, INFEASIBLE, OPTIMAL, Program, ascend, reprice

# What became of a case.
LEFT_OUT, SCREENED, SOLVED, RELAXED, FAILED = range(5)
INTACT = -1
RATING_SLACK_MW = 0.001
OVERLOAD_MW = 1e-7
# Prices are found with this much less demand, so that a unit which is exactly full still sets the price.
LAST_MW = 1e-6


class Network(NamedTuple):
    ptdf: Floats  # nodes × branches
    lodf: Floats  # outages × branches
    shifted_mw: Floats
    limit_mw: Floats  # infinite where there is none
    island: Ints
    splits: Bools
    is_case: Bools  # the branches that are taken out
    link: Ints  # of each branch: the bid that curtails it, or −1


class Bids(NamedTuple):
    """What the market may add to `fixed_mw`: output, shed demand, or a DC link's curtailment."""

    fixed_mw: Floats  # of each node, with all demand served and the links on schedule
    node: Ints  # bids × 2
    weight: Floats  # bids × 2: the MW injected at each of those nodes, per MW taken
    is_link: Bools
    price: Floats
    slope: Floats
    tie_slope: Floats  # added to a flat offer, so that equal offers share in proportion to their size
    size_mw: Floats
    value_of_lost_load: float


class Cases(NamedTuple):
    """A row for each branch's outage, and a last one for the intact network."""

    status: Ints
    taken_mw: Floats  # cases × bids
    price: Floats  # cases × nodes
    flow_mw: Floats  # cases × branches


class _Binding(NamedTuple):
    """The rows of a solution, to start another from."""

    label: Ints  # 2 × branch, plus 1 for the limit against its direction
    multiplier: Floats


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
    cold = intact = _Binding(np.empty(0, np.int64), np.empty(0))
    for outage in range(INTACT, branches):
        reuse = screen and outage != INTACT and cases.status[INTACT] == SOLVED and not network.splits[outage]
        if outage != INTACT and not network.is_case[outage]:
            _as_intact(cases, outage, LEFT_OUT)
            _copy(cases.flow_mw[INTACT], cases.flow_mw[outage])
        elif reuse and _changes_nothing(network, cases, outage, intact):
            _as_intact(cases, outage, SCREENED)
        else:
            for attempt in (SOLVED, RELAXED):
                start = intact if reuse and attempt == SOLVED else cold
                status, found = _clear(
                    network, bids, cases, outage, attempt == RELAXED, start, program, steps
                )
                cases.status[outage] = attempt if status == OPTIMAL else FAILED
                if outage == INTACT:
                    intact = found
                if status != INFEASIBLE:
                    break
            if cases.status[outage] == FAILED:
                return


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def _as_intact(cases: Cases, outage: int, status: int) -> None:
    cases.status[outage] = status
    _copy(cases.taken_mw[INTACT], cases.taken_mw[outage])
    _copy(cases.price[INTACT], cases.price[outage])


@kernel
def _changes_nothing(network: Network, cases: Cases, outage: int, intact: _Binding) -> bool:
    """Whether the intact dispatch and prices still meet the optimality conditions. Fills in the case's flows.

    They do if the outage leaves every binding row as it is, and loads no branch past its limit.
    """
    if network.link[outage] >= 0:
        return False
    for label in intact.label:
        if label != EQUALITY and network.lodf[outage, label // 2] != 0:
            return False
    _copy(cases.flow_mw[INTACT], cases.flow_mw[outage])
    _take_out(network, outage, cases.flow_mw[outage])
    return _most_overloaded(cases.flow_mw[outage], network.limit_mw) < 0


@kernel
def _take_out(network: Network, outage: int, flow_mw: Floats) -> None:
    if outage != INTACT:
        lost_mw = flow_mw[outage]
        for branch in range(len(flow_mw)):
            flow_mw[branch] += network.lodf[outage, branch] * lost_mw


@kernel
def _flows(network: Network, outage: int, injection_mw: Floats, flow_mw: Floats) -> None:
    _copy(network.shifted_mw, flow_mw)
    for node in range(len(injection_mw)):
        mw, factors = injection_mw[node], network.ptdf[node]
        if mw != 0:
            for branch in range(len(flow_mw)):
                flow_mw[branch] += factors[branch] * mw
    _take_out(network, outage, flow_mw)


@kernel
def _most_overloaded(flow_mw: Floats, limit_mw: Floats) -> int:
    """The first of equals, which is the smallest id; −1 if none is."""
    worst, beyond_mw = -1, 0.0
    for branch in range(len(flow_mw)):
        if abs(flow_mw[branch]) - limit_mw[branch] > beyond_mw + OVERLOAD_MW:
            worst, beyond_mw = branch, abs(flow_mw[branch]) - limit_mw[branch]
    return worst


@kernel
def _relief(network: Network, outage: int, label: int, node: int) -> float:
    """How far 1 MW injected at `node` takes a branch away from the limit that `label` names."""
    factor = network.ptdf[node, label // 2]
    if outage != INTACT:
        factor += network.lodf[outage, label // 2] * network.ptdf[node, outage]
    return factor if label % 2 else -factor


@kernel
def _inject(bids: Bids, bid: int, mw: float, injection_mw: Floats) -> None:
    for end in range(2):
        injection_mw[bids.node[bid, end]] += bids.weight[bid, end] * mw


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
        program.matrix[row, bid] = bids.weight[bid, 0] * _relief(network, outage, label, bids.node[bid, 0])
        if bids.is_link[bid]:
            program.matrix[row, bid] += bids.weight[bid, 1] * _relief(
                network, outage, label, bids.node[bid, 1]
            )


@kernel
def _set_prices(
    network: Network, outage: int, island: Ints, program: Program, rows: int, price: Floats
) -> None:
    """price = the island's multiplier + Σ each limit's multiplier × the relief that the node gives it"""
    for node in range(len(price)):
        price[node] = program.multiplier[island[node]]
        for row in range(rows):
            if program.label[row] != EQUALITY:
                price[node] += program.multiplier[row] * _relief(network, outage, program.label[row], node)


@kernel
def _margin(bids: Bids, price: Floats, bid: int) -> float:
    earned = bids.weight[bid, 0] * price[bids.node[bid, 0]] + bids.weight[bid, 1] * price[bids.node[bid, 1]]
    return earned - bids.price[bid]


@kernel
def _frame(
    network: Network, bids: Bids, outage: int, relaxed: bool, program: Program
) -> tuple[Ints, Floats, Floats]:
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
        _inject(bids, network.link[outage], bids.size_mw[network.link[outage]], fixed_mw)
    if outage != INTACT and network.splits[outage]:
        new = 0
        for number in island:
            new = max(new, number + 1)
        for node in range(len(island)):
            if abs(network.ptdf[node, outage]) > 0.5:  # all its power crossed the branch
                island[node] = new
    if relaxed:
        loop_mw = network.shifted_mw.copy()
        _take_out(network, outage, loop_mw)
        for branch in range(len(limit_mw)):
            limit_mw[branch] = max(limit_mw[branch], abs(loop_mw[branch]) + RATING_SLACK_MW)
    return island, fixed_mw, limit_mw


@kernel
def _clear(
    network: Network,
    bids: Bids,
    cases: Cases,
    outage: int,
    relaxed: bool,
    start: _Binding,
    program: Program,
    steps: int,
) -> tuple[int, _Binding]:
    """Solves twice: with the tie slopes, and then with their effect on the prices taken off again."""
    price, flow_mw, count = cases.price[outage], cases.flow_mw[outage], len(bids.price)
    island, fixed_mw, limit_mw = _frame(network, bids, outage, relaxed, program)
    fixed_flow_mw = np.empty(len(flow_mw))
    _flows(network, outage, fixed_mw, fixed_flow_mw)
    rows = islands = _set_balances(bids, island, fixed_mw, program)
    demand_mw, tolerance_mw = program.target[:islands].copy(), 1e-8
    for row in range(islands):
        program.target[row] -= LAST_MW if demand_mw[row] > 2 * LAST_MW else 0.0
        tolerance_mw += 1e-13 * abs(demand_mw[row])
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
            _inject(bids, bid, program.x[bid], injection_mw)
        _flows(network, outage, injection_mw, flow_mw)
        branch = _most_overloaded(flow_mw, limit_mw)
        if branch >= 0 and rows < len(program.label):
            program.label[rows], program.multiplier[rows] = 2 * branch + (flow_mw[branch] < 0), 0.0
            _set_limit(network, bids, outage, fixed_flow_mw, limit_mw, program, rows)
            rows += 1
        elif branch >= 0:
            break
        elif not repriced:
            binding, repriced = _Binding(program.label[:rows].copy(), program.multiplier[:rows].copy()), True
            _copy(demand_mw, program.target)
            for bid in range(count):
                discount[bid] = bids.tie_slope[bid] * program.x[bid]
            reprice(program, rows, discount)
        else:
            _set_prices(network, outage, island, program, rows, price)
            _copy(program.x, cases.taken_mw[outage])
            return (OPTIMAL if _prices_agree(bids, price, discount, program) else GAVE_UP), binding
    return GAVE_UP, binding


@kernel
def _prices_agree(bids: Bids, price: Floats, discount: Floats, program: Program) -> bool:
    """The last optimality condition: that the margins behind the dispatch are those of the published prices."""
    scale = 1.0
    for value in price:
        scale = max(scale, abs(value))
    for bid in range(len(discount)):
        if not abs(_margin(bids, price, bid) + discount[bid] - program.margin[bid]) <= 1e-6 * scale:
            return False
    return True
