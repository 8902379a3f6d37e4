"""The cost that 1 MW more at each bus adds to the flows, by one sparse solve for each hour."""

import numpy as np

from transcost.common.arrays import Floats
from transcost.physics.grid.topology import Topology
from transcost.physics.loadflow.dc import DcModel
from transcost.physics.loadflow.solve import OperatingPoint
from transcost.physics.tracing.graph import CARRIES_ABOVE_MW


def directions(point: OperatingPoint) -> Floats:
    """hours × branches: 1 from the from end, −1 toward it, and 0 where tracing sees no flow."""
    leaving_mw = -np.minimum(point.p_from_mw, point.p_to_mw)
    return np.sign(point.p_from_mw) * (np.minimum(point.sending_mw, leaving_mw) > CARRIES_ABOVE_MW)


def incremental_costs(topology: Topology, cost_per_mw: Floats, reference: Floats) -> Floats:
    """hours × branches → hours × nodes: Σ_l c_l × (H_lb − Σ_k H_lk × reference_k).

    H = diag(b) A B⁻¹ and B is symmetric, so Hᵀ c is the angles' response to the injections Aᵀ diag(b) c.
    """
    model = DcModel(topology, topology.all_but_one_per_island)
    cost = model.response((cost_per_mw * model.mw_per_rad) @ model.incidence)
    return cost - topology.island_totals(cost * reference)
