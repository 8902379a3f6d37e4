"""What is kept of some hours' outages, and how that merges. Rows are the month's, which are in order of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transcost.common.arrays import Bools, Floats, Ints
from transcost.common.jit import bare_kernel
from transcost.physics.contingency.tracker import NONE, Tracker

RISE_ABOVE_MW = 0.01


class Rises(NamedTuple):
    """Each route's largest flow under each outage that raises its peak, by outage and then by route.

    A large grid has millions, hence the narrow types. The tracker's flows are of single precision already.
    """

    per_outage: Ints  # how many
    route: NDArray[np.int32]
    mw: NDArray[np.float32]
    row: NDArray[np.int32]  # the earliest of equals

    @classmethod
    def tracked(cls, tracker: Tracker, rows: Ints) -> "Rises":
        """The tracker's outages must be in ascending order. `rows` are its hours."""
        risen = tracker.peak_hour != NONE
        count = np.zeros(risen.shape[1], np.int64)
        count[tracker.outages] = risen.sum(axis=1)
        route = np.broadcast_to(np.arange(len(count), dtype=np.int32), risen.shape)[risen]
        row = rows.astype(np.int32)[tracker.peak_hour[risen]]
        return cls(count, route, tracker.peak_mw[risen].astype(np.float32), row)

    @classmethod
    def joined(cls, blocks: Sequence["Rises"]) -> "Rises":
        """Each block's outages must come after those of the one before."""
        counts, *columns = zip(*blocks, strict=True)
        return cls(np.sum(counts, axis=0), *map(np.concatenate, columns))

    def merge(self, other: "Rises", peak_mw: Floats) -> "Rises":
        """Without those that are no rise above `peak_mw`. A peak only grows, so they can never count again."""
        # Memory that is never written to is never taken.
        room = len(self.route) + len(other.route)
        both = Rises(
            np.zeros_like(self.per_outage),
            np.empty(room, np.int32),
            np.empty(room, np.float32),
            np.empty(room, np.int32),
        )
        _merge_rises(self, other, peak_mw, both)
        kept = both.per_outage.sum()
        return Rises(both.per_outage, both.route[:kept], both.mw[:kept], both.row[:kept])

    def by_route(self, peak_mw: Floats) -> tuple[NDArray[Any], ...]:
        """(route, outage, mw, row) of the rises above `peak_mw`, by route and then by outage."""
        rises = np.flatnonzero(self.mw - peak_mw[self.route] > RISE_ABOVE_MW)
        # Narrow numbers are sorted by radix, which is many times as fast.
        rises = rises[np.argsort(self.route[rises].astype(np.min_scalar_type(len(peak_mw))), kind="stable")]
        outage = np.repeat(np.arange(len(self.per_outage), dtype=np.int32), self.per_outage)
        return self.route[rises], outage[rises], self.mw[rises], self.row[rises]


@bare_kernel
def _merge_rises(one: Rises, other: Rises, peak_mw: Floats, both: Rises) -> None:
    i = j = kept = 0
    for outage in range(len(both.per_outage)):
        i_end, j_end = i + one.per_outage[outage], j + other.per_outage[outage]
        while i < i_end or j < j_end:
            route = min(one.route[i] if i < i_end else len(peak_mw), other.route[j] if j < j_end else len(peak_mw))
            mw, row = -np.inf, 0
            if i < i_end and one.route[i] == route:
                mw, row = one.mw[i], one.row[i]
                i += 1
            if j < j_end and other.route[j] == route:
                if other.mw[j] > mw or (other.mw[j] == mw and other.row[j] < row):
                    mw, row = other.mw[j], other.row[j]
                j += 1
            if mw - peak_mw[route] > RISE_ABOVE_MW:
                both.route[kept], both.mw[kept], both.row[kept] = route, mw, row
                both.per_outage[outage] += 1
                kept += 1


class Worst(NamedTuple):
    """Each branch's largest flow under any outage. The earliest of equals, then the first outage."""

    mw: Floats
    row: Ints  # NONE for a branch that never carries any
    outage: Ints

    @classmethod
    def tracked(cls, tracker: Tracker, rows: Ints) -> "Worst":
        found = tracker.worst_hour != NONE
        return cls(tracker.worst_mw * found, np.where(found, rows[tracker.worst_hour], NONE), tracker.worst_outage)

    def merge(self, other: "Worst") -> "Worst":
        first = (other.row < self.row) | ((other.row == self.row) & (other.outage < self.outage))
        wins = (other.mw > self.mw) | ((other.mw == self.mw) & first)
        return Worst(*(np.where(wins, theirs, own) for own, theirs in zip(self, other, strict=True)))


class Skipped(NamedTuple):
    """Runs of consecutive rows in which an outage is left out for one reason."""

    outage: Ints
    first_row: Ints
    last_row: Ints
    splits: bool  # the network; otherwise it has no solution

    @classmethod
    def where(cls, skipped: Bools, rows: Ints, outages: Ints, splits: bool) -> "Skipped":
        """`skipped` is `rows` × `outages`."""
        goes_on = skipped[1:] & skipped[:-1] & (np.diff(rows) == 1)[:, np.newaxis]
        index, first = np.nonzero((skipped & ~np.pad(goes_on, ((1, 0), (0, 0)))).T)
        _, last = np.nonzero((skipped & ~np.pad(goes_on, ((0, 1), (0, 0)))).T)
        return cls(outages[index], rows[first], rows[last], splits)


@dataclass(frozen=True, eq=False)
class OutagePeaks:
    peak_mw: Floats  # of each route, with the network intact
    rises: Rises
    worst: Worst
    hours_on: Floats  # of each route
    hours_splitting: Floats
    skipped: tuple[Skipped, ...]

    def merge(self, later: "OutagePeaks") -> "OutagePeaks":
        peak_mw = np.maximum(self.peak_mw, later.peak_mw)
        return OutagePeaks(
            peak_mw,
            self.rises.merge(later.rises, peak_mw),
            self.worst.merge(later.worst),
            self.hours_on + later.hours_on,
            self.hours_splitting + later.hours_splitting,
            self.skipped + later.skipped,
        )
