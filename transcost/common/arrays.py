"""Names for the array types that numeric code passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Instants = NDArray[np.datetime64]  # UTC, in microseconds


def sums_by(index: Ints, values: Floats | Bools, length: int = 0) -> Floats:
    """The sum of the values at each index."""
    return np.bincount(index, values, length).astype(np.float64, copy=False)


def ratio(numerator: Floats | float, denominator: Floats | float) -> Floats:
    """numerator / denominator, and 0 where the denominator is 0."""
    top, bottom = np.broadcast_arrays(numerator, denominator)
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom != 0)


def equal_rows(matrix: Bools) -> list[Ints]:
    """The groups of equal rows, in order of first appearance."""
    groups: dict[bytes, list[int]] = {}
    for row, bits in enumerate(np.packbits(matrix, axis=1)):
        groups.setdefault(bits.tobytes(), []).append(row)
    return [np.array(rows) for rows in groups.values()]
