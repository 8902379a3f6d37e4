"""Each hour's flow as a directed graph, ordered so that one sweep carries power from sources to sinks.

With P_j the power that arrives at or is injected at node j, a branch that leaves j takes the part
r = sending-end MW / P_j of whatever is at j. Nodes among which flow circles form a loop; they stand side
by side in the order, and the loop's equations (I − R) x = inflow are factorised once per hour.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transcost.common.arrays import Bools, Floats, Ints
from transcost.common.jit import kernel

Places = NDArray[np.int32]

# Below this at either end, solver noise would decide who pays.
CARRIES_ABOVE_MW = 0.005
# A loop whose pivot is this small loses nothing but its losses, and its gross flows are unbounded.
_CLOSED_LOOP_PIVOT = 1e-6


class FlowGraph(NamedTuple):
    """Every array's first dimension is the hour. A place is a node's position in the hour's order."""

    place: Places  # of each node
    edge_start: Places  # the edges that leave each place, as CSR
    edge_branch: Places
    edge_target: Places  # a place
    edge_ratio: Floats
    loop_first: Places  # for each place, the first place of its loop
    loop_size: Places  # at a loop's first place; 0 where nothing circles
    loop_offset: Ints  # likewise, into loop_factors
    closed_loop: Bools  # whether the hour has a loop that was traced on net flows
    loop_factors: Floats  # all hours' dense LU factors, one after another


@kernel
def build_graph(from_node: Ints, to_node: Ints, p_from_mw: Floats, p_to_mw: Floats, supply_mw: Floats) -> FlowGraph:
    """Flows are hours × branches, into the branch; `supply_mw` is hours × nodes."""
    hours, nodes = supply_mw.shape
    branches = len(from_node)
    place = np.zeros((hours, nodes), np.int32)
    edge_start = np.zeros((hours, nodes + 1), np.int32)
    edge_branch = np.zeros((hours, branches), np.int32)
    edge_target = np.zeros((hours, branches), np.int32)
    edge_ratio = np.zeros((hours, branches))
    loop_first = np.zeros((hours, nodes), np.int32)
    loop_size = np.zeros((hours, nodes), np.int32)
    loop_offset = np.zeros((hours, nodes), np.int64)
    closed_loop = np.zeros(hours, np.bool_)
    factors, used = np.zeros(64), 0
    source, sink = np.zeros(branches, np.int32), np.zeros(branches, np.int32)
    sent, received = np.zeros(branches), np.zeros(branches)

    for hour in range(hours):
        through, leaving = supply_mw[hour].copy(), np.zeros(nodes)
        for branch in range(branches):
            a, b = p_from_mw[hour, branch], p_to_mw[hour, branch]
            sent[branch], received[branch] = max(a, b), -min(a, b)
            source[branch] = -1
            if min(sent[branch], received[branch]) > CARRIES_ABOVE_MW:
                source[branch] = from_node[branch] if a > b else to_node[branch]
                sink[branch] = to_node[branch] if a > b else from_node[branch]
                through[sink[branch]] += received[branch]
                leaving[source[branch]] += sent[branch]
        start, outgoing = _group_by(source, nodes)
        order = _order(start, outgoing, sink, place[hour], loop_first[hour], loop_size[hour])

        edge = 0
        for position in range(nodes):
            node = order[position]
            for index in range(start[node], start[node + 1]):
                branch = outgoing[index]
                edge_branch[hour, edge], edge_target[hour, edge] = branch, place[hour, sink[branch]]
                edge_ratio[hour, edge] = sent[branch] / through[node] if through[node] > 0 else 0.0
                if sink[branch] == node and loop_first[hour, position] == position:
                    loop_size[hour, position] = max(1, loop_size[hour, position])
                edge += 1
            edge_start[hour, position + 1] = edge

        for first in range(nodes):
            size = loop_size[hour, first]
            if size == 0:
                continue
            if used + size * size > len(factors):
                factors = np.concatenate((factors, np.zeros(used + size * size)))
            matrix = factors[used : used + size * size]
            loop_offset[hour, first] = used
            used += size * size
            if _factorise(edge_start[hour], edge_target[hour], edge_ratio[hour], first, size, matrix):
                continue
            # Net flows shrink on each round, so they always have a solution.
            closed_loop[hour] = True
            for edge in range(edge_start[hour, first], edge_start[hour, first + size]):
                branch = edge_branch[hour, edge]
                if edge_target[hour, edge] < first + size:
                    edge_ratio[hour, edge] = received[branch] / max(through[source[branch]], leaving[source[branch]])
            if not _factorise(edge_start[hour], edge_target[hour], edge_ratio[hour], first, size, matrix):
                # Nothing enters this loop, so there is nothing to carry round.
                edge_ratio[hour, edge_start[hour, first] : edge_start[hour, first + size]] = 0.0
                _factorise(edge_start[hour], edge_target[hour], edge_ratio[hour], first, size, matrix)
    return FlowGraph(
        place,
        edge_start,
        edge_branch,
        edge_target,
        edge_ratio,
        loop_first,
        loop_size,
        loop_offset,
        closed_loop,
        factors,
    )


