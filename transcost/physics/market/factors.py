"""The DC model's distribution factors, and each user's part of a flow."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transcost.common.arrays import Bools, Floats, Ints, ratio
from transcost.common.jit import kernel
from transcost.common.problems import Problem
from transcost.inputs.study.model import Study
from transcost.physics.grid.checks import reactance_problems
from transcost.physics.grid.topology import Topology
from transcost.physics.loadflow.dc import DcModel

ROUNDING = 1e-12  # a smaller factor is 0
NO_PART_MW = 1e-7
# The factors are dense. This many take 1.2 GB, for each worker.
MOST_FACTORS = 150_000_000
ALL_ISLANDS = -1


def factor_problems(study: Study, needed_by: str) -> Iterator[Problem]:
    yield from reactance_problems(study, needed_by)
    branches = study.branches.height
    if (count := branches * (branches + study.buses.height + study.users.height)) > MOST_FACTORS:
        cause = f"{needed_by} would hold {count:,} distribution factors, and the limit is {MOST_FACTORS:,}"
        yield Problem(cause, "Reduce the grid, or choose a method that traces flows", "study.toml")


@dataclass(frozen=True, eq=False)
class OutageFactors:
    lodf: Floats  # outages × branches: what each branch gains per MW that the lost one carried
    splits: Bools  # the outages that cut an island in two
    undetermined: Bools  # those that leave only paths whose reactances cancel


class Factors:
    """Of one topology. Each island's first node is its reference, so the slacks play no part."""

    def __init__(self, topology: Topology) -> None:
        self.topology, grid = topology, topology.grid
        model = DcModel(topology, topology.all_but_one_per_island)
        # branches × nodes: the flow of 1 MW sent from the node to its reference
        self.ptdf = _cleaned(model.flow_response_mw(np.eye(grid.nodes)).T)
        self.shifted_mw = model.flows_mw(np.zeros((1, grid.nodes)))[0]  # driven by phase shifters alone

    @cached_property
    def outages(self) -> OutageFactors:
        """With φ the flows of 1 MW sent across branch k, lodf[k, l] = φ_l / (1 − φ_k)."""
        topology, grid = self.topology, self.topology.grid
        across = (self.ptdf[:, grid.from_node] - self.ptdf[:, grid.to_node]).T
        elsewhere = 1 - across.diagonal()
        splits = np.zeros(len(elsewhere), bool)
        for branch in np.flatnonzero(np.abs(elsewhere) < 1e-6):
            splits[branch] = topology.without(np.array([branch])).island.max() > topology.island.max()
        undetermined = (np.abs(elsewhere) < 1e-10) & ~splits
        meshed = topology.ac_on & ~splits & ~undetermined
        lodf = _cleaned(ratio(across, (elsewhere * meshed)[:, np.newaxis]))
        np.fill_diagonal(lodf, -1)
        return OutageFactors(lodf, splits, undetermined)

    def parts_mw(self, p_mw: Floats, flow_mw: Floats) -> Floats:
        """branches × users: each user's part of each flow, positive where it runs with that flow.

        part = φ_u p_u + (f − Σ φ p) × p_u / Σ p, both sums over the user's side of the branch's island.
        """
        every = np.arange(len(flow_mw))
        return self._parts_mw(p_mw, flow_mw, every, np.ones(len(every)))

    def changed_parts_mw(self, p_mw: Floats, change_mw: Floats, outage: Ints) -> Floats:
        """The same for the change that each branch's `outage` makes, which adds lodf × φ[outage] to its φ."""
        return self._parts_mw(p_mw, change_mw, outage, self.outages.lodf[outage, np.arange(len(outage))])

    def _parts_mw(self, p_mw: Floats, flow_mw: Floats, row: Ints, scale: Floats) -> Floats:
        island, grid = self.topology.island, self.topology.grid
        # A DC link has no factors and may join two islands, so everyone has a part in it.
        branch_island = np.where(grid.is_ac, island[grid.from_node], ALL_ISLANDS)
        p_mw, flow_mw = np.ascontiguousarray(p_mw), np.ascontiguousarray(flow_mw)
        return _parts(self.ptdf, row, scale, flow_mw, branch_island, grid.user_node, island, p_mw)


def _cleaned(factors: Floats) -> Floats:
    return np.ascontiguousarray(np.where(np.abs(factors) > ROUNDING, factors, 0.0))


@kernel
def _parts(
    ptdf: Floats,
    row: Ints,
    scale: Floats,
    flow_mw: Floats,
    branch_island: Ints,
    user_node: Ints,
    island: Ints,
    p_mw: Floats,
) -> Floats:
    users = len(p_mw)
    parts_mw, own_mw = np.zeros((len(flow_mw), users)), np.zeros(users)  # own_mw: p_mw within the island `here`
    here, injected_mw, withdrawn_mw = ALL_ISLANDS - 1, 0.0, 0.0
    for branch in range(len(flow_mw)):
        if flow_mw[branch] == 0:
            continue
        if branch_island[branch] != here:
            here, injected_mw, withdrawn_mw = branch_island[branch], 0.0, 0.0
            for user in range(users):
                own_mw[user] = p_mw[user] if here == ALL_ISLANDS or here == island[user_node[user]] else 0.0
                injected_mw += max(own_mw[user], 0.0)
                withdrawn_mw += min(own_mw[user], 0.0)
        factors, parts = ptdf[row[branch]], parts_mw[branch]
        injectors_rest_mw = withdrawers_rest_mw = flow_mw[branch]
        for user in range(users):
            parts[user] = factor = scale[branch] * factors[np.uint64(user_node[user])]
            injectors_rest_mw -= factor * max(own_mw[user], 0.0)
            withdrawers_rest_mw -= factor * min(own_mw[user], 0.0)
        per_injected = injectors_rest_mw / injected_mw if injected_mw else 0.0
        per_withdrawn = withdrawers_rest_mw / withdrawn_mw if withdrawn_mw else 0.0
        direction = 1.0 if flow_mw[branch] > 0 else -1.0
        for user in range(users):
            part_mw = own_mw[user] * (parts[user] + (per_injected if own_mw[user] > 0 else per_withdrawn))
            parts[user] = direction * part_mw if abs(part_mw) > NO_PART_MW else 0.0
    return parts_mw
