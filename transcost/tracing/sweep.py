"""Carrying injections down an hour's flow graph. A sweep visits only the nodes that its power reaches."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from transcost.arrays import Floats, Ints
from transcost.jit import inlined, kernel
from transcost.tracing.graph import FlowGraph, Places

Marks = NDArray[np.int64]  # a bit for each place that holds power


@inlined
def _mark(marks: Marks, place: int) -> None:
    marks[place >> 6] |= 1 << (place & 63)


@inlined
def _circulate(factors: Floats, offset: int, first: int, size: int, mix_mw: Floats) -> None:
    """Turn what enters a loop into what passes through each of its nodes."""
    for row in range(size):
        for column in range(row):
            mix_mw[first + row] -= factors[offset + row * size + column] * mix_mw[first + column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            mix_mw[first + row] -= factors[offset + row * size + column] * mix_mw[first + column]
        mix_mw[first + row] /= factors[offset + row * size + row]


@inlined
def _sweep(
    graph: FlowGraph, hour: int, mix_mw: Floats, marks: Marks, gross_mw: Floats, toll: Floats
) -> float:
    """Add each branch's part of `mix_mw` to `gross_mw`, leaving `mix_mw` and `marks` empty.

    Returns the sum of gross flow × `toll` over the branches.
    """
    paid = 0.0
    for word in range(len(marks)):
        while marks[word]:
            first = np.int64(graph.loop_first[hour, word * 64 + trailing_zeros(marks[word])])
            size = np.int64(graph.loop_size[hour, first])
            if size:
                _circulate(graph.loop_factors, graph.loop_offset[hour, first], first, size, mix_mw)
            end = first + max(size, 1)
            for place in range(first, end):
                for edge in range(graph.edge_start[hour, place], graph.edge_start[hour, place + 1]):
                    flow_mw = mix_mw[place] * graph.edge_ratio[hour, edge]
                    branch, target = graph.edge_branch[hour, edge], graph.edge_target[hour, edge]
                    gross_mw[branch] += flow_mw
                    paid += flow_mw * toll[branch]
                    if target >= end:
                        mix_mw[target] += flow_mw
                        _mark(marks, target)
                mix_mw[place] = 0.0
                marks[place >> 6] &= ~(1 << (place & 63))
    return paid


@kernel
def gross_flows(graph: FlowGraph, supply_mw: Floats) -> Floats:
    """hours × nodes → hours × branches: the gross flow of all users together."""
    hours, nodes = supply_mw.shape
    gross_mw = np.zeros(graph.edge_ratio.shape)
    mix_mw, marks, no_toll = np.zeros(nodes), np.zeros(nodes // 64 + 1, np.int64), np.zeros(gross_mw.shape[1])
    for hour in range(hours):
        for node in range(nodes):
            mix_mw[graph.place[hour, node]] = supply_mw[hour, node]
            _mark(marks, node)
        _sweep(graph, hour, mix_mw, marks, gross_mw[hour], no_toll)
    return gross_mw


@kernel
def user_flows(
    graph: FlowGraph, user_node: Ints, energy_mwh: Floats, toll: Floats
) -> tuple[Floats, Places, Ints, Floats]:
    """Each user's gross energy on each branch over all hours, as CSC (data, branches, starts), and its toll.

    `energy_mwh` is users × hours; `toll` is hours × branches, per MWh of gross flow.
    """
    (users, hours), nodes, branches = energy_mwh.shape, graph.place.shape[1], toll.shape[1]
    mix_mwh, marks, gross_mwh = np.zeros(nodes), np.zeros(nodes // 64 + 1, np.int64), np.zeros(branches)
    data, rows = np.zeros(branches), np.zeros(branches, np.int32)
    start, paid = np.zeros(users + 1, np.int64), np.zeros(users)
    count = 0
    for user in range(users):
        active = False
        for hour in range(hours):
            if energy_mwh[user, hour] > 0:
                place = graph.place[hour, user_node[user]]
                mix_mwh[place] = energy_mwh[user, hour]
                _mark(marks, place)
                paid[user] += _sweep(graph, hour, mix_mwh, marks, gross_mwh, toll[hour])
                active = True
        if count + branches > len(data):
            data, rows = np.concatenate((data, data)), np.concatenate((rows, rows))
        for branch in range(branches if active else 0):
            if gross_mwh[branch] > 0:
                data[count], rows[count] = gross_mwh[branch], branch
                gross_mwh[branch] = 0.0
                count += 1
        start[user + 1] = count
    return data[:count].copy(), rows[:count].copy(), start, paid
