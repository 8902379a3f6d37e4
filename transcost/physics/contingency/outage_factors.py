"""The DC N-1: the intact flows plus the lost route's, spread by line outage distribution factors.

With φ the flows of 1 MW sent across route k, branch l gains φ_l / (1 − φ_k) of k's flow.
"""

import numpy as np

from transcost.common.arrays import Bools, Floats, Ints, ratio
from transcost.common.jit import bare_kernel
from transcost.physics.contingency.routes import Members, Routes
from transcost.physics.contingency.tracker import Tracker, track, track_flows
from transcost.physics.loadflow.block_lu import pair, set_pair
from transcost.physics.loadflow.dc import DcModel
from transcost.physics.loadflow.lanes import LaneArray, lane_array, lane_rows, load, to_lanes
from transcost.physics.loadflow.schedule import Schedule
from transcost.physics.loadflow.solve import OperatingPoint


class DcOutages:
    """Of hours with one topology."""

    def __init__(self, schedule: Schedule, point: OperatingPoint, routes: Routes, given: bool) -> None:
        self._schedule, self._point, self._routes = schedule, point, routes
        topology, grid = schedule.topology, schedule.topology.grid
        self._model = DcModel(topology, topology.all_but_one_per_island if given else None)
        self._along = (routes.summing() * (np.sign(grid.to_node - grid.from_node) * grid.is_ac)).tocsr()
        self._has_link = routes.total(~grid.is_ac) > 0

    def __call__(self, tracker: Tracker, wanted: Bools) -> Bools:
        """`wanted` is hours × the tracker's outages, the same in each hour. Returns those that have no solution."""
        point, routes, grid = self._point, self._routes, self._schedule.topology.grid
        transfers, along = np.zeros((len(tracker.outages), grid.nodes)), self._along[tracker.outages]
        for end, sign in enumerate((1, -1)):
            transfers[np.arange(len(transfers)), routes.ends[tracker.outages, end]] += sign
        factors = np.ascontiguousarray(self._model.flow_response_mw(transfers))
        elsewhere = 1 - (along * factors).sum(axis=1)
        solvable = wanted[0] & (np.abs(elsewhere) >= 1e-9)  # else the other paths' reactances cancel
        lost_mw = (along @ ((point.p_from_mw - point.p_to_mw) / 2).T).T
        has_link, hours = self._has_link[tracker.outages], np.arange(len(wanted))
        for index in np.flatnonzero(solvable & has_link).tolist():
            out = routes.branches(tracker.outages[index])
            change_mw = self._without_links(out[~grid.is_ac[out]])
            sent_mw = (lost_mw[:, index] + (along[[index]] @ change_mw.T)[0]) / elsewhere[index]
            change_mw += np.outer(sent_mw, factors[index])
            track_flows(routes.members, point.p_from_mw + change_mw, point.p_to_mw - change_mw, hours, index, tracker)
        plain, flows = np.flatnonzero(solvable & ~has_link), lane_array(2 * len(grid.branch_ids), dtype=np.float32)
        intact, sent = to_lanes(point.p_from_mw + 1j * point.p_to_mw), to_lanes(ratio(lost_mw, elsewhere))
        for group in zip(lane_rows(len(hours)), intact, sent, strict=True):
            _spread(routes.members, *group, factors, plain, flows, tracker)
        return wanted & ~solvable

    def _without_links(self, links: Ints) -> Floats:
        """hours × branches: the change of the flows when what the DC links carried stays at their ends."""
        schedule, point, grid = self._schedule, self._point, self._schedule.topology.grid
        left_mw = grid.at_nodes(point.p_from_mw[:, links], grid.from_node[links])
        left_mw += grid.at_nodes(point.p_to_mw[:, links], grid.to_node[links])
        if (shares := schedule.node_shares()) is not None:
            left_mw -= shares * schedule.topology.island_totals(left_mw)
        return self._model.flow_response_mw(left_mw)


@bare_kernel
def _spread(
    members: Members,
    hours: Ints,
    intact: LaneArray,
    sent: LaneArray,
    factors: Floats,
    indices: Ints,
    flows: LaneArray,
    tracker: Tracker,
) -> None:
    for index in indices:
        sent_mw = load(sent, index)
        for branch in range(factors.shape[1]):
            (from_mw, to_mw), change_mw = pair(intact, branch), sent_mw * factors[index, branch]
            set_pair(flows, branch, (from_mw + change_mw, to_mw - change_mw))
        track(members, flows, hours, index, tracker)
