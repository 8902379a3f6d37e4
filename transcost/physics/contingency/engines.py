"""The AC N-1 of a batch of hours: which outages go to which solver."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from transcost.common.arrays import Bools, Ints
from transcost.physics.contingency.cases import cases_of
from transcost.physics.contingency.chord import chord_outages
from transcost.physics.contingency.rounds import RoundsOfHours
from transcost.physics.contingency.routes import Routes
from transcost.physics.contingency.tracker import Tracker, track_flows
from transcost.physics.loadflow.ac import ac_flows_mw, ac_problem, solve_ac, tolerance_pu
from transcost.physics.loadflow.newton import AcProblem
from transcost.physics.loadflow.schedule import Schedule
from transcost.physics.loadflow.solve import OperatingPoint, with_links

TOLERANCE_MVA = 0.001


class AcOutages:
    """Of a chunk's hours. What the fast paths leave unsolved, or cannot take, goes to full Newton."""

    def __init__(
        self, schedule: Schedule, point: OperatingPoint, routes: Routes, reactive_limits: bool, switches_fast: bool
    ) -> None:
        assert point.voltage is not None
        self._schedule, self._voltage, self._routes = replace(schedule, p_mw=point.p_mw), point.voltage, routes
        self._reactive_limits, self._switches_fast = reactive_limits, switches_fast
        topology, is_link = schedule.topology, ~schedule.topology.grid.is_ac
        self._problem, self._cases = ac_problem(self._schedule), cases_of(topology, routes)
        self._tolerance = tolerance_pu(topology, TOLERANCE_MVA)
        self._link_flows_mw = (point.p_from_mw + 1j * point.p_to_mw) * is_link
        self._has_link = routes.total(topology.branch_on & is_link) > 0

    def __call__(self, tracker: Tracker, wanted: Bools) -> Bools:
        """`wanted` is hours × the tracker's outages. Returns those that have no solution."""
        left, ends = wanted.copy(), self._routes.ends[tracker.outages]
        has_link, fast = self._has_link[tracker.outages], ends[:, 0] != ends[:, 1]
        plain = np.flatnonzero(fast & ~has_link)
        flows, cases, tolerance = self._link_flows_mw, self._cases, self._tolerance
        switching: list[tuple[AcProblem, Ints]] = []
        if len(plain) and self._reactive_limits:
            switching.append((self._problem, plain))
        elif len(plain):
            intact = self._problem, self._voltage, flows, cases
            left[:, plain] = chord_outages(*intact, plain, left[:, plain], tracker, tolerance)
        if self._switches_fast:
            switching += self._without_links(tracker, fast & has_link)
            if switching:
                left = self._rounds.outages(switching, flows, cases, left, tracker, tolerance)
        for index in np.flatnonzero(left.any(axis=0)).tolist():
            hours = np.flatnonzero(left[:, index])
            left[hours, index] = ~self._by_newton(hours, index, tracker)
        return left

    @cached_property
    def _rounds(self) -> RoundsOfHours:
        return RoundsOfHours(self._problem, self._voltage, self._reactive_limits)

    def _without_links(self, tracker: Tracker, chosen: Bools) -> Iterator[tuple[AcProblem, Ints]]:
        intact_pu = self._problem.topology.held_v_pu
        for index in np.flatnonzero(chosen):
            problem = ac_problem(self._schedule.without(self._routes.branches(tracker.outages[index])))
            held_pu = problem.topology.held_v_pu
            if ((held_pu == intact_pu) | np.isnan(held_pu)).all():  # unless another converter sets another voltage
                yield problem, np.array([index])

    def _by_newton(self, hours: Ints, index: int, tracker: Tracker) -> Bools:
        outage = self._schedule.hours(hours).without(self._routes.branches(tracker.outages[index]))
        voltage, solved = solve_ac(ac_problem(outage), self._voltage[hours], self._tolerance, self._reactive_limits)
        p_from_mw, p_to_mw = with_links(outage, *ac_flows_mw(outage.topology, voltage, outage.out))
        track_flows(self._routes.members, p_from_mw[solved], p_to_mw[solved], hours[solved], index, tracker)
        return solved
