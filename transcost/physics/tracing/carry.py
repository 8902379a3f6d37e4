"""Carrying any figures along an hour's flow graph, for all its nodes at once.

With R[i, j] the sum of r over the branches j→i, power goes down as (I − R)⁻¹ and prices come up as (I − Rᵀ)⁻¹.
"""

import numpy as np

from transcost.common.arrays import Floats
from transcost.common.jit import inlined, kernel
from transcost.physics.tracing.graph import FlowGraph


@inlined
def _add(values: Floats, place: int, factor: float, other: int) -> None:
    for column in range(values.shape[1]):
        values[place, column] += factor * values[other, column]


@inlined
def _divide(values: Floats, place: int, divisor: float) -> None:
    for column in range(values.shape[1]):
        values[place, column] /= divisor


@kernel
def carry_down(graph: FlowGraph, hour: int, values: Floats) -> None:
    """places × figures, in place: what enters at each place becomes what passes through it."""
    start, target, ratio = graph.edge_start[hour], graph.edge_target[hour], graph.edge_ratio[hour]
    first = 0
    while first < len(values):
        size, lu = graph.loop_size[hour, first], graph.loop_factors[graph.loop_offset[hour, first] :]
        for row in range(size):
            for column in range(row):
                _add(values, first + row, -lu[row * size + column], first + column)
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                _add(values, first + row, -lu[row * size + column], first + column)
            _divide(values, first + row, lu[row * size + row])
        end = first + max(size, 1)
        for place in range(first, end):
            for edge in range(start[place], start[place + 1]):
                if target[edge] >= end:
                    _add(values, target[edge], ratio[edge], place)
        first = end


@kernel
def carry_up(graph: FlowGraph, hour: int, values: Floats) -> None:
    """places × figures, in place: a figure per MW at each place becomes the sum that 1 MW from there meets."""
    start, target, ratio = graph.edge_start[hour], graph.edge_target[hour], graph.edge_ratio[hour]
    end = len(values)
    while end > 0:
        first = graph.loop_first[hour, end - 1]
        size, lu = graph.loop_size[hour, first], graph.loop_factors[graph.loop_offset[hour, first] :]
        for place in range(first, end):
            for edge in range(start[place], start[place + 1]):
                if target[edge] >= end:
                    _add(values, place, ratio[edge], target[edge])
        for row in range(size):
            for column in range(row):
                _add(values, first + row, -lu[column * size + row], first + column)
            _divide(values, first + row, lu[row * size + row])
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                _add(values, first + row, -lu[column * size + row], first + column)
        end = first


@kernel
def tolls_from(graph: FlowGraph, toll: Floats) -> Floats:
    """branches → hours × nodes: Σ toll × the gross flow of 1 MW that is injected at the node."""
    hours, nodes = graph.place.shape
    paid, at_place = np.zeros((hours, nodes)), np.zeros((nodes, 1))
    for hour in range(hours):
        for place in range(nodes):
            at_place[place, 0] = 0.0
            for edge in range(graph.edge_start[hour, place], graph.edge_start[hour, place + 1]):
                at_place[place, 0] += graph.edge_ratio[hour, edge] * toll[graph.edge_branch[hour, edge]]
        carry_up(graph, hour, at_place)
        for node in range(nodes):
            paid[hour, node] = at_place[graph.place[hour, node], 0]
    return paid
