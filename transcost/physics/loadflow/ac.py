"""The AC load flow of a schedule: starting points, reactive limits, the fallback and the flows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from transcost.common.arrays import Bools, Complexes, Floats, Ints, ratio
from transcost.physics.grid.topology import Topology
from transcost.physics.loadflow.dc import DcModel
from transcost.physics.loadflow.newton import AcProblem, newton
from transcost.physics.loadflow.schedule import Schedule

TOLERANCE_MVA = 1e-6
# A unit this close to its limit is within it.
LIMIT_TOLERANCE_MVAR = 1e-4

Solver = Callable[[AcProblem, Complexes, float], tuple[Complexes, Bools]]


def ac_problem(schedule: Schedule) -> AcProblem:
    topology = schedule.topology
    target = schedule.node_mva() / topology.grid.base_mva
    free_magnitude = np.tile(np.isnan(topology.held_v_pu), (len(target), 1))
    return AcProblem(topology, target, free_magnitude, schedule.node_shares(), schedule.out)


def tolerance_pu(topology: Topology, tolerance_mva: float = TOLERANCE_MVA) -> float:
    """Rounding alone leaves a mismatch in proportion to the largest admittance."""
    rounding = 20 * np.finfo(float).eps * np.abs(topology.admittance_pu).max()
    return float(max(tolerance_mva / topology.grid.base_mva, rounding))


def dc_start(topology: Topology, injection_mw: Floats) -> Complexes:
    """Set magnitudes and DC angles, which also carry the transformers' phase shifts.

    Each island's surplus is mostly its losses, so it is drawn beside the load and not pushed into the slack.
    """
    grid = topology.grid
    load_mw = np.maximum(-injection_mw, 0)
    surplus_mw = np.clip(topology.island_totals(injection_mw), 0, 0.1 * topology.island_totals(load_mw))
    injection_mw = injection_mw - surplus_mw * ratio(load_mw, topology.island_totals(load_mw))
    # The magnitude of the admittance, because a purely resistive branch has no DC susceptance.
    model = DcModel(
        topology, susceptance_pu=np.abs(grid.admittance_pu[:, 1]) * np.where(grid.susceptance_pu < 0, -1, 1)
    )
    return np.nan_to_num(topology.held_v_pu, nan=1.0) * np.exp(1j * model.angles_rad(injection_mw))


def no_load_magnitudes(topology: Topology) -> Floats:
    """Each node's voltage when only the transformers' ratios act: ln V minimises Σ |y| (ln V_from − ln tap − ln V_to)².

    A start of 1 pu puts a whole tap across each transformer, which is a vast current if its impedance is tiny.
    """
    grid, held = topology.grid, topology.held_v_pu
    on = np.flatnonzero(topology.ac_on & topology.live[grid.from_node])
    ends = np.concatenate([grid.from_node[on], grid.to_node[on]])
    places = (np.tile(np.arange(len(on)), 2), ends)
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(on)), places), shape=(len(on), grid.nodes))
    weighted = incidence.T @ sparse.diags_array(np.abs(grid.admittance_pu[on, 1]))
    free, matrix = np.isnan(held), (weighted @ incidence).tocsr()
    log_v = np.log(np.where(free | ~topology.live, 1.0, held))
    if free.any():
        pull = weighted @ np.log(grid.tap[on]) - matrix @ log_v
        log_v[free] = spsolve(matrix[free][:, free].tocsc(), pull[free])
    return np.exp(log_v) * topology.live


def stored_start(topology: Topology) -> Complexes | None:
    """The network file's own voltages, turned to the slacks' angles. None unless each live island has some."""
    live, stored = topology.live, topology.grid.stored_voltage
    is_known = live & ~np.isnan(stored)
    if not np.isin(topology.island[live], topology.island[is_known]).all():
        return None
    return _spread(topology, stored, is_known)


def further_starts(topology: Topology) -> Iterator[Complexes]:
    """The stored voltages, and then no-load ones in which 330° and −30° are one shift, as DC angles do not know."""
    if (stored := stored_start(topology)) is not None:
        yield stored
    if topology.grid.shift_rad[topology.ac_on].any():
        turned = _spread(topology, np.exp(1j * topology.held_angle_rad), topology.live & ~topology.free_angle)
        yield no_load_magnitudes(topology) * np.exp(1j * np.angle(turned))


def _spread(topology: Topology, known: Complexes, is_known: Bools) -> Complexes:
    """Each other node gets the mean of its neighbours behind their ratios, weighted by |y|."""
    grid = topology.grid
    voltage, missing = np.where(is_known, known, 0), topology.live & ~is_known
    if missing.any():
        on = np.flatnonzero(topology.ac_on)
        places = (np.tile(np.arange(len(on)), 2), np.concatenate([grid.from_node[on], grid.to_node[on]]))
        ends = np.concatenate([np.exp(-1j * grid.shift_rad[on]) / grid.tap[on], -np.ones(len(on))])
        across = sparse.csr_array((ends, places), shape=(len(on), grid.nodes))
        rows = (across.conj().T @ sparse.diags_array(np.abs(grid.admittance_pu[on, 1])) @ across).tocsr()[missing]
        voltage[missing] = spsolve(rows[:, missing].tocsc(), -(rows @ voltage))
    slacks, turn_rad = grid.user_node[topology.slacks], np.zeros(grid.nodes)
    turn_rad[topology.island[slacks]] = topology.held_angle_rad[slacks] - np.angle(voltage[slacks])
    angle_rad = np.where(topology.free_angle, np.angle(voltage) + turn_rad[topology.island], topology.held_angle_rad)
    return np.abs(voltage) * np.exp(1j * angle_rad)


class Round(NamedTuple):
    """The state of all hours after a solve. The next round overwrites it."""

    hours: Ints  # those that were solved anew
    voltage: Complexes
    solved: Bools
    free_magnitude: Bools


def solve_ac(
    problem: AcProblem, start: Complexes, tolerance: float, reactive_limits: bool, solver: Solver = newton
) -> tuple[Complexes, Bools]:
    """The voltages (hours × nodes) and which hours are solved."""
    rounds = limit_rounds(problem, start, tolerance, solver)
    last = list(rounds)[-1] if reactive_limits else next(rounds)
    return last.voltage, last.solved


def limit_rounds(problem: AcProblem, start: Complexes, tolerance: float, solver: Solver = newton) -> Iterator[Round]:
    """The first has no limits. Then each node whose units pass theirs is fixed at it and gives up its voltage."""
    topology = problem.topology
    held = topology.held_v_pu
    start = np.where(np.isnan(held), start, held * np.exp(1j * np.angle(start)))
    voltage, solved = solver(problem, start, tolerance)
    yield Round(np.arange(len(voltage)), voltage, solved, problem.free_magnitude)
    least, most = reactive_range_pu(topology)
    problem = replace(problem, target=problem.target.copy(), free_magnitude=problem.free_magnitude.copy())
    while True:
        output = (node_power_pu(topology, voltage, problem.out) - problem.target).imag
        allowed = np.clip(output, least, most)
        beyond = np.abs(output - allowed) > LIMIT_TOLERANCE_MVAR / topology.grid.base_mva
        beyond &= ~problem.free_magnitude & solved[:, np.newaxis]
        again = np.flatnonzero(beyond.any(axis=1))
        if not len(again):
            return
        problem.target[beyond] += 1j * allowed[beyond]
        problem.free_magnitude[beyond] = True
        voltage[again], solved[again] = solver(problem.hours(again), voltage[again], tolerance)
        yield Round(again, voltage, solved, problem.free_magnitude)


def reactive_range_pu(topology: Topology) -> tuple[Floats, Floats]:
    """Of each node's voltage-holding units together. Slacks and DC links have no limits."""
    grid, holding = topology.grid, topology.holds_voltage
    limited = topology.free_angle.copy()
    limited[grid.links.node[topology.link_holds_voltage]] = False
    least, most = (
        np.bincount(grid.user_node[holding], limit[holding], grid.nodes) / grid.base_mva
        for limit in (grid.q_min_mvar, grid.q_max_mvar)
    )
    return np.where(limited, least, -np.inf), np.where(limited, most, np.inf)


