"""Local stamps as instants, where the clocks skip an hour or repeat one."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from transcost.common.arrays import Bools, Ints
from transcost.inputs.files.dates import Moment

_EPOCH = datetime(1970, 1, 1)
_SECOND = timedelta(seconds=1)
_NEARBY_SECONDS = 4 * 3600


@dataclass(frozen=True, eq=False)
class Placed:
    """Arrays over rows."""

    times: Ints
    skipped: Bools  # no clock ever showed it
    unordered: Bools  # it was shown twice, and the rows' order does not say which this is


def place(moments: Sequence[Moment], codes: Ints, series: Ints | None, zone: tzinfo, at_end: bool) -> Placed:
    """Row i has the stamp moments[codes[i]]. A long file gives each row's `series`."""
    walls = np.array([(moment.wall - _EPOCH) // _SECOND for moment in moments], np.int64)
    first, second = _both_readings(moments, walls, zone, 0)
    if at_end:
        # Some meters stamp an interval's end by the clock that ran during it: 02:00 in spring, 03:00 twice.
        first_during, second_during = _both_readings(moments, walls, zone, 1)
        opens = (first < second) & (first_during == second_during)
        closes = (first == second) & (first_during < second_during)
        by_running_clock = (first > second) & (first_during == second_during)
        counts = np.bincount(codes, minlength=len(moments))
        if counts[closes].sum() >= 1.5 * counts[opens].sum() > 0:
            by_running_clock |= opens | closes
        first = np.where(by_running_clock, first_during, first)
        second = np.where(by_running_clock, second_during, second)

    times = first[codes]
    unordered = np.zeros(len(codes), bool)
    repeated = first < second
    for day in np.unique(walls[repeated] // (30 * 86400)):
        change = walls[repeated & (walls // (30 * 86400) == day)].min()
        rows = np.flatnonzero((np.abs(walls - change) <= _NEARBY_SECONDS)[codes])
        for run in _by_series(rows, series):
            twice = run[repeated[codes[run]]]
            later = _second_pass(walls[codes[run]], repeated[codes[run]])
            if later is None:
                unordered[twice] = True
            else:
                times[twice[later]] = second[codes[twice[later]]]
    return Placed(times, (first > second)[codes], unordered)


def _both_readings(moments: Sequence[Moment], walls: Ints, zone: tzinfo, back: int) -> tuple[Ints, Ints]:
    """Each stamp's instant by the offsets before and after a clock change, as of `back` seconds earlier."""
    offsets = np.empty((2, len(moments)), np.int64)
    for index, moment in enumerate(moments):
        wall = moment.wall - back * _SECOND
        for fold in (0, 1):
            offset = zone.utcoffset(wall.replace(fold=fold)) if moment.offset is None else moment.offset
            offsets[fold, index] = (offset or timedelta(0)) // _SECOND
    return walls - offsets[0], walls - offsets[1]


def _by_series(rows: Ints, series: Ints | None) -> list[Ints]:
    if series is None:
        return [rows]
    rows = rows[np.argsort(series[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1)


def _second_pass(walls: Ints, repeated: Bools) -> Bools | None:
    """Which repeated stamps of one series belong to the hour's second pass; None if the order is no guide."""
    if not repeated.any():
        return repeated[repeated]
    steps = np.diff(np.where(repeated, walls[repeated].min(), walls))
    if (steps > 0).any() and (steps < 0).any():
        return None
    direction = -1 if (steps < 0).any() else 1
    stamps = walls[repeated][::direction]
    later = np.zeros(len(stamps), bool)
    setbacks = np.flatnonzero(np.diff(stamps) < 0)
    if len(setbacks) > 1:
        return None
    if len(setbacks) == 1:
        later[setbacks[0] + 1 :] = True
    else:  # hourly, or sorted by the clock: each stamp's two passes are neighbours
        for stamp in np.unique(stamps):
            same = np.flatnonzero(stamps == stamp)
            later[same[(len(same) + 1) // 2 :]] = True
    return later[::direction]
