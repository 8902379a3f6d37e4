"""The branch flows that a network file's stored state stands for, and how exactly it gives them."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import spsolve

from transcost.common.arrays import Bools, Complexes, Floats
from transcost.inputs.networks.tables import StoredState
from transcost.inputs.study.access import numbers
from transcost.inputs.study.model import Study
from transcost.physics.loadflow.ac import ac_flows_mw, node_power_pu
from transcost.physics.loadflow.schedule import Schedule

AGREES_WITHIN_MW = 0.1
_MOST_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class StoredFlows:
    voltage: Complexes  # nodes; NaN where unknown
    ends_mw: Floats  # branches × 2; NaN where unknown
    within_mw: Floats  # branches: what the saved digits leave open, and at least AGREES_WITHIN_MW
    excess_mva: Complexes  # nodes: what the stored voltages need there beyond the tables' injections
    unbalanced: Bools  # nodes whose excess in MW is more than the digits explain
    is_solution: bool  # false for voltages that are left over from some other operating point


def stored_flows(study: Study, schedule: Schedule, state: StoredState) -> StoredFlows:
    topology, grid = schedule.topology, schedule.topology.grid
    voltage, error_pu, error_rad = _voltages(study, schedule, state)
    ends_mw = np.stack(ac_flows_mw(topology, voltage[np.newaxis]), axis=-1)[0]
    series_mw = grid.admittance_pu[:, 1] * grid.base_mva * topology.ac_on
    # dP = |b| dθ + |g| dV, with an error at each end, and V² of up to 1.2
    open_mw = 1.2 * sum(
        np.abs(series_mw) * error_rad[node] + np.abs(series_mw.real) * error_pu[node]
        for node in (grid.from_node, grid.to_node)
    )
    excess_mva = node_power_pu(topology, voltage[np.newaxis])[0] * grid.base_mva - schedule.node_mva()[0]
    open_at_node = sum(np.bincount(node, open_mw, grid.nodes) for node in (grid.from_node, grid.to_node))
    judged = topology.free_angle & ~np.isnan(excess_mva)
    unbalanced = judged & (np.abs(excess_mva.real) > open_at_node + 2 * AGREES_WITHIN_MW)

    given = np.array([state.flows.get(id_, (np.nan, np.nan)) for id_ in grid.branch_ids]).reshape(-1, 2)
    is_given = ~np.isnan(given).any(axis=1)
    ends_mw[is_given] = given[is_given]
    ends_mw[~(topology.ac_on & topology.live[grid.from_node])] = np.nan
    within_mw = np.maximum(np.where(is_given, 0, open_mw), AGREES_WITHIN_MW)
    is_solution = not np.isnan(ends_mw).all() and unbalanced.sum() <= max(judged.sum() / 3, 2 * is_given.any())
    return StoredFlows(voltage, ends_mw, within_mw, excess_mva, unbalanced, bool(is_solution))


def _voltages(study: Study, schedule: Schedule, state: StoredState) -> tuple[Complexes, Floats, Floats]:
    """Each node's voltage, and the rounding of its magnitude and angle."""
    topology, grid = schedule.topology, schedule.topology.grid
    ids = study.buses["bus_id"].to_list()
    size, angle_deg = np.array([state.voltages.get(id_, (np.nan, np.nan)) for id_ in ids]).T
    has, kv = ~np.isnan(size), numbers(study.buses, "kv", 1)
    node = np.array([grid.node_of_bus[id_] for id_ in ids])[has]
    voltage = np.where(topology.live, np.nan, 0).astype(complex)
    error_pu, error_rad = np.zeros((2, grid.nodes))
    voltage[node] = size[has] * np.exp(1j * np.radians(angle_deg[has]))
    error_pu[node] = np.maximum(_rounding(size[has]), _rounding((size * kv)[has]) / kv[has])
    error_rad[node] = np.radians(_rounding(angle_deg[has]))

    # Star points, open ends and boundary points have none stored; it follows from their neighbours'.
    missing = np.isnan(voltage)
    if has.any() and missing.any() and missing.sum() <= 2 * has.sum():
        rows, power_pu = topology.admittance_matrix[missing], schedule.node_mva()[0, missing] / grid.base_mva
        driven, drawn = rows[:, ~missing] @ voltage[~missing], np.zeros(missing.sum())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a singular matrix gives NaN, which is "unknown"
            for _ in range(12 if power_pu.any() else 1):
                voltage[missing] = spsolve(rows[:, missing].tocsc(), drawn - driven)
                drawn = (power_pu / voltage[missing]).conj()
        error_pu[missing], error_rad[missing] = np.median(error_pu[node]), np.median(error_rad[node])
    return voltage, error_pu, error_rad


def _rounding(values: Floats) -> Floats:
    """Half the last digit that was saved. Tools keep decimals or significant digits, so each decade has its own."""
    decimals = np.full(len(values), _MOST_DECIMALS)
    for places in reversed(range(_MOST_DECIMALS)):
        decimals[np.abs(np.round(values, places) - values) < 1e-11] = places
    decade = np.floor(np.log10(np.maximum(np.abs(values), 1)))
    for each in np.unique(decade):
        decimals[decade == each] = max(decimals[decade >= each].max(), decimals.max() - 3, 1)
    return 0.5 * 10.0**-decimals
