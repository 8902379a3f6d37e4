"""Bialek's proportional sharing, upstream for those who inject and downstream for those who withdraw."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy import sparse

from transcost.common.arrays import Bools, Floats, ratio
from transcost.physics.grid.model import Grid
from transcost.physics.loadflow.solve import OperatingPoint
from transcost.physics.tracing.graph import build_graph
from transcost.physics.tracing.sweep import gross_flows, user_flows


class Side(StrEnum):
    INJECTION = "injection"
    WITHDRAWAL = "withdrawal"

    @property
    def sign(self) -> float:
        """Downstream tracing is upstream tracing with every injection and flow negated."""
        return 1.0 if self is Side.INJECTION else -1.0

    def power_mw(self, injected_mw: Floats) -> Floats:
        return np.maximum(self.sign * injected_mw, 0)

    def share(self, generator_share: float) -> float:
        return generator_share if self is Side.INJECTION else 1 - generator_share


@dataclass(frozen=True, eq=False)
class Traced:
    """One side's use of the grid over some hours."""

    usage_mwh: sparse.csc_array  # branches × users, gross
    loss_mwh: Floats  # each user's part of all branches' losses, if this side bore them all

    def merge(self, other: "Traced") -> "Traced":
        return Traced(self.usage_mwh + other.usage_mwh, self.loss_mwh + other.loss_mwh)


def traced_mw(grid: Grid, p_mw: Floats, side: Side, net_at_bus: bool) -> Floats:
    """hours × users: the power on that side, less what `net_at_bus` sets against the other side at its bus."""
    own_mw = side.power_mw(p_mw)
    if not net_at_bus:
        return own_mw
    return own_mw * ratio(side.power_mw(grid.at_nodes(p_mw)), grid.at_nodes(own_mw))[:, grid.user_node]


class Tracer:
    """One side of a batch of hours."""

    def __init__(self, grid: Grid, point: OperatingPoint, side: Side, net_at_bus: bool) -> None:
        self._grid, self._point = grid, point
        self._own_mw = side.power_mw(point.p_mw)
        self._traced_mw = traced_mw(grid, point.p_mw, side, net_at_bus) if net_at_bus else self._own_mw
        supply_mw = grid.at_nodes(self._traced_mw)
        flows = side.sign * point.p_from_mw, side.sign * point.p_to_mw
        self._graph = build_graph(grid.from_node, grid.to_node, *flows, supply_mw)
        self.gross_mw = gross_flows(self._graph, supply_mw)  # hours × branches

    @property
    def closed_loop(self) -> Bools:
        """The hours in which flow circles with no way out, and is traced net of its losses."""
        return self._graph.closed_loop

    def by_user(self, duration_h: Floats) -> Traced:
        """Sums over the hours, each of which lasts `duration_h`. Untraced branches' losses go by MW."""
        loss_mw = self._point.p_from_mw + self._point.p_to_mw
        users = self._grid.users_by_area[self._traced_mw.max(axis=0)[self._grid.users_by_area] > 0]
        energy_mwh = self._traced_mw.take(users, axis=1) * duration_h[:, np.newaxis]
        usage_mwh, branch, user, paid_mwh = user_flows(
            self._graph, self._grid.user_node[users], energy_mwh, ratio(loss_mw, self.gross_mw)
        )
        loss_mwh = np.zeros(len(self._grid.user_ids))
        loss_mwh[users] = paid_mwh
        untraced_mwh = (loss_mw * (self.gross_mw == 0)).sum(axis=1) * duration_h
        loss_mwh += (ratio(untraced_mwh, self._own_mw.sum(axis=1))[:, np.newaxis] * self._own_mw).sum(axis=0)
        return Traced(
            sparse.csc_array((usage_mwh, (branch, users.astype(np.int32)[user])), (loss_mw.shape[1], len(loss_mwh))),
            loss_mwh,
        )