@kernel
def _group_by(source: Places, nodes: int) -> tuple[Places, Places]:
    """The branches that leave each node, as CSR. A source of −1 is a branch that carries nothing."""
    start = np.zeros(nodes + 2, np.int32)
    for node in source:
        if node >= 0:
            start[node + 2] += 1
    for node in range(nodes):
        start[node + 2] += start[node + 1]
    outgoing = np.zeros(len(source), np.int32)
    for branch in range(len(source)):
        if source[branch] >= 0:
            outgoing[start[source[branch] + 1]] = branch
            start[source[branch] + 1] += 1
    return start, outgoing


@kernel
def _order(
    start: Places, outgoing: Places, sink: Places, place: Places, loop_first: Places, loop_size: Places
) -> Places:
    """The nodes from upstream to downstream, by Tarjan's algorithm, which finishes loops last to first."""
    nodes = len(place)
    order, waiting, path = np.zeros(nodes, np.int32), np.zeros(nodes, np.int32), np.zeros(nodes, np.int32)
    visit, lowest = np.zeros(nodes, np.int32), np.zeros(nodes, np.int32)
    next_edge = start.copy()
    visits, waiting_count, unplaced = 0, 0, nodes
    for root in range(nodes):
        depth = -1 if visit[root] else 0
        path[0] = root
        while depth >= 0:
            node = path[depth]
            if visit[node] == 0:
                visits += 1
                visit[node] = lowest[node] = visits
                waiting[waiting_count] = node
                waiting_count += 1
            if next_edge[node] < start[node + 1]:
                other = sink[outgoing[next_edge[node]]]
                if visit[other] == 0:
                    depth += 1
                    path[depth] = other
                else:
                    lowest[node] = min(lowest[node], lowest[other])
                    next_edge[node] += 1
                continue
            depth -= 1
            if lowest[node] == visit[node]:
                end, member = unplaced, -1
                while member != node:
                    waiting_count -= 1
                    unplaced -= 1
                    member = waiting[waiting_count]
                    order[unplaced], place[member] = member, unplaced
                    lowest[member] = nodes + 1
                loop_first[unplaced:end] = unplaced
                loop_size[unplaced] = end - unplaced if end - unplaced > 1 else 0
    return order


@kernel
def _factorise(edge_start: Places, target: Places, ratio: Floats, first: int, size: int, matrix: Floats) -> bool:
    """LU of a loop's I − R, by rows. It needs no pivoting while the loop leaks; False if it does not."""
    matrix[:] = 0.0
    for column in range(size):
        matrix[column * size + column] += 1.0
        for edge in range(edge_start[first + column], edge_start[first + column + 1]):
            if target[edge] < first + size:
                matrix[(target[edge] - first) * size + column] -= ratio[edge]
    for pivot in range(size):
        if matrix[pivot * size + pivot] < _CLOSED_LOOP_PIVOT:
            return False
        for row in range(pivot + 1, size):
            if matrix[row * size + pivot] != 0:
                factor = matrix[row * size + pivot] / matrix[pivot * size + pivot]
                matrix[row * size + pivot] = factor
                for column in range(pivot + 1, size):
                    matrix[row * size + column] -= factor * matrix[pivot * size + column]
    return True
