"""One linearisation of an hour's load flow in the angles, with the voltage magnitudes held."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transcost.common.arrays import Bools, Complexes, Floats, sums_by
from transcost.physics.grid.topology import Topology


class Linearisation:
    def __init__(self, topology: Topology) -> None:
        grid = topology.grid
        self._topology, self._free = topology, topology.free_angle
        self._on = topology.ac_on & topology.live[grid.from_node]
        f, t = grid.from_node, grid.to_node
        # Where the slopes go in the free nodes' Jacobian. Building it each hour would cost more than its solve.
        row, column, place = np.concatenate([f, f, t, t]), np.concatenate([f, t, f, t]), np.cumsum(self._free) - 1
        self._inside, size = self._free[row] & self._free[column], int(self._free.sum())
        keys, self._entry = np.unique((place[column] * size + place[row])[self._inside], return_inverse=True)
        self._jacobian = sparse.csc_array((np.ones(len(keys)), np.divmod(keys, size or 1)[::-1]), shape=(size, size))
        self._at_held = np.flatnonzero(~self._free[f]), np.flatnonzero(~self._free[t])

    def _slopes_pu(self, voltage: Complexes | None) -> tuple[Floats, Floats]:
        """∂p_from/∂δ and ∂p_to/∂δ of each branch, with δ = θ_from − θ_to. Without voltages, by DC."""
        grid = self._topology.grid
        if voltage is None:
            return grid.susceptance_pu * self._on, -grid.susceptance_pu * self._on
        across = voltage[grid.from_node] * voltage[grid.to_node].conj() * self._on
        _, ft, tf, _ = grid.admittance_pu.T
        return -(across * ft.conj()).imag, -(across * tf).imag

    def response(self, voltage: Complexes | None, at_from: Bools, injection: Floats) -> tuple[Floats, Floats]:
        """S v and q · v for each column v of `injection` (nodes × cases). Raises RuntimeError if singular.

        S = ∂flow/∂θ × (∂P/∂θ)⁻¹, at the from end of the branches `at_from` and at the to end of the others.
        q_i = −∂P_slack/∂P_i. At a slack S is 0 and q is 1.
        """
        grid, free = self._topology.grid, self._free
        from_pu, to_pu = self._slopes_pu(voltage)
        angle = np.zeros(injection.shape)
        if free.any():
            entries = np.concatenate([from_pu, -from_pu, to_pu, -to_pu])
            self._jacobian.data[:] = sums_by(self._entry, entries[self._inside])
            angle[free] = splu(self._jacobian, permc_spec="NATURAL").solve(injection[free])
        across = angle[grid.from_node] - angle[grid.to_node]
        leaving = sum(
            (slope_pu[at, np.newaxis] * across[at]).sum(axis=0)
            for slope_pu, at in zip((from_pu, to_pu), self._at_held, strict=True)
        )
        return np.where(at_from, from_pu, to_pu)[:, np.newaxis] * across, injection[~free].sum(axis=0) - leaving
