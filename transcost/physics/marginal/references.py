"""Where an extra MW is taken up. Each gives weights of the nodes, which add up to 1 in each island."""

import numpy as np

from transcost.common.arrays import Floats, ratio, sums_by
from transcost.physics.grid.topology import Topology
from transcost.physics.hours.job import Hours
from transcost.physics.tracing.trace import Side


def first_of(topology: Topology, *choices: Floats) -> Floats:
    """hours × nodes: in each hour and island, the first of the choices that has any weight there."""
    weights = choices[-1]
    for choice in choices[-2::-1]:
        weights = np.where(topology.island_totals(choice) > 0, choice, weights)
    return ratio(weights, topology.island_totals(weights))


def buses(topology: Topology) -> Floats:
    """1 × nodes"""
    grid = topology.grid
    return first_of(topology, np.bincount(list(grid.node_of_bus.values()))[np.newaxis].astype(np.float64))


def slacks(topology: Topology) -> Floats:
    """1 × nodes. Given flows need no slack, and an island without one takes its buses."""
    grid = topology.grid
    count = sums_by(grid.user_node[topology.slacks], np.ones(len(topology.slacks)), grid.nodes)
    return first_of(topology, count[np.newaxis], buses(topology))


def one_side(hours: Hours, side: Side) -> Floats:
    """hours × nodes: that side's users by MW. In an island without any, the DC links' ends stand in for them."""
    grid, schedule = hours.grid, hours.chunk.schedule
    from_links_mw = -schedule.link_ends_mw().reshape(len(hours.chunk.ts), grid.links.node.size)
    return first_of(
        schedule.topology,
        grid.at_nodes(side.power_mw(hours.point.p_mw).round(6)),  # so that a slack's last digits are no user
        grid.at_nodes(side.power_mw(from_links_mw), grid.links.node.ravel()),
        buses(schedule.topology),
    )
