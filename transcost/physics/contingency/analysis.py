"""Every route out in every hour of a chunk, boiled down to the peaks."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from transcost.common.arrays import Bools, Floats, Instants, Ints
from transcost.physics.contingency.engines import ac_outages, dc_outages
from transcost.physics.contingency.routes import Routes
from transcost.physics.contingency.tracker import NONE, Tracker, new_tracker
from transcost.physics.hours.job import Hours

RISE_ABOVE_MW = 0.01
# Outages go in blocks, so that a large grid needs no array of routes × routes.
BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Largest:
    """The largest flow under each key, with its hour and outage. The earliest of equals, then the first outage."""

    key: Ints
    mw: Floats
    ts: Instants
    outage: Ints

    @classmethod
    def of(cls, parts: list["Largest"]) -> "Largest":
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__}
        ranked = pl.DataFrame(columns).sort("key", "mw", "ts", "outage", descending=[False, True, False, False])
        return cls(*(column.to_numpy() for column in ranked.filter(pl.col("key").is_first_distinct())))


@dataclass(frozen=True, eq=False)
class OutagePeaks:
    peak_mw: Floats  # of each route, with the network intact
    rises: Largest  # by route × number of routes + outage, where above these hours' own intact peak
    worst: Largest  # by branch
    hours_on: Floats  # of each route
    hours_splitting: Floats
    skipped: tuple[tuple[Ints, Ints, bool], ...]  # the month's rows, their outages, and whether those split

    def merge(self, later: "OutagePeaks") -> "OutagePeaks":
        return OutagePeaks(
            np.maximum(self.peak_mw, later.peak_mw),
            Largest.of([self.rises, later.rises]),
            Largest.of([self.worst, later.worst]),
            self.hours_on + later.hours_on,
            self.hours_splitting + later.hours_splitting,
            self.skipped + later.skipped,
        )


@dataclass(frozen=True, eq=False)
class OutageAnalysis:
    routes: Routes
    by_dc: bool

    def __call__(self, hours: Hours) -> OutagePeaks:
        chunk, point, routes = hours.chunk, hours.point, self.routes
        topology = chunk.schedule.topology
        is_on, splits = routes.total(topology.branch_on) > 0, routes.splitting(topology)
        energised = topology.live[routes.ends[:, 0]] | (chunk.given_mw is not None)
        outages = np.flatnonzero(is_on & energised & ~splits)
        peak_mw = routes.sending_mw(point.p_from_mw, point.p_to_mw).max(axis=0)
        rises, worst = [], []
        split = np.flatnonzero(splits)
        skipped = [(np.tile(chunk.rows, len(split)), np.repeat(split, len(chunk.rows)), True)]
        for block in np.array_split(outages, 1 + len(outages) * len(routes) // BLOCK_ENTRIES):
            tracker = new_tracker(block, peak_mw + RISE_ABOVE_MW, len(hours.grid.branch_ids))
            row, index = np.nonzero(self.solve(hours, tracker))
            skipped.append((chunk.rows[row], block[index], False))
            index, route = np.nonzero(tracker.peak_hour != NONE)
            key, ts = route * len(routes) + block[index], chunk.ts[tracker.peak_hour[index, route]]
            rises.append(Largest(key, tracker.peak_mw[index, route], ts, block[index]))
            branch = np.flatnonzero(tracker.worst_hour != NONE)
            ts = chunk.ts[tracker.worst_hour[branch]]
            worst.append(Largest(branch, tracker.worst_mw[branch], ts, tracker.worst_outage[branch]))
        duration_h = chunk.duration_h.sum()
        return OutagePeaks(
            peak_mw,
            Largest.of(rises),
            Largest.of(worst),
            is_on * duration_h,
            splits * duration_h,
            tuple(skipped),
        )

    def solve(self, hours: Hours, tracker: Tracker) -> Bools:
        """Run the tracker's outages. Returns hours × outages: the cases that have no solution."""
        arguments = hours.chunk.schedule, hours.point, self.routes, tracker
        if self.by_dc:
            return dc_outages(*arguments, given=hours.chunk.given_mw is not None)
        return ac_outages(*arguments, hours.settings.network.reactive_limits)
