"""The lossless DC model: flow = (θ_from − θ_to − shift) × susceptance."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transcost.common.arrays import Bools, Floats
from transcost.common.problems import InputError, Problem
from transcost.physics.grid.topology import Topology


class DcModel:
    """One topology, factorised once. By default the slacks hold their angles and dead nodes carry nothing."""

    def __init__(
        self, topology: Topology, free_angle: Bools | None = None, susceptance_pu: Floats | None = None
    ) -> None:
        grid = topology.grid
        if susceptance_pu is None:
            susceptance_pu = grid.susceptance_pu
        in_use = topology.ac_on if free_angle is not None else topology.ac_on & topology.live[grid.from_node]
        self.topology = topology
        self.free = topology.free_angle if free_angle is None else free_angle
        self.mw_per_rad = susceptance_pu * in_use * grid.base_mva
        rows = np.tile(np.arange(len(in_use)), 2)
        signs = np.repeat([1.0, -1.0], len(in_use))
        ends = np.concatenate([grid.from_node, grid.to_node])
        self.incidence = sparse.csr_array((signs, (rows, ends)), shape=(len(in_use), grid.nodes))
        self.matrix = (self.incidence.T @ sparse.diags_array(self.mw_per_rad) @ self.incidence).tocsr()
        try:
            self._factors = splu(self.matrix[self.free][:, self.free].tocsc(), permc_spec="NATURAL")
        except RuntimeError:
            cause = "the branches' reactances cancel out, so their flows are undetermined"
            raise InputError(Problem(cause, "Check the negative values", column="x_pu")) from None

    def response(self, injection_mw: Floats) -> Floats:
        """cases × nodes → the change of the angles, with the held ones unmoved."""
        angle = np.zeros(injection_mw.shape)
        angle[:, self.free] = self._factors.solve(injection_mw[:, self.free].T).T
        return angle

    def flow_response_mw(self, injection_mw: Floats) -> Floats:
        """cases × nodes → cases × branches: the change of the flows."""
        return (self.incidence @ self.response(injection_mw).T).T * self.mw_per_rad

    def angles_rad(self, injection_mw: Floats) -> Floats:
        """hours × nodes → hours × nodes"""
        held = np.where(self.free, 0.0, self.topology.held_angle_rad)
        shifters_mw = self.incidence.T @ (self.mw_per_rad * self.topology.grid.shift_rad)
        return held + self.response(injection_mw + shifters_mw - self.matrix @ held)

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """hours × nodes → hours × branches, into the from end."""
        across = (self.incidence @ self.angles_rad(injection_mw).T).T
        return np.ascontiguousarray((across - self.topology.grid.shift_rad) * self.mw_per_rad)
