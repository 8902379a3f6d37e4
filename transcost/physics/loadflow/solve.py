"""A schedule's operating point, by AC or DC load flow."""

from dataclasses import dataclass, field

import numpy as np

from transcost.common.arrays import Bools, Complexes, Floats, Ints
from transcost.inputs.study.settings import NetworkSettings
from transcost.physics.loadflow.ac import (
    ac_flows_mw,
    ac_problem,
    dc_start,
    further_starts,
    no_load_magnitudes,
    node_power_pu,
    solve_ac,
    tolerance_pu,
)
from transcost.physics.loadflow.dc import DcModel
from transcost.physics.loadflow.fallback import NoSolution, robust_solve
from transcost.physics.loadflow.newton import AcProblem
from transcost.physics.loadflow.schedule import Schedule

DISPATCH_REMEDY = (
    'Set network.balance = "shared", so that all generators make up the difference; '
    "or leave their p_mw blank, and they are dispatched"
)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    p_mw: Floats  # hours × users, injected, with the balance included
    p_from_mw: Floats  # hours × branches, into the branch
    p_to_mw: Floats
    voltage: Complexes | None = None  # hours × nodes, from an AC load flow
    fell_back: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # hours that needed the fallback

    @property
    def sending_mw(self) -> Floats:
        return np.maximum(np.maximum(self.p_from_mw, self.p_to_mw), 0)

    def hours(self, rows: Ints) -> "OperatingPoint":
        voltage = None if self.voltage is None else self.voltage[rows]
        fell_back = np.flatnonzero(np.isin(rows, self.fell_back))
        return OperatingPoint(self.p_mw[rows], self.p_from_mw[rows], self.p_to_mw[rows], voltage, fell_back)


class UnsolvedHour(Exception):
    def __init__(self, row: int, solvable_share: float) -> None:
        self.row = row
        self.solvable_share = solvable_share


def load_flow(schedule: Schedule, settings: NetworkSettings, start: Complexes | None = None) -> OperatingPoint:
    if settings.load_flow == "dc":
        return dc_load_flow(schedule)
    return ac_load_flow(schedule, settings.reactive_limits, start)


def dc_load_flow(schedule: Schedule) -> OperatingPoint:
    p_mw, flow_mw = np.empty(schedule.p_mw.shape), np.empty((len(schedule.p_mw), len(schedule.topology.branch_on)))
    for rows, alike in schedule.by_topology():
        p_mw[rows], flow_mw[rows] = _dc_powers_and_flows(alike)
    return OperatingPoint(p_mw, *with_links(schedule, flow_mw, -flow_mw))


def _dc_powers_and_flows(schedule: Schedule) -> tuple[Floats, Floats]:
    topology = schedule.topology
    model = DcModel(topology)
    shunt_mw = topology.grid.shunt_pu.real * topology.grid.base_mva * topology.live
    injection_mw = schedule.node_mw() - shunt_mw
    if (shares := schedule.node_shares()) is not None:
        injection_mw -= shares * topology.island_totals(injection_mw)
    flow_mw = model.flows_mw(injection_mw)
    return schedule.balanced_mw(flow_mw @ model.incidence + shunt_mw), flow_mw


def ac_load_flow(schedule: Schedule, reactive_limits: bool, start: Complexes | None = None) -> OperatingPoint:
    """Raises UnsolvedHour for an hour that even the fallback cannot solve."""
    topology, out = schedule.topology, schedule.out
    voltage, fell_back = _voltages(schedule, reactive_limits, start)
    p_mw = schedule.balanced_mw(node_power_pu(topology, voltage, out).real * topology.grid.base_mva)
    flows_mw = with_links(schedule, *ac_flows_mw(topology, voltage, out))
    return OperatingPoint(p_mw, *flows_mw, voltage, np.flatnonzero(fell_back))


def _voltages(schedule: Schedule, reactive_limits: bool, given_start: Complexes | None) -> tuple[Complexes, Bools]:
    """And the hours that Newton did not solve from the first start of their own topology."""
    topology, problem = schedule.topology, ac_problem(schedule)
    start = dc_start(topology, problem.target.real * topology.grid.base_mva) if given_start is None else given_start
    voltage, solved = solve_ac(problem, start, tolerance_pu(topology), reactive_limits)
    failed, fell_back = np.flatnonzero(~solved), ~solved
    for rows, alike in schedule.hours(failed).by_topology() if len(failed) else ():
        hours = failed[rows]
        try:
            if alike.topology.branch_on.sum() < topology.branch_on.sum():
                own_start = None if given_start is None else given_start[hours]
                voltage[hours], fell_back[hours] = _voltages(alike, reactive_limits, own_start)
            else:
                voltage[hours] = _from_other_starts(ac_problem(alike), reactive_limits, start[hours])
        except UnsolvedHour as failure:
            raise UnsolvedHour(int(hours[failure.row]), failure.solvable_share) from None
    return voltage, fell_back


def _from_other_starts(problem: AcProblem, reactive_limits: bool, start: Complexes) -> Complexes:
    topology, tolerance = problem.topology, tolerance_pu(problem.topology)
    no_load = no_load_magnitudes(topology) * np.exp(1j * np.angle(start))
    voltage, solved = solve_ac(problem, no_load, tolerance, reactive_limits)
    for further in () if solved.all() else further_starts(topology):
        if len(left := np.flatnonzero(~solved)):
            starts = np.tile(further, (len(left), 1))
            voltage[left], solved[left] = solve_ac(problem.hours(left), starts, tolerance, reactive_limits)
    for row in np.flatnonzero(~solved):
        hour = np.array([row])
        try:
            voltage[hour] = solve_ac(problem.hours(hour), start[hour], tolerance, reactive_limits, _fallback)[0]
        except NoSolution as failure:
            raise UnsolvedHour(int(row), failure.solvable_share) from None
    return voltage


def _fallback(problem: AcProblem, start: Complexes, tolerance: float) -> tuple[Complexes, Bools]:
    unloaded = dc_start(problem.topology, np.zeros(start.shape))
    try:
        voltage = robust_solve(problem, np.concatenate([start, unloaded]), tolerance)
    except NoSolution as failure:
        if failure.solvable_share:
            raise
        no_load = no_load_magnitudes(problem.topology) * np.exp(1j * np.angle(unloaded))
        voltage = robust_solve(problem, no_load, tolerance)
    return voltage[np.newaxis], np.array([True])


def with_links(schedule: Schedule, p_from_mw: Floats, p_to_mw: Floats) -> tuple[Floats, Floats]:
    """The same flows with the DC links' filled in."""
    links, ends_mw = schedule.topology.grid.links.branch, schedule.link_ends_mw()
    p_from_mw[:, links], p_to_mw[:, links] = ends_mw[..., 0], ends_mw[..., 1]
    return p_from_mw, p_to_mw
