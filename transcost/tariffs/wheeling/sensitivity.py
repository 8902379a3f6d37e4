"""One linearisation of an hour's load flow in the angles, with the voltage magnitudes held."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transcost.common.arrays import Bools, Complexes, Floats
from transcost.physics.grid.topology import Topology


class Linearisation:
    def __init__(self, topology: Topology) -> None:
        grid = topology.grid
        self._topology, self._free = topology, topology.free_angle
        self._on = topology.ac_on & topology.live[grid.from_node]
        f, t = grid.from_node, grid.to_node
        self._places = np.concatenate([f, f, t, t]), np.concatenate([f, t, f, t])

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
        entries = np.concatenate([from_pu, -from_pu, to_pu, -to_pu])
        jacobian = sparse.csc_array((entries, self._places), shape=(grid.nodes, grid.nodes))
        angle = np.zeros(injection.shape)
        if free.any():
            angle[free] = splu(jacobian[:, free][free], permc_spec="NATURAL").solve(injection[free])
        flows = np.where(at_from, from_pu, to_pu)[:, np.newaxis] * (angle[grid.from_node] - angle[grid.to_node])
        return flows, (injection - jacobian @ angle)[~free].sum(axis=0)
