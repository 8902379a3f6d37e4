"""The unit of parallel work: solve a chunk's hours, and boil them down to summaries that merge."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from transcost.common.arrays import Ints
from transcost.common.periods import Calendar
from transcost.common.problems import InputError, Problem
from transcost.inputs.study.settings import NetworkSettings, Settings
from transcost.physics.grid.model import Grid
from transcost.physics.hours.inputs import Chunk
from transcost.physics.loadflow.schedule import Schedule
from transcost.physics.loadflow.solve import (
    DISPATCH_REMEDY,
    OperatingPoint,
    UnsolvedHour,
    ac_load_flow,
    load_flow,
    with_links,
)
from transcost.physics.tracing.trace import Side, Tracer


@dataclass(eq=False)
class Hours:
    """A chunk as analyses see it. The load flow and the tracing run on first use, and once."""

    chunk: Chunk
    settings: Settings
    _point: OperatingPoint | None = None
    _tracers: dict[Side, Tracer] = field(default_factory=dict)
    _part_of: "tuple[Hours, Ints] | None" = None  # those that are solved together with these, and the rows there

    @property
    def grid(self) -> Grid:
        return self.chunk.schedule.topology.grid

    @property
    def point(self) -> OperatingPoint:
        if self._point is None:
            schedule, given_mw = self.chunk.schedule, self.chunk.given_mw
            if self._part_of:
                self._point = self._part_of[0].point.hours(self._part_of[1])
            elif given_mw is None:
                self._point = self.solve(schedule)
            else:
                self._point = OperatingPoint(schedule.p_mw, *with_links(schedule, given_mw.copy(), -given_mw))
        return self._point

    def only(self, rows: Ints) -> "Hours":
        """Some of these hours, already solved."""
        return Hours(self.chunk.part(rows), self.settings, self.point.hours(rows))

    def by_topology(self) -> Iterator["Hours"]:
        """In parts whose schedule's topology is that of each of their hours."""
        if self.chunk.schedule.out is None:
            yield self
            return
        point = self._point  # as it is now, since `solve` starts from it
        for rows, alike in self.chunk.schedule.by_topology():
            chunk = replace(self.chunk.part(rows), schedule=alike)
            yield Hours(chunk, self.settings, point and point.hours(rows), _part_of=(self, rows))

    def tracer(self, side: Side) -> Tracer:
        if side not in self._tracers:
            self._tracers[side] = Tracer(self.grid, self.point, side, self.settings.tariff.net_at_bus)
        return self._tracers[side]

    def solve(self, schedule: Schedule, case: str = "") -> OperatingPoint:
        """The load flow of these hours under `schedule`. `case` says how it differs from the meters."""
        try:
            return load_flow(schedule, self.settings.network, self._point.voltage if self._point else None)
        except UnsolvedHour as failure:
            when = Calendar(self.settings.timezone).label(self.chunk.ts[failure.row])
            raise InputError(_diagnosis(schedule, self.settings.network, failure, f"{when}{case}")) from None


def _diagnosis(schedule: Schedule, network: NetworkSettings, failure: UnsolvedHour, when: str) -> Problem:
    cause = f"the load flow has no solution at {when}"
    if network.reactive_limits:
        with suppress(UnsolvedHour):
            ac_load_flow(schedule.hours(np.array([failure.row])), reactive_limits=False)
            return Problem(
                f"{cause} within the units' reactive limits, though it has one without them",
                "Check that hour's reactive readings, the shunts, and the units' v_pu, q_min_mvar and q_max_mvar; "
                "or set network.reactive_limits = false",
            )
    if failure.solvable_share == 0:
        remedy = "Check impedances, taps and shunts, and that they are per unit of network.base_mva"
        return Problem(f"{cause}, not even with a small part of its load", f"{remedy}; then meters.unit")
    p_mw = schedule.p_mw[failure.row]
    undispatched = schedule.hours(np.array([failure.row])).undispatched()
    largest = int(np.abs(p_mw).argmax())
    return Problem(
        f"{cause}: the voltage collapses beyond {failure.solvable_share:.0%} of that hour's power. "
        f"It has {np.maximum(p_mw, 0).sum():,.0f} MW injected and {np.maximum(-p_mw, 0).sum():,.0f} MW withdrawn, "
        f"the largest by {schedule.topology.grid.user_ids[largest]} at {abs(p_mw[largest]):,.0f} MW",
        "Check that hour's readings and the branches that are out"
        + (f". If those are right, {undispatched}. {DISPATCH_REMEDY}" if undispatched else ""),
    )


class Summary(Protocol):
    """Sums and maxima over some hours."""

    def merge(self, later: Self, /) -> Self: ...


Found = TypeVar("Found")  # a Summary
Analysis = Callable[[Hours], Found]  # must pickle, to reach a cluster
Summaries = dict[str, Any]  # by analysis
Function = TypeVar("Function", bound=Callable[..., Any])


def mixes_topologies(analysis: Function) -> Function:
    """Marks an analysis that heeds `Schedule.out`, or needs only flows and islands. Others get one topology a call."""
    vars(analysis)["mixes_topologies"] = True
    return analysis


def _mixes(analysis: Analysis[Summary]) -> bool:
    return getattr(analysis, "mixes_topologies", False)


@dataclass(frozen=True, eq=False)
class Job:
    label: str
    settings: Settings
    analyses: Mapping[str, Analysis[Summary]]

    def for_chunk(self, chunk: Chunk) -> "Job":
        """What must travel with it. An analysis that holds the whole month's hours has a `for_chunk` of its own."""
        own = {name: each.for_chunk(chunk) for name, each in self.analyses.items() if hasattr(each, "for_chunk")}
        return Job(self.label, self.settings, {**self.analyses, **own})

    def __call__(self, chunk: Chunk) -> Summaries:
        hours = Hours(chunk, self.settings)
        found = {name: analysis(hours) for name, analysis in self.analyses.items() if _mixes(analysis)}
        if others := {name: analysis for name, analysis in self.analyses.items() if name not in found}:
            found |= merged({name: each(part) for name, each in others.items()} for part in hours.by_topology())
        return found


Runner = Callable[[Job, Sequence[Chunk]], Iterable[Summaries]]  # yields in the chunks' order


def merged(results: Iterable[Summaries]) -> Summaries:
    """In the order given, so that the sums do not depend on which worker finished first."""
    total: Summaries = {}
    for result in results:
        total = {name: total[name].merge(part) if total else part for name, part in result.items()}
        del result  # which can be large, while the next is awaited
    return total


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pending(Protocol):
    def result(self) -> Any: ...


Item = TypeVar("Item")


def in_order(submit: Callable[[Item], Pending], items: Iterable[Item], ahead: int) -> Iterator[Any]:
    """Results in order, with at most `ahead` under way: that bounds memory, and the work left after an error."""
    pending: deque[Pending] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) >= ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def on_threads(workers: int | None = None) -> Runner:
    count = workers or available_cores()

    def run(job: Job, chunks: Sequence[Chunk]) -> Iterator[Summaries]:
        with ThreadPoolExecutor(count) as pool:
            yield from in_order(lambda chunk: pool.submit(job, chunk), chunks, 2 * count)

    return run
