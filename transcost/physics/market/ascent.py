"""An active-set solver for a market's few binding rows, which works on their multipliers.

    minimise Σ cost_u x_u + x_u² / (2 response_u),  0 ≤ x ≤ most,  with A x = target or A x ≥ target by row

Given multipliers y, margin = Aᵀ y − cost and x = clip(margin × response, 0, most).
So any y is a valid start, which is what lets an outage begin from the intact solution. The dual function is
concave and piecewise quadratic, with gradient target − A x. Each step is Newton's, or along a direction that
moves no free variable, and goes exactly to the highest point on its line.

Margins are updated and never recomputed: a flat offer's x is its margin times some 10⁷.
"""

from typing import NamedTuple

import numpy as np

from transcost.common.arrays import Floats, Ints
from transcost.common.jit import kernel

OPTIMAL, INFEASIBLE, GAVE_UP = 0, 1, 2
EQUALITY = -1
DEPENDENT_BELOW = 1e-9  # the rows' entries are around 1


class Program(NamedTuple):
    """Only the first so many rows are in use; the functions below are told how many."""

    matrix: Floats  # rows × variables
    target: Floats
    label: Ints  # of each row: EQUALITY, or the caller's name for an inequality
    multiplier: Floats
    response: Floats  # of each variable
    most: Floats
    margin: Floats
    x: Floats


@kernel
def ascend(program: Program, rows: int, tolerance: float, steps: int) -> tuple[int, int]:
    """Meet every row, but drop an inequality whose multiplier reaches 0. Returns a status and the rows."""
    for _ in range(steps):
        gradient = _gradient(program, rows)
        if _largest(gradient) <= tolerance:
            return OPTIMAL, rows
        direction, is_newton = _direction(program, gradient, tolerance / 2)
        change = _margin_change(program, direction)
        length, slope, blocking = np.inf, 0.0, -1
        for row in range(rows):
            slope += gradient[row] * direction[row]
            falls = program.label[row] != EQUALITY and direction[row] < 0
            if falls and program.multiplier[row] / -direction[row] < length:
                length, blocking = program.multiplier[row] / -direction[row], row
        size = _largest(direction)
        if not is_newton:
            for variable in range(len(change)):
                if _is_free(program, variable) or abs(change[variable]) < 1e-11 * size:
                    change[variable] = 0.0
        step = _highest_point(program, change, slope, min(0.1 * tolerance * size, 1e-3 * slope), length)
        if step == np.inf:
            return INFEASIBLE, rows
        _move(program, direction, change, step)
        if step == length:
            rows = _drop(program, rows, blocking)
    return GAVE_UP, rows


@kernel
def reprice(program: Program, rows: int, discount: Floats) -> None:
    """Lower the costs by `discount`, and move the multipliers so that the rows are still met."""
    gradient = _gradient(program, rows)
    for variable in range(len(discount)):
        if _is_free(program, variable):
            for row in range(rows):
                gradient[row] -= program.matrix[row, variable] * program.response[variable] * discount[variable]
    direction, _ = _direction(program, gradient, np.inf)
    for row in range(rows):
        if program.label[row] != EQUALITY:
            direction[row] = max(direction[row], -program.multiplier[row])
    change = _margin_change(program, direction)
    for variable in range(len(discount)):
        change[variable] += discount[variable]
    _move(program, direction, change, 1.0)


@kernel
def _largest(values: Floats) -> float:
    largest = 0.0
    for value in values:
        if not abs(value) <= largest:  # NaN must not pass for 0
            largest = abs(value) if value == value else np.inf
    return largest


@kernel
def _is_free(program: Program, variable: int) -> bool:
    return 0 < program.x[variable] < program.most[variable]


@kernel
def _gradient(program: Program, rows: int) -> Floats:
    """Also brings x up to date."""
    x, gradient = program.x, np.empty(rows)
    for variable in range(len(x)):
        x[variable] = min(max(program.margin[variable] * program.response[variable], 0.0), program.most[variable])
    for row in range(rows):
        missing = program.target[row]
        for variable in range(len(x)):
            missing -= program.matrix[row, variable] * x[variable]
        gradient[row] = missing
    return gradient


@kernel
def _margin_change(program: Program, direction: Floats) -> Floats:
    change = np.zeros(len(program.x))
    for row in range(len(direction)):
        for variable in range(len(change)):
            change[variable] += program.matrix[row, variable] * direction[row]
    return change


@kernel
def _move(program: Program, direction: Floats, change: Floats, step: float) -> None:
    for row in range(len(direction)):
        program.multiplier[row] += step * direction[row]
        if program.label[row] != EQUALITY:
            program.multiplier[row] = max(program.multiplier[row], 0.0)
    for variable in range(len(change)):
        program.margin[variable] += step * change[variable]


@kernel
def _drop(program: Program, rows: int, row: int) -> int:
    last = rows - 1
    for variable in range(len(program.x)):
        program.matrix[row, variable] = program.matrix[last, variable]
    program.target[row], program.label[row] = program.target[last], program.label[last]
    program.multiplier[row] = program.multiplier[last]
    return last


