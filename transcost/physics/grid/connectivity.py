"""Which nodes hang together, and by which edges alone. Compiled, because a month can have hundreds of topologies."""

import numpy as np

from transcost.common.arrays import Bools, Ints
from transcost.common.jit import bare_kernel


def components(nodes: int, start: Ints, end: Ints) -> Ints:
    """Each node's component, numbered in the order of their first nodes."""
    return _search(nodes, start, end)[0]


def bridges(nodes: int, start: Ints, end: Ints) -> Bools:
    """The edges that lie on no cycle."""
    return _search(nodes, start, end)[1]


def _search(nodes: int, start: Ints, end: Ints) -> tuple[Ints, Bools]:
    # Edge e is the arcs 2 e and 2 e + 1, which leave its two ends.
    tail = np.stack([start, end], axis=1).astype(np.int64, copy=False).ravel()
    component, is_bridge = np.empty(nodes, np.int64), np.zeros(len(start), bool)
    _depth_first(tail, np.empty_like(tail), np.full((4, nodes), -1, np.int64), component, is_bridge)
    return component, is_bridge


@bare_kernel
def _depth_first(tail: Ints, next_arc: Ints, scratch: Ints, component: Ints, is_bridge: Bools) -> None:
    """A bridge is an edge of the search tree below which nothing links back above."""
    untried, entered_by, depth, highest = scratch[0], scratch[1], scratch[2], scratch[3]
    for arc in range(len(tail)):
        next_arc[arc], untried[tail[arc]] = untried[tail[arc]], arc
    found = 0
    for root in range(len(component)):
        if depth[root] >= 0:
            continue
        node = root
        depth[node], highest[node], component[node] = 0, 0, found
        while node != root or untried[node] >= 0:
            arc = untried[node]
            if arc < 0:
                parent = tail[entered_by[node]]
                is_bridge[entered_by[node] // 2] = highest[node] == depth[node]
                highest[parent] = min(highest[parent], highest[node])
                node = parent
                continue
            untried[node], other = next_arc[arc], tail[arc ^ 1]
            if depth[other] < 0:
                depth[other] = highest[other] = depth[node] + 1
                entered_by[other], component[other] = arc, found
                node = other
            elif arc ^ 1 != entered_by[node]:
                highest[node] = min(highest[node], depth[other])
        found += 1
