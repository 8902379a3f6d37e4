"""The fast AC N-1: Newton with the intact hour's Jacobian, factorised once and kept for every outage.

The mismatch is exact and in double precision, so the answer is a full AC solution. Only the corrections
use the frozen Jacobian, in single precision. The first correction is the linear prediction.
"""

from typing import NamedTuple

import numpy as np

from transcost.common.arrays import Bools, Complexes, Ints
from transcost.common.jit import bare_kernel
from transcost.physics.contingency.compensation import (
    Compensation,
    compensate,
    forward_end_power,
    linearise_route,
    new_compensation,
    prepare,
)
from transcost.physics.contingency.routes import Members, Routes
from transcost.physics.contingency.tracker import Tracker, track
from transcost.physics.grid.pattern import Pattern, entries
from transcost.physics.grid.topology import Topology
from transcost.physics.loadflow.block_lu import backward_row, factorise, forward_row, pair, set_pair
from transcost.physics.loadflow.equations import Network, fill_jacobian, move_voltage, node_power, share_mismatch
from transcost.physics.loadflow.lanes import (
    LaneArray,
    any_above,
    double,
    exceeds,
    from_lanes,
    lane_array,
    larger,
    load,
    magnitude,
    single,
    store,
    to_lanes,
    where,
)
from transcost.physics.loadflow.newton import LOWEST_V_PU, AcProblem

MAX_ITERATIONS = 20


class Cases(NamedTuple):
    """The routes and branches as the kernel needs them."""

    ends: Ints  # routes × 2
    route_admittance: Complexes  # routes × (aa, ab, ba, bb)
    route_entries: Ints  # their places in the admittance matrix
    from_node: Ints
    to_node: Ints
    branch_admittance_mw: Complexes  # branches × (ff, ft, tf, tt), times the base; 0 when out of service


class Group(NamedTuple):
    """LANES intact hours."""

    hours: Ints
    voltage: LaneArray
    target: LaneArray
    free_magnitude: LaneArray
    shares: LaneArray
    link_flows: LaneArray  # like Work.flows, and 0 for AC branches


class Work(NamedTuple):
    blocks: LaneArray
    voltage: LaneArray
    target: LaneArray
    step: LaneArray
    flows: LaneArray
    state: LaneArray  # row 0: 1 in the lanes that are not solved


def chord_outages(
    problem: AcProblem,
    voltage: Complexes,
    link_flows_mw: Complexes,
    routes: Routes,
    indices: Ints,
    tracker: Tracker,
    tolerance_pu: float,
) -> Bools:
    """Solve and track the tracker's outages at `indices`. Returns hours × indices: the cases left unsolved.

    `link_flows_mw` is hours × branches, with the from end's MW as the real part and the to end's as the imaginary.
    """
    topology, grid = problem.topology, problem.topology.grid
    pattern, network, cases = grid.pattern, problem.network(), _cases(topology, routes)
    exact_blocks = lane_array(4 * len(pattern.column))
    work = Work(
        blocks=lane_array(len(exact_blocks), dtype=np.float32),
        voltage=lane_array(2 * grid.nodes),
        target=lane_array(2 * grid.nodes),
        step=lane_array(2 * grid.nodes, dtype=np.float32),
        flows=lane_array(2 * len(grid.branch_ids), dtype=np.float32),
        state=lane_array(1),
    )
    compensation = new_compensation(grid.nodes)
    hours = to_lanes(np.arange(len(voltage))[:, np.newaxis])[:, 0].astype(np.int64)
    unsolved = lane_array(len(hours), len(indices))
    groups = zip(hours, to_lanes(voltage), *problem.in_lanes(), to_lanes(link_flows_mw), strict=True)
    for group, group_unsolved in zip(map(Group._make, groups), unsolved, strict=True):
        fill_jacobian(pattern, network, group.voltage, group.free_magnitude, exact_blocks)
        factorise(pattern, exact_blocks)
        work.blocks[:] = exact_blocks
        _outages(
            pattern,
            network,
            cases,
            routes.members,
            group,
            work,
            compensation,
            indices,
            tracker,
            group_unsolved,
            tolerance_pu,
        )
    return from_lanes(unsolved, len(voltage)) != 0


