"""Where the admittance matrix and its LU factors have entries. One pattern serves every hour and outage."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from transcost.common.arrays import Ints

# Unsigned, so that kernels index without a test for negative numbers.
Indices = NDArray[np.uint32]


class Pattern(NamedTuple):
    """Nodes are numbered in elimination order. Blocks are stored as: diagonal, upper by row, lower by row."""

    y_start: Indices  # the admittance matrix as CSR, with its diagonal
    y_column: Indices
    y_block: Indices  # the block of each entry
    upper_start: Indices  # offsets among the blocks; a row's first column is its parent in the elimination tree
    lower_start: Indices
    column: Indices  # of each block
    mirror: Indices  # the block at the transposed place
    update: Indices  # for each pivot, each pair of its upper blocks in turn: the block that they change


def adjacency(nodes: int, from_node: Ints, to_node: Ints) -> sparse.csr_array:
    """The symmetric structure, diagonal included."""
    every = np.arange(nodes)
    rows, columns = np.concatenate([from_node, to_node, every]), np.concatenate([to_node, from_node, every])
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(nodes, nodes))
    matrix.sum_duplicates()
    return matrix


def elimination_order(nodes: int, from_node: Ints, to_node: Ints) -> Ints:
    """Each node's place in a minimum-degree order, which keeps the factors sparse."""
    structure = adjacency(nodes, from_node, to_node)
    dominant = (structure + sparse.diags_array(structure.sum(axis=1))).tocsc()
    factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.asarray(factors.perm_c, np.int64)


def area_order(nodes: int, from_node: Ints, to_node: Ints) -> Ints:
    """Each node's place in a walk of the elimination tree, whose subtrees are connected areas of the grid."""
    parent = [row[0] if len(row) else nodes for row in _filled_rows(adjacency(nodes, from_node, to_node))]
    tree = sparse.csr_array((np.ones(nodes), (parent, np.arange(nodes))), shape=(nodes + 1, nodes + 1))
    return np.argsort(depth_first_order(tree, nodes, return_predecessors=False))[:nodes]


def analyse(nodes: int, from_node: Ints, to_node: Ints) -> Pattern:
    structure = adjacency(nodes, from_node, to_node)
    later = _filled_rows(structure)
    counts = [len(row) for row in later]
    upper_row = np.repeat(np.arange(nodes), counts)
    upper_column = np.concatenate(later)
    by_lower_row = np.lexsort((upper_row, upper_column))
    row = np.concatenate([np.arange(nodes), upper_row, upper_column[by_lower_row]])
    column = np.concatenate([np.arange(nodes), upper_column, upper_row[by_lower_row]])
    keys = row * nodes + column
    by_key = np.argsort(keys)

    def block(rows: Ints, columns: Ints) -> Ints:
        return by_key[np.searchsorted(keys, rows * nodes + columns, sorter=by_key)]

    upper_start = nodes + np.concatenate([[0], np.cumsum(counts)])
    lower_counts = np.bincount(upper_column, minlength=nodes)
    parts = (
        structure.indptr,
        structure.indices,
        block(np.repeat(np.arange(nodes), np.diff(structure.indptr)), structure.indices),
        upper_start,
        upper_start[-1] + np.concatenate([[0], np.cumsum(lower_counts)]),
        column,
        block(column, row),
        block(
            np.repeat(upper_column, np.repeat(counts, counts)),
            np.concatenate([np.tile(r, len(r)) for r in later]),
        ),
    )
    return Pattern(*(part.astype(np.uint32) for part in parts))


def _filled_rows(structure: sparse.csr_array) -> list[Ints]:
    """For each node, the later nodes that it touches once the earlier ones are eliminated."""
    neighbours = np.split(structure.indices, structure.indptr[1:-1])
    later = [{other for other in row.tolist() if other > node} for node, row in enumerate(neighbours)]
    for row in later:
        if row:
            parent = min(row)
            later[parent] |= row - {parent}
    return [np.array(sorted(row), np.int64) for row in later]


def entries(pattern: Pattern, rows: Ints, columns: Ints) -> Ints:
    """The positions of (row, column) pairs in the admittance matrix's CSR data."""
    nodes = len(pattern.y_start) - 1
    keys = np.repeat(np.arange(nodes), np.diff(pattern.y_start)) * nodes + pattern.y_column
    return np.searchsorted(keys, rows * nodes + columns)
