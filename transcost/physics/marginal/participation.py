"""Each user's part of each flow: what its power adds when a reference takes it up.

part[l, u] = sign(f_l) × p_u × (H_l,bus(u) − ref_l)
"""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from scipy import sparse

from transcost.common.arrays import Floats, Ints, ratio
from transcost.common.jit import kernel
from transcost.physics.hours.job import Hours
from transcost.physics.marginal import references
from transcost.physics.marginal.increments import directions
from transcost.physics.tracing.carry import carry_down, carry_up
from transcost.physics.tracing.graph import build_graph
from transcost.physics.tracing.trace import Side, traced_mw

Reference = Literal["users", "buses", "slack", "traced"]
# A smaller factor is rounding, which must not decide who pays for a branch that nobody else uses.
NO_FACTOR = 1e-9

# For an hour and a side: rows of Σ weight × H, each user's row among them, and 1 / Σ weight of each row.
Means = Iterator[tuple[int, Side, Floats, Ints, Floats]]


def participations_mwh(hours: Hours, factors: Floats, reference: Reference, absolute: bool) -> dict[Side, Floats]:
    """branches × users, summed over the hours. A counterflow counts as 0, or with `absolute` by its size.

    `factors` is H as nodes × branches.
    """
    grid, topology = hours.grid, hours.chunk.schedule.topology
    direction = directions(hours.point) * grid.is_ac
    netted = reference == "traced" and hours.settings.tariff.net_at_bus
    mw = {side: traced_mw(grid, hours.point.p_mw, side, netted) for side in Side}
    parts_mwh = {side: np.zeros((len(grid.user_ids), len(grid.branch_ids))) for side in Side}
    means = _partners(hours, factors, mw) if reference == "traced" else _common(hours, factors, reference)
    for hour, side, sums, row, scale in means:
        mwh = mw[side][hour] * hours.chunk.duration_h[hour]
        along = side.sign * direction[hour]
        _add_parts(parts_mwh[side], mwh, factors, grid.user_node, sums, row, scale, along, float(absolute))
    same_island = topology.island[grid.from_node][:, np.newaxis] == topology.island[grid.user_node]
    return {side: mwh.T * same_island for side, mwh in parts_mwh.items()}


def _common(hours: Hours, factors: Floats, reference: Reference) -> Means:
    """One reference for all. H is 0 outside a branch's island, so one product serves every island."""
    topology = hours.chunk.schedule.topology
    if reference == "users":
        weights = (references.one_side(hours, Side.INJECTION) + references.one_side(hours, Side.WITHDRAWAL)) / 2
    else:
        weights = references.buses(topology) if reference == "buses" else references.slacks(topology)
    # Sparse, since a threaded dense product's last digits would depend on the machine.
    means, first = sparse.csr_array(weights) @ factors, np.zeros(len(hours.grid.user_ids), np.int64)
    for hour in range(len(hours.chunk.ts)):
        for side in Side:
            yield hour, side, means[min(hour, len(means) - 1)][np.newaxis], first, np.ones(1)


def _partners(hours: Hours, factors: Floats, mw: dict[Side, Floats]) -> Means:
    """With G = (I − R)⁻¹, the MW from node j to node i are G[i, j] × supply_j × demand_i / (G supply)_i.

    H means nothing across islands, so the ends of a DC link between two count as users of theirs.
    """
    grid, point, island = hours.grid, hours.point, hours.chunk.schedule.topology.island
    crossing = island[grid.from_node] != island[grid.to_node]
    ends = np.concatenate([grid.from_node[crossing], grid.to_node[crossing]])
    from_links_mw = -np.hstack([point.p_from_mw[:, crossing], point.p_to_mw[:, crossing]])
    supply_mw, demand_mw = (grid.at_nodes(mw[s]) + grid.at_nodes(s.power_mw(from_links_mw), ends) for s in Side)
    flows = point.p_from_mw * ~crossing, point.p_to_mw * ~crossing
    graph, sums = build_graph(grid.from_node, grid.to_node, *flows, supply_mw), np.zeros(factors.shape)

    def carried(carry: Callable[..., None], hour: int, weights: Floats, node_at: Ints) -> Floats:
        """Fills `sums` with Σ weight × H at each place, and gives Σ weight."""
        np.take(factors, node_at, axis=0, out=sums, mode="clip")
        np.multiply(sums, weights[:, np.newaxis], out=sums)
        total = weights[:, np.newaxis].copy()
        carry(graph, hour, sums)
        carry(graph, hour, total)
        return total[:, 0]

    for hour, place in enumerate(graph.place):
        node_at, row = np.argsort(place), place[grid.user_node].astype(np.int64)
        mix_mw = carried(carry_down, hour, supply_mw[hour, node_at], node_at)
        yield hour, Side.WITHDRAWAL, sums, row, ratio(1.0, mix_mw)
        taken = carried(carry_up, hour, ratio(demand_mw[hour, node_at], mix_mw), node_at)
        yield hour, Side.INJECTION, sums, row, ratio(1.0, taken)


@kernel
def _add_parts(
    parts_mwh: Floats,
    mwh: Floats,
    factors: Floats,
    user_node: Ints,
    sums: Floats,
    row: Ints,
    scale: Floats,
    along: Floats,
    counterflow: float,
) -> None:
    """`parts_mwh` is users × branches. A user without partners has a scale of 0, and no part."""
    for user in range(len(mwh)):
        energy, to_mean = mwh[user], scale[row[user]]
        if energy == 0 or to_mean == 0:
            continue
        own, partners, total = factors[user_node[user]], sums[row[user]], parts_mwh[user]
        for branch in range(len(along)):
            factor = along[branch] * (own[branch] - to_mean * partners[branch])
            counted = max(factor, -counterflow * factor)
            total[branch] += energy * counted if counted > NO_FACTOR else 0.0
