"""Routes: the parallel branches between two nodes, which go out together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transcost.common.arrays import Bools, Floats, Ints, sums_by
from transcost.physics.grid.model import Grid
from transcost.physics.grid.topology import Topology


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
        nodes = topology.grid.nodes
        splits = _bridges(nodes, self.ends, has_ac)
        return splits if (has_ac == is_on).all() else splits | _bridges(nodes, self.ends, is_on)


def find_routes(grid: Grid) -> Routes:
    ends = np.sort(np.stack([grid.from_node, grid.to_node], axis=1), axis=1)
    _, first, pair = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    first_branch, of_branch = np.unique(first[pair], return_inverse=True)
    branch = np.argsort(of_branch, kind="stable")
    start = np.concatenate([[0], np.cumsum(np.bincount(of_branch))])
    members = Members(start, branch, (grid.from_node > grid.to_node)[branch].astype(np.int64))
    return Routes(of_branch, ends[first_branch], members)


def _bridges(nodes: int, ends: Ints, present: Bools) -> Bools:
    """The edges that lie on no cycle: those of a depth-first tree below which nothing links back above."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(nodes)]
    for edge, (a, b) in zip(np.flatnonzero(present).tolist(), ends[present].tolist(), strict=True):
        neighbours[a].append((b, edge))
        neighbours[b].append((a, edge))
    depth, highest = [0] * nodes, [0] * nodes
    is_bridge = np.zeros(len(ends), bool)
    for root in range(nodes):
        path = [] if depth[root] else [(root, -1)]
        while path:
            node, via = path[-1]
            if not depth[node]:
                depth[node] = highest[node] = len(path)
            if neighbours[node]:
                other, edge = neighbours[node].pop()
                if not depth[other]:
                    path.append((other, edge))
                elif edge != via:
                    highest[node] = min(highest[node], depth[other])
                continue
            path.pop()
            if path:
                is_bridge[via] = highest[node] == depth[node]
                highest[path[-1][0]] = min(highest[path[-1][0]], highest[node])
    return is_bridge
