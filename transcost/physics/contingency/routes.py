"""Routes: the parallel branches between two nodes, which go out together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transcost.common.arrays import Bools, Floats, Ints, sums_by
from transcost.physics.grid.connectivity import bridges
from transcost.physics.grid.model import Grid
from transcost.physics.grid.topology import Topology
from transcost.physics.loadflow.schedule import Schedule


class Members(NamedTuple):
    """Each route's branches, as CSR."""

    start: Ints
    branch: Ints
    reversed: Ints  # of each member: 1 if it runs from the route's second node to its first


@dataclass(frozen=True, eq=False)
class Routes:
    """In the order of their first branches."""

    of_branch: Ints
    ends: Ints  # routes × 2, the lower node first
    members: Members

    def __len__(self) -> int:
        return len(self.ends)

    def branches(self, route: int) -> Ints:
        return self.members.branch[self.members.start[route] : self.members.start[route + 1]]

    def first_among(self, preferred: Bools) -> Ints:
        """Each route's first branch that is `preferred`, or its first of all."""
        return np.lexsort((~preferred, self.of_branch))[self.members.start[:-1]]

    def total(self, of_branches: Floats | Bools) -> Floats:
        return sums_by(self.of_branch, of_branches, len(self))

    def summing(self) -> sparse.csr_array:
        """routes × branches"""
        return sparse.csr_array((np.ones(len(self.of_branch)), self.members.branch, self.members.start))

    def sending_mw(self, p_from_mw: Floats, p_to_mw: Floats) -> Floats:
        """hours × branches → hours × routes: the larger of what enters at its two ends."""
        start, branch, backward = self.members
        near = np.where(backward, p_to_mw[:, branch], p_from_mw[:, branch])
        far = np.where(backward, p_from_mw[:, branch], p_to_mw[:, branch])
        return np.maximum(np.maximum(*(np.add.reduceat(end, start[:-1], axis=1) for end in (near, far))), 0)

    def splitting(self, topology: Topology) -> Bools:
        """The routes whose outage would split a synchronous island, or the grid as a whole."""
        has_ac, is_on = self.total(topology.ac_on) > 0, self.total(topology.branch_on) > 0
        splits = np.zeros(len(self), bool)
        for present in (has_ac,) if (has_ac == is_on).all() else (has_ac, is_on):
            splits[present] |= bridges(topology.grid.nodes, *self.ends[present].T)
        return splits

    def on_and_splitting(self, schedule: Schedule) -> tuple[Bools, Bools]:
        """hours × routes, twice."""
        is_on, splits = np.empty((2, len(schedule.p_mw), len(self)), bool)
        for rows, alike in schedule.by_topology():
            is_on[rows], splits[rows] = self.total(alike.topology.branch_on) > 0, self.splitting(alike.topology)
        return is_on, splits


def find_routes(grid: Grid) -> Routes:
    ends = np.sort(np.stack([grid.from_node, grid.to_node], axis=1), axis=1)
    _, first, pair = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    first_branch, of_branch = np.unique(first[pair], return_inverse=True)
    branch = np.argsort(of_branch, kind="stable")
    start = np.concatenate([[0], np.cumsum(np.bincount(of_branch))])
    members = Members(start, branch, (grid.from_node > grid.to_node)[branch].astype(np.int64))
    return Routes(of_branch, ends[first_branch], members)
