"""Sparse LU of a Jacobian of 2 × 2 blocks, one matrix per lane.

A vector has two rows per node, and `blocks` four per block. After `factorise`, a diagonal block holds its
pivot's inverse, an upper block is scaled by that inverse, and a lower block is unscaled.
The pivot order is fixed by the pattern, so all lanes take the same steps.
"""

from transcost.common.jit import bare_kernel, inlined
from transcost.physics.grid.pattern import Pattern
from transcost.physics.loadflow.lanes import LaneArray, Lanes, load, store

Pair = tuple[Lanes, Lanes]
Block = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def pair(array: LaneArray, index: int) -> Pair:
    return load(array, 2 * index), load(array, 2 * index + 1)


@inlined
def set_pair(array: LaneArray, index: int, value: Pair) -> None:
    store(array, 2 * index, value[0])
    store(array, 2 * index + 1, value[1])


@inlined
def block(array: LaneArray, index: int) -> Block:
    return pair(array, 2 * index) + pair(array, 2 * index + 1)


@inlined
def set_block(array: LaneArray, index: int, value: Block) -> None:
    set_pair(array, 2 * index, value[:2])
    set_pair(array, 2 * index + 1, value[2:])


@inlined
def apply(m: Block, x: Pair) -> Pair:
    return m[0] * x[0] + m[1] * x[1], m[2] * x[0] + m[3] * x[1]


@inlined
def less_applied(y: Pair, m: Block, x: Pair) -> Pair:
    """y − m x"""
    return y[0] - m[0] * x[0] - m[1] * x[1], y[1] - m[2] * x[0] - m[3] * x[1]


@inlined
def product(a: Block, b: Block) -> Block:
    left, right = apply(a, (b[0], b[2])), apply(a, (b[1], b[3]))
    return left[0], right[0], left[1], right[1]


@inlined
def less_product(c: Block, a: Block, b: Block) -> Block:
    """c − a b"""
    left, right = less_applied((c[0], c[2]), a, (b[0], b[2])), less_applied((c[1], c[3]), a, (b[1], b[3]))
    return left[0], right[0], left[1], right[1]


@inlined
def inverse(m: Block) -> Block:
    scale = 1.0 / (m[0] * m[3] - m[1] * m[2])
    return m[3] * scale, (0.0 - m[1]) * scale, (0.0 - m[2]) * scale, m[0] * scale


@bare_kernel
def factorise(pattern: Pattern, blocks: LaneArray) -> None:
    step = 0
    for node in range(len(pattern.y_start) - 1):
        pivot = inverse(block(blocks, node))
        set_block(blocks, node, pivot)
        first, end = pattern.upper_start[node], pattern.upper_start[node + 1]
        for upper in range(first, end):
            set_block(blocks, upper, product(pivot, block(blocks, upper)))
        for below in range(first, end):
            lower = block(blocks, pattern.mirror[below])
            for upper in range(first, end):
                target = pattern.update[step]
                set_block(blocks, target, less_product(block(blocks, target), lower, block(blocks, upper)))
                step += 1


@inlined
def forward_row(pattern: Pattern, blocks: LaneArray, vector: LaneArray, node: int, value: Pair) -> None:
    """One row of the forward substitution, whose right-hand side is `value`."""
    for lower in range(pattern.lower_start[node], pattern.lower_start[node + 1]):
        value = less_applied(value, block(blocks, lower), pair(vector, pattern.column[lower]))
    set_pair(vector, node, apply(block(blocks, node), value))


@inlined
def backward_row(pattern: Pattern, blocks: LaneArray, vector: LaneArray, node: int) -> Pair:
    value = pair(vector, node)
    for upper in range(pattern.upper_start[node], pattern.upper_start[node + 1]):
        value = less_applied(value, block(blocks, upper), pair(vector, pattern.column[upper]))
    set_pair(vector, node, value)
    return value


@bare_kernel
def solve(pattern: Pattern, blocks: LaneArray, vector: LaneArray) -> None:
    nodes = len(pattern.y_start) - 1
    for node in range(nodes):
        forward_row(pattern, blocks, vector, node, pair(vector, node))
    for node in range(nodes - 1, -1, -1):
        backward_row(pattern, blocks, vector, node)
