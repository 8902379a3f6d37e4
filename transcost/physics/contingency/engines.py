"""Running a block of outages over a batch of hours, by AC load flow or by DC outage factors."""

from dataclasses import replace

import numpy as np

from transcost.common.arrays import Bools, Floats, Ints
from transcost.physics.contingency.chord import chord_outages
from transcost.physics.contingency.routes import Routes
from transcost.physics.contingency.tracker import Tracker, track_flows
from transcost.physics.loadflow.ac import ac_flows_mw, ac_problem, solve_ac, tolerance_pu
from transcost.physics.loadflow.dc import DcModel
from transcost.physics.loadflow.schedule import Schedule
from transcost.physics.loadflow.solve import OperatingPoint, with_links

TOLERANCE_MVA = 0.001


def ac_outages(
    schedule: Schedule, point: OperatingPoint, routes: Routes, tracker: Tracker, reactive_limits: bool
) -> Bools:
    """Returns hours × outages: the cases that have no solution."""
    assert point.voltage is not None
    schedule = replace(schedule, p_mw=point.p_mw)
    topology, grid = schedule.topology, schedule.topology.grid
    tolerance = tolerance_pu(topology, TOLERANCE_MVA)
    # The fast path keeps each node's type, which limits and a lost converter change.
    plain = (routes.total(topology.branch_on & ~grid.is_ac) == 0) & (routes.ends[:, 0] != routes.ends[:, 1])
    fast = np.flatnonzero(plain[tracker.outages] & (not reactive_limits))
    unsolved = np.ones((len(point.p_mw), len(tracker.outages)), bool)
    if len(fast):
        link_flows_mw = (point.p_from_mw + 1j * point.p_to_mw) * ~grid.is_ac
        problem = ac_problem(schedule)
        unsolved[:, fast] = chord_outages(problem, point.voltage, link_flows_mw, routes, fast, tracker, tolerance)
    for index in np.flatnonzero(unsolved.any(axis=0)).tolist():
        hours = np.flatnonzero(unsolved[:, index])
        outage = replace(schedule.hours(hours), topology=topology.without(routes.branches(tracker.outages[index])))
        voltage, solved = solve_ac(ac_problem(outage), point.voltage[hours], tolerance, reactive_limits)
        p_from_mw, p_to_mw = with_links(outage, *ac_flows_mw(outage.topology, voltage))
        track_flows(routes.members, p_from_mw[solved], p_to_mw[solved], hours[solved], index, tracker)
        unsolved[hours[solved], index] = False
    return unsolved


def dc_outages(schedule: Schedule, point: OperatingPoint, routes: Routes, tracker: Tracker, given: bool) -> Bools:
    """The intact flows plus the lost route's, spread by line outage distribution factors.

    With φ the flows of 1 MW sent across route k, branch l gains φ_l / (1 − φ_k) of k's flow.
    """
    topology, grid = schedule.topology, schedule.topology.grid
    model = DcModel(topology, topology.all_but_one_per_island if given else None)
    hours = np.arange(len(point.p_mw))
    unsolved = np.zeros((len(hours), len(tracker.outages)), bool)
    transfers = np.zeros((len(tracker.outages), grid.nodes))
    for end, sign in enumerate((1, -1)):
        transfers[np.arange(len(transfers)), routes.ends[tracker.outages, end]] += sign
    for index, factors in enumerate(model.flow_response_mw(transfers)):
        out = routes.branches(tracker.outages[index])
        links, lines = out[~grid.is_ac[out]], out[grid.is_ac[out]]
        change_mw = _without_links(schedule, point, model, links) if len(links) else np.zeros(point.p_from_mw.shape)
        direction = np.sign(grid.to_node[lines] - grid.from_node[lines])
        elsewhere = 1 - factors[lines] @ direction
        if abs(elsewhere) < 1e-9:  # the other paths' reactances cancel
            unsolved[:, index] = True
            continue
        lost_mw = (((point.p_from_mw - point.p_to_mw)[:, lines] / 2 + change_mw[:, lines]) * direction).sum(axis=1)
        change_mw += np.outer(lost_mw / elsewhere, factors)
        track_flows(routes.members, point.p_from_mw + change_mw, point.p_to_mw - change_mw, hours, index, tracker)
    return unsolved


def _without_links(schedule: Schedule, point: OperatingPoint, model: DcModel, links: Ints) -> Floats:
    """hours × branches: the change of the flows when what the DC links carried stays at their ends."""
    grid = schedule.topology.grid
    left_mw = grid.at_nodes(point.p_from_mw[:, links], grid.from_node[links])
    left_mw += grid.at_nodes(point.p_to_mw[:, links], grid.to_node[links])
    if (shares := schedule.node_shares()) is not None:
        left_mw -= shares * schedule.topology.island_totals(left_mw)
    return model.flow_response_mw(left_mw)
