"""What 1 MW more at each bus would pay on its traced way, by one sweep against the flow."""

import numpy as np

from transcost.common.arrays import Bools, Floats, ratio
from transcost.physics.grid.model import Grid
from transcost.physics.loadflow.solve import OperatingPoint
from transcost.physics.marginal.increments import directions
from transcost.physics.tracing.carry import tolls_from
from transcost.physics.tracing.graph import CARRIES_ABOVE_MW, build_graph
from transcost.physics.tracing.trace import Side, traced_mw


def injection_tolls(grid: Grid, point: OperatingPoint, toll: Floats, net_at_bus: bool) -> tuple[Floats, Bools]:
    """hours × nodes: Σ toll × gross flow per MW injected, and whether any power passes the node."""
    supply_mw = own_mw = grid.at_nodes(Side.INJECTION.power_mw(point.p_mw))
    traced: Floats | float = 1.0
    if net_at_bus:
        supply_mw = grid.at_nodes(traced_mw(grid, point.p_mw, Side.INJECTION, net_at_bus))
        traced = np.where(own_mw > 0, ratio(supply_mw, own_mw), grid.at_nodes(point.p_mw) >= 0)
    graph = build_graph(grid.from_node, grid.to_node, point.p_from_mw, point.p_to_mw, supply_mw)
    direction = directions(point)
    arrivals = grid.at_nodes(direction > 0, grid.to_node) + grid.at_nodes(direction < 0, grid.from_node)
    return tolls_from(graph, toll) * traced, (own_mw > CARRIES_ABOVE_MW) | (arrivals > 0)