def node_power_pu(topology: Topology, voltage: Complexes, out: Bools | None = None) -> Complexes:
    """hours × nodes: S = V conj(Y V), without the branches that are `out` in each hour."""
    current, grid = (topology.admittance_matrix @ voltage.T).T, topology.grid
    if out is not None:
        hour, branch = np.nonzero(out)
        (ff, ft, tf, tt), start, end = grid.admittance_pu[branch].T, grid.from_node[branch], grid.to_node[branch]
        np.subtract.at(current, (hour, start), ff * voltage[hour, start] + ft * voltage[hour, end])
        np.subtract.at(current, (hour, end), tf * voltage[hour, start] + tt * voltage[hour, end])
    return voltage * current.conj()


def ac_flows_mw(topology: Topology, voltage: Complexes, out: Bools | None = None) -> tuple[Floats, Floats]:
    """hours × branches, into the from end and into the to end."""
    grid = topology.grid
    ff, ft, tf, tt = (grid.admittance_pu * (topology.ac_on * grid.base_mva)[:, np.newaxis]).T
    squared = voltage.real**2 + voltage.imag**2
    across = voltage.take(grid.from_node, axis=1) * voltage.take(grid.to_node, axis=1).conj()
    p_from = squared.take(grid.from_node, axis=1) * ff.real + across.real * ft.real + across.imag * ft.imag
    p_to = squared.take(grid.to_node, axis=1) * tt.real + across.real * tf.real - across.imag * tf.imag
    if out is not None:
        p_from[out] = p_to[out] = 0
    return p_from, p_to