@kernel
def _direction(program: Program, gradient: Floats, negligible: float) -> tuple[Floats, bool]:
    """One that climbs without moving a free variable, if there is any. Else Newton's, (A R Aᵀ)⁻¹ gradient."""
    rows, free, count = len(gradient), np.empty(len(program.x), np.int64), 0
    for variable in range(len(free)):
        if _is_free(program, variable):
            free[count] = variable
            count += 1
    plain, weighted = np.empty((rows, count)), np.empty((rows, count))
    for column in range(count):
        weight = np.sqrt(program.response[free[column]])
        for row in range(rows):
            plain[row, column] = program.matrix[row, free[column]]
            weighted[row, column] = plain[row, column] * weight
    # The rank is judged without the responses, which span seven orders of magnitude.
    triangle, direction = _orthogonalise(plain, DEPENDENT_BELOW), np.zeros(rows)
    for row in range(rows):
        if triangle[row, row] == 0:
            for other in range(rows):
                direction[other] = -triangle[other, row]
            _substitute_back(triangle, direction)
            direction[row], slope = 1.0, 0.0
            for other in range(rows):
                slope += gradient[other] * direction[other]
            if abs(slope) > negligible:
                for other in range(rows):
                    direction[other] *= 1.0 if slope > 0 else -1.0
                return direction, False
            for column in range(count):
                weighted[row, column] = 0.0
    triangle = _orthogonalise(weighted, 0.0)
    for row in range(rows):
        rest = gradient[row]
        for other in range(row):
            rest -= triangle[other, row] * direction[other]
        direction[row] = rest / triangle[row, row] if triangle[row, row] else 0.0
    _substitute_back(triangle, direction)
    return direction, True


@kernel
def _orthogonalise(vectors: Floats, dependent_below: float) -> Floats:
    """Gram-Schmidt in place, twice for accuracy. Returns R of QR, with 0 on a dependent row's diagonal."""
    rows, columns = vectors.shape
    triangle = np.zeros((rows, rows))
    for row in range(rows):
        for _ in range(2):
            for other in range(row):
                overlap = 0.0
                for column in range(columns):
                    overlap += vectors[other, column] * vectors[row, column]
                for column in range(columns):
                    vectors[row, column] -= overlap * vectors[other, column]
                triangle[other, row] += overlap
        norm = 0.0
        for column in range(columns):
            norm += vectors[row, column] * vectors[row, column]
        norm = np.sqrt(norm)
        triangle[row, row] = norm if norm > dependent_below else 0.0
        for column in range(columns):
            vectors[row, column] *= 1 / norm if norm > dependent_below else 0.0
    return triangle


@kernel
def _substitute_back(triangle: Floats, values: Floats) -> None:
    for row in range(len(values) - 1, -1, -1):
        for other in range(row + 1, len(values)):
            values[row] -= triangle[row, other] * values[other]
        values[row] = values[row] / triangle[row, row] if triangle[row, row] else 0.0


@kernel
def _highest_point(program: Program, change: Floats, slope: float, level: float, longest: float) -> float:
    """The step, up to `longest`, at which the dual's slope has fallen to 0. Infinite if it never does.

    Each variable takes its part off the slope evenly between the steps at which it leaves one bound and
    reaches the other. The search bisects those corners for the first where the slope is below `level`.
    """
    size, moving = len(change), 0
    starts, ends, parts, corners = np.empty(size), np.empty(size), np.empty(size), np.empty(2 * size + 1)
    for variable in range(size):
        rate, x, most = change[variable], program.x[variable], program.most[variable]
        room = most - x if rate > 0 else x
        if rate != 0 and room > 0:
            empty = -program.margin[variable] / rate
            full = (most / program.response[variable] - program.margin[variable]) / rate
            starts[moving], ends[moving] = max(min(empty, full), 0.0), max(empty, full)
            parts[moving] = abs(rate) * room
            corners[2 * moving], corners[2 * moving + 1] = starts[moving], ends[moving]
            moving += 1
    corners[2 * moving] = longest
    count, low, high, low_slope, high_slope = 2 * moving + 1, 0.0, np.inf, slope, 0.0
    while True:
        inside = 0
        for index in range(count):
            if low < corners[index] < high and corners[index] <= longest:
                corners[inside] = corners[index]
                inside += 1
        count = inside
        if not count:
            break
        step, left = corners[count // 2], slope
        for index in range(moving):
            if step >= ends[index]:
                left -= parts[index]
            elif step > starts[index]:
                left -= parts[index] * (step - starts[index]) / (ends[index] - starts[index])
        if left > level:
            low, low_slope = step, left
        else:
            high, high_slope = step, left
    if high == np.inf:
        return longest
    return high if high_slope >= 0 else low + (high - low) * low_slope / (low_slope - high_slope)
