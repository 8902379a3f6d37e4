"""The grid with one set of branches and users in service."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from transcost.common.arrays import Bools, Complexes, Floats, Ints
from transcost.physics.grid.connectivity import components
from transcost.physics.grid.model import Grid
from transcost.physics.grid.pattern import entries


def islands(grid: Grid, joins: Bools) -> Ints:
    return components(grid.nodes, grid.from_node[joins], grid.to_node[joins])


@dataclass(frozen=True, eq=False)
class Topology:
    grid: Grid
    branch_on: Bools
    user_on: Bools

    def without(self, branches: Ints) -> "Topology":
        branch_on = self.branch_on.copy()
        branch_on[branches] = False
        return replace(self, branch_on=branch_on)

    @cached_property
    def ac_on(self) -> Bools:
        return self.branch_on & self.grid.is_ac

    @property
    def link_on(self) -> Bools:
        return self.branch_on[self.grid.links.branch]

    @cached_property
    def slacks(self) -> Ints:
        """The slack users in service."""
        return np.flatnonzero(self.grid.is_slack & self.user_on)

    @cached_property
    def island(self) -> Ints:
        """Each node's synchronous island. DC links join none."""
        return islands(self.grid, self.ac_on)

    @cached_property
    def live(self) -> Bools:
        """Nodes whose island has a slack. The others have no voltage."""
        return np.isin(self.island, self.island[self.grid.user_node[self.slacks]])

    @cached_property
    def free_angle(self) -> Bools:
        free = self.live.copy()
        free[self.grid.user_node[self.slacks]] = False
        return free

    @cached_property
    def all_but_one_per_island(self) -> Bools:
        """The free angles of a model that has no slacks, and balances each island by other means."""
        free = np.ones(self.grid.nodes, bool)
        free[np.unique(self.island, return_index=True)[1]] = False
        return free

    @cached_property
    def held_angle_rad(self) -> Floats:
        angle = np.zeros(self.grid.nodes)
        angle[self.grid.user_node[self.slacks]] = self.grid.angle_rad[self.slacks]
        return angle

    @cached_property
    def holds_voltage(self) -> Bools:
        """Of each user."""
        return self.user_on & ~np.isnan(self.grid.v_pu)

    @cached_property
    def link_holds_voltage(self) -> Bools:
        """links × 2."""
        return self.link_on[:, np.newaxis] & ~np.isnan(self.grid.links.v_pu)

    @cached_property
    def held_v_pu(self) -> Floats:
        """Each node's set voltage: NaN if it is free, 0 if it is dead, 1 at a slack that names none."""
        grid = self.grid
        held = np.where(self.free_angle, np.nan, 1.0)
        held[grid.links.node[self.link_holds_voltage]] = grid.links.v_pu[self.link_holds_voltage]
        held[grid.user_node[self.holds_voltage]] = grid.v_pu[self.holds_voltage]
        return np.where(self.live, held, 0.0)

    @cached_property
    def admittance_pu(self) -> Complexes:
        """The data of the admittance matrix, in the grid's pattern."""
        grid, every = self.grid, np.arange(self.grid.nodes)
        data = np.zeros(len(grid.pattern.y_column), complex)
        np.add.at(data, grid.branch_entries[self.ac_on], grid.admittance_pu[self.ac_on])
        data[entries(grid.pattern, every, every)] += grid.shunt_pu
        return data

    @cached_property
    def admittance_matrix(self) -> sparse.csr_array:
        pattern, nodes = self.grid.pattern, self.grid.nodes
        structure = (pattern.y_column.astype(np.int32), pattern.y_start.astype(np.int32))
        return sparse.csr_array((self.admittance_pu, *structure), shape=(nodes, nodes))

    def island_totals(self, values: Floats) -> Floats:
        """hours × nodes → hours × nodes: the sum over each node's island."""
        return self.grid.at_nodes(values, self.island)[:, self.island]