def _cases(topology: Topology, routes: Routes) -> Cases:
    grid = topology.grid
    admittance = grid.admittance_pu * topology.ac_on[:, np.newaxis]
    oriented = np.where((grid.from_node > grid.to_node)[:, np.newaxis], admittance[:, ::-1], admittance)
    places = entries(grid.pattern, routes.ends[:, [0, 0, 1, 1]], routes.ends[:, [0, 1, 0, 1]])
    route_admittance = np.ascontiguousarray(routes.summing() @ oriented)
    return Cases(
        routes.ends,
        route_admittance,
        np.ascontiguousarray(places),
        grid.from_node,
        grid.to_node,
        admittance * grid.base_mva,
    )


@bare_kernel
def _outages(
    pattern: Pattern,
    network: Network,
    cases: Cases,
    members: Members,
    group: Group,
    work: Work,
    compensation: Compensation,
    indices: Ints,
    tracker: Tracker,
    unsolved: LaneArray,
    tolerance_pu: float,
) -> None:
    y = network.admittance
    for number, index in enumerate(indices):
        route = tracker.outages[index]
        a, b = cases.ends[route, 0], cases.ends[route, 1]
        places, removed = cases.route_entries[route], cases.route_admittance[route]
        intact = y[places[0]], y[places[1]], y[places[2]], y[places[3]]
        for entry in range(4):
            y[places[entry]] -= removed[entry]
        linearise_route(network, group.voltage, group.free_magnitude, a, b, removed, compensation)
        prepare(pattern, work.blocks, a, b, compensation)
        _iterate(pattern, network, group, work, compensation, a, tolerance_pu)
        for entry in range(4):
            y[places[entry]] = intact[entry]
        _flows(network, cases, group, work)
        store(unsolved, number, load(work.state, 0))
        track(members, work.flows, group.hours, index, tracker)


@bare_kernel
def _iterate(
    pattern: Pattern,
    network: Network,
    group: Group,
    work: Work,
    compensation: Compensation,
    a: int,
    tolerance_pu: float,
) -> None:
    nodes, shared = len(network.free_angle), len(network.island_nodes) > 0
    blocks, voltage, step = work.blocks, work.voltage, work.step
    target = work.target if shared else group.target
    for row in range(2 * nodes):
        store(voltage, row, load(group.voltage, row))
        store(step, row, 0.0)
    for row in range(2 * nodes if shared else 0):
        store(target, row, load(group.target, row))
    forward_end_power(pattern, compensation, a, step)
    active = double(1.0)
    for _ in range(MAX_ITERATIONS):
        compensate(pattern, compensation, a, step)
        for node in range(nodes - 1, -1, -1):
            move_voltage(voltage, node, backward_row(pattern, blocks, step, node), active)
        share_mismatch(pattern, network, voltage, group.shares, target, work.state)
        worst, total = single(load(work.state, 0)), single(0.0)
        for node in range(nodes):
            p, q = node_power(pattern, network.admittance, voltage, node)
            p = single((load(target, 2 * node) - p) * network.free_angle[node])
            q = single((load(target, 2 * node + 1) - q) * load(group.free_magnitude, node))
            set_pair(step, node, (p, q))
            worst, total = larger(larger(magnitude(p), magnitude(q)), worst), total + (p + q)
        # `larger` drops a NaN, and the sum keeps it.
        active *= exceeds(worst + 0.0 * total, tolerance_pu)
        if not any_above(active, 0.0):
            break
        for node in range(nodes):
            forward_row(pattern, blocks, step, node, pair(step, node))
    store(work.state, 0, active)


@bare_kernel
def _flows(network: Network, cases: Cases, group: Group, work: Work) -> None:
    """Each branch's MW into its two ends, in the solved lanes. A collapsed voltage is no solution."""
    voltage, unsolved = work.voltage, load(work.state, 0)
    for node in range(len(network.free_angle)):
        if network.free_angle[node]:
            e, f = pair(voltage, node)
            unsolved = larger(exceeds(LOWEST_V_PU**2, e * e + f * f), unsolved)
    store(work.state, 0, unsolved)
    solved = single(1.0 - unsolved)
    for branch in range(len(cases.from_node)):
        (e, f), (g, h) = pair(voltage, cases.from_node[branch]), pair(voltage, cases.to_node[branch])
        y, (p_from, p_to) = cases.branch_admittance_mw[branch], pair(group.link_flows, branch)
        cos, sin = e * g + f * h, f * g - e * h
        p_from += (e * e + f * f) * y[0].real + cos * y[1].real + sin * y[1].imag
        p_to += (g * g + h * h) * y[3].real + cos * y[2].real - sin * y[2].imag
        set_pair(work.flows, branch, (where(solved, single(p_from), 0.0), where(solved, single(p_to), 0.0)))
