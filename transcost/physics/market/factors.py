"""The DC model's distribution factors."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transcost.common.arrays import Bools, Floats, Ints
from transcost.common.jit import kernel
from transcost.common.problems import Problem
from transcost.inputs.study.model import Study
from transcost.physics.grid.checks import reactance_problems
from transcost.physics.grid.topology import Topology
from transcost.physics.loadflow.dc import DcModel

ROUNDING = 1e-12  # a smaller factor is 0
# The factors are dense. This many take 1.2 GB, for each worker.
MOST_FACTORS = 150_000_000

_latest = threading.local()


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
        # nodes × branches: the flow of 1 MW sent from the node to its reference, with its rounding
        self.response = np.ascontiguousarray(model.flow_response_mw(np.eye(grid.nodes)))
        self.shifted_mw = model.flows_mw(np.zeros((1, grid.nodes)))[0]  # driven by phase shifters alone

    @cached_property
    def node_ptdf(self) -> Floats:
        return np.where(np.abs(self.response) > ROUNDING, self.response, 0.0)

    @cached_property
    def ptdf(self) -> Floats:
        """branches × nodes"""
        return np.ascontiguousarray(self.node_ptdf.T)

    @cached_property
    def user_ptdf(self) -> Floats:
        """branches × users"""
        return self.ptdf.take(self.topology.grid.user_node, axis=1)

    @cached_property
    def outages(self) -> OutageFactors:
        """With φ the flows of 1 MW sent across branch k, lodf[k, l] = φ_l / (1 − φ_k).

        Where an outage cuts nodes off from their reference, its far end becomes theirs. Then no limit on one side
        has a say in the other's prices.
        """
        ac_on, grid, node_ptdf = self.topology.ac_on, self.topology.grid, self.node_ptdf
        every = np.arange(len(ac_on))
        at_from, at_to = node_ptdf[grid.from_node, every], node_ptdf[grid.to_node, every]
        elsewhere, splits = 1 - (at_from - at_to), np.zeros(len(every), bool)
        for branch in np.flatnonzero(np.abs(elsewhere) < 1e-6):
            beyond = np.abs(node_ptdf[:, branch]) > 0.5
            crossing = (beyond[grid.from_node] != beyond[grid.to_node]) & ac_on
            splits[branch] = crossing[branch] and np.count_nonzero(crossing) == 1
        undetermined = (np.abs(elsewhere) < 1e-10) & ~splits
        lodf = _lodf(node_ptdf, grid.from_node, grid.to_node, elsewhere * (ac_on & ~splits & ~undetermined))
        far = np.where(np.abs(at_from) >= np.abs(at_to), grid.from_node, grid.to_node)[splits]
        lodf[splits] = -node_ptdf[far] / node_ptdf[far, every[splits], np.newaxis]
        return OutageFactors(lodf, splits, undetermined)


def factors_of(topology: Topology) -> Factors:
    """Each thread keeps its latest, which serve the chunk's other methods, and mostly the next chunk too."""
    kept: Factors | None = getattr(_latest, "factors", None)
    if kept and _alike(kept.topology, topology):
        return kept
    kept = _latest.factors = None  # frees them before the next are made
    kept = _latest.factors = Factors(topology)
    return kept


def _alike(one: Topology, other: Topology) -> bool:
    """The users count too: a slack's angle changes the last digits of `shifted_mw`."""
    return (
        one.grid is other.grid
        and np.array_equal(one.branch_on, other.branch_on)
        and np.array_equal(one.user_on, other.user_on)
    )


@kernel
def _lodf(node_ptdf: Floats, from_node: Ints, to_node: Ints, elsewhere: Floats) -> Floats:
    lodf = np.zeros((len(elsewhere), len(elsewhere)))
    for outage in range(len(lodf)):
        at_from, at_to, row, share = (
            node_ptdf[from_node[outage]],
            node_ptdf[to_node[outage]],
            lodf[outage],
            elsewhere[outage],
        )
        for branch in range(len(row) if share else 0):
            factor = (at_from[branch] - at_to[branch]) / share
            row[branch] = factor if abs(factor) > ROUNDING else 0.0
        row[outage] = -1
    return lodf
