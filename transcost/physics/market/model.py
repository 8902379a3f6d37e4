"""An hour's market as the kernels see it, and its flows with a branch out."""

from typing import NamedTuple

from transcost.common.arrays import Bools, Floats, Ints
from transcost.common.jit import kernel

INTACT = -1
RATING_SLACK_MW = 0.001


class Network(NamedTuple):
    ptdf: Floats  # nodes × branches
    lodf: Floats  # outages × branches
    shifted_mw: Floats
    limit_mw: Floats  # infinite where there is none
    island: Ints
    splits: Bools
    is_case: Bools  # the branches that are taken out
    link: Ints  # of each branch: the bid that curtails it, or −1


class Bids(NamedTuple):
    """What the market may add to `fixed_mw`: output, shed demand, or a DC link's curtailment."""

    fixed_mw: Floats  # of each node, with all demand served and the links on schedule
    node: Ints  # bids × 2
    weight: Floats  # bids × 2: the MW injected at each of those nodes, per MW taken
    is_link: Bools
    price: Floats
    slope: Floats
    tie_slope: Floats  # added to a flat offer, so that equal offers share in proportion to their size
    size_mw: Floats
    value_of_lost_load: float


class Cases(NamedTuple):
    """A row for each branch's outage, and a last one for the intact network."""

    status: Ints
    taken_mw: Floats  # cases × bids
    price: Floats  # cases × nodes
    flow_mw: Floats  # cases × branches


@kernel
def copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def take_out(network: Network, outage: int, flow_mw: Floats) -> None:
    if outage != INTACT:
        lost_mw = flow_mw[outage]
        for branch in range(len(flow_mw)):
            flow_mw[branch] += network.lodf[outage, branch] * lost_mw


@kernel
def set_flows(network: Network, outage: int, injection_mw: Floats, flow_mw: Floats) -> None:
    copy(network.shifted_mw, flow_mw)
    for node in range(len(injection_mw)):
        mw, factors = injection_mw[node], network.ptdf[node]
        if mw != 0:
            for branch in range(len(flow_mw)):
                flow_mw[branch] += factors[branch] * mw
    take_out(network, outage, flow_mw)


@kernel
def most_overloaded(flow_mw: Floats, limit_mw: Floats, tolerance_mw: float) -> int:
    """The first of equals, which is the smallest id; −1 if none is."""
    worst, beyond_mw = -1, 0.0
    for branch in range(len(flow_mw)):
        if abs(flow_mw[branch]) - limit_mw[branch] > beyond_mw + tolerance_mw:
            worst, beyond_mw = branch, abs(flow_mw[branch]) - limit_mw[branch]
    return worst


@kernel
def relief(network: Network, outage: int, label: int, node: int) -> float:
    """How far 1 MW injected at `node` takes a branch away from the limit that `label` names."""
    factor = network.ptdf[node, label // 2]
    if outage != INTACT:
        factor += network.lodf[outage, label // 2] * network.ptdf[node, outage]
    return factor if label % 2 else -factor


@kernel
def inject(bids: Bids, bid: int, mw: float, injection_mw: Floats) -> None:
    for end in range(2):
        injection_mw[bids.node[bid, end]] += bids.weight[bid, end] * mw
