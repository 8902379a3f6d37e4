"""Sums over rows of any length, in vector instructions. numba would add one number after the other."""

from transcost.common.arrays import Floats, Ints
from transcost.common.jit import inlined
from transcost.physics.loadflow.lanes import LANES, lane, load, store

GROUP = 4 * LANES  # sums run four abreast, so that none waits for the one before


@inlined
def dot(one: Floats, other: Floats) -> float:
    """Over the length of `one`."""
    total, whole = 0.0, len(one) // GROUP * GROUP
    if whole:
        a, b = load(one, 0) * load(other, 0), load(one, 1) * load(other, 1)
        c, d = load(one, 2) * load(other, 2), load(one, 3) * load(other, 3)
        for block in range(4, whole // LANES, 4):
            a, b = a + load(one, block) * load(other, block), b + load(one, block + 1) * load(other, block + 1)
            c, d = c + load(one, block + 2) * load(other, block + 2), d + load(one, block + 3) * load(other, block + 3)
        sums = (a + b) + (c + d)
        for index in range(LANES):
            total += lane(sums, index)
    for index in range(whole, len(one)):
        total += one[index] * other[index]
    return total


@inlined
def add_rows(matrix: Floats, rows: Ints, weights: Floats, count: int, total: Floats) -> None:
    """total += Σ weight × row, over the first `count` of `rows`"""
    whole = len(total) // GROUP * GROUP
    for block in range(0, whole // LANES, 4):
        a, b, c, d = load(total, block), load(total, block + 1), load(total, block + 2), load(total, block + 3)
        for index in range(count):
            row, weight = matrix[rows[index]], weights[index]
            a, b = a + load(row, block) * weight, b + load(row, block + 1) * weight
            c, d = c + load(row, block + 2) * weight, d + load(row, block + 3) * weight
        store(total, block, a)
        store(total, block + 1, b)
        store(total, block + 2, c)
        store(total, block + 3, d)
    for index in range(count):
        row, weight = matrix[rows[index]][whole:], weights[index]
        for column in range(len(row)):
            total[whole + column] += row[column] * weight
