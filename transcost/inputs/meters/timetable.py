"""A month's readings from all files, on one time axis, before anything is estimated."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from transcost.common import limits
from transcost.common.arrays import Bools, Floats, Instants, Ints
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.periods import Month, to_datetime
from transcost.common.problems import Problem
from transcost.inputs.meters.archive import Archive
from transcost.inputs.meters.faults import MOST_OF_A_KIND, counted
from transcost.inputs.meters.intervals import Spans, spans_of

DUPLICATE_READINGS = IssueKind("duplicate_readings", "Readings were given more than once alike, and count once")


@dataclass(frozen=True, eq=False)
class Timetable:
    """A slot is the month's shortest interval. Columns are the series that any file names."""

    month: Month
    hours: Instants
    ids: list[str]
    mw: Floats  # slots × columns; NaN where there is no reading
    minutes: NDArray[np.uint8]  # slots × columns, the length of the reading that covers the slot
    active: Bools  # hours × columns
    refused: Bools  # columns, whose readings a problem has already rejected
    files: dict[str, frozenset[int]]  # the series that each names
    problems: list[Problem]
    issues: list[DataIssue]

    @property
    def slots_per_hour(self) -> int:
        return len(self.mw) // len(self.hours)

    def hourly(self) -> Floats:
        """hours × columns; NaN where part of the hour is missing."""
        return self.mw.reshape(len(self.hours), self.slots_per_hour, len(self.ids)).mean(axis=1)


def build_timetable(archive: Archive, month: Month) -> Timetable:
    source = archive.source
    hours = source.study.calendar.hours(month)
    listed = archive.index.listed
    column_of = np.full(len(source.ids), -1)
    column_of[listed] = np.arange(len(listed))
    files = archive.files(month)
    spans = [spans_of(file, month, source) for file in files if month in file.indices_by_month]
    lengths = {int(length) for part in spans for length in np.flatnonzero(np.bincount(part.minutes))}
    slot = math.gcd(60, *lengths)
    shape = (len(hours) * 60 // slot, len(listed))
    remedy = "Export longer intervals"
    limits.check_limit(shape[0] * shape[1], limits.MONTH_READINGS, f"readings in {month}", remedy)

    timetable = Timetable(
        month,
        hours,
        [source.ids[series] for series in listed],
        np.full(shape, np.nan),
        np.zeros(shape, np.uint8),
        source.active(hours)[:, listed],
        np.isin(listed, [series for part in spans for series in part.refused]),
        {file.name: file.listed for file in files},
        [problem for file in files for problem in file.faults.get(month, ())],
        [issue for file in files for issue in file.issues],
    )
    placed = []
    for part in spans:
        timetable.problems.extend(part.problems)
        timetable.issues.extend(part.issues)
        cells, readings = _cells(part, slot, column_of, shape[1])
        timetable.mw.reshape(-1)[cells] = part.mw[readings]
        timetable.minutes.reshape(-1)[cells] = part.minutes[readings]
        placed.append((part, cells, readings))
    if sum(len(cells) for _, cells, _ in placed) > np.count_nonzero(timetable.minutes):
        _settle_duplicates(timetable, placed, archive)
    return timetable


def _cells(part: Spans, slot: int, column_of: Ints, width: int) -> tuple[Ints, Ints]:
    """The flat index of each cell that the readings cover, and which reading covers it."""
    cells = part.starts // slot * width + column_of[part.series]
    readings = np.arange(len(cells))
    if (part.minutes == slot).all():
        return cells, readings
    lengths = part.minutes // slot
    readings = np.repeat(readings, lengths)
    further = np.arange(len(readings)) - (np.cumsum(lengths) - lengths)[readings]
    return cells[readings] + further * width, readings


def _settle_duplicates(timetable: Timetable, placed: list[tuple[Spans, Ints, Ints]], archive: Archive) -> None:
    """Equal readings collapse. Unequal ones are a problem, and leave their series refused."""
    highest, lowest = timetable.mw.reshape(-1), timetable.mw.reshape(-1).copy()
    for part, cells, readings in placed:
        np.maximum.at(highest, cells, part.mw[readings])
        np.minimum.at(lowest, cells, part.mw[readings])
        np.minimum.at(timetable.minutes.reshape(-1), cells, part.minutes[readings].astype(np.uint8))
    clashing = ~np.isclose(highest, lowest, rtol=1e-9, atol=1e-9, equal_nan=True)
    calendar, width = archive.source.study.calendar, len(timetable.ids)
    slot = np.timedelta64(60 // timetable.slots_per_hour, "m")

    problems = []
    for cell in np.flatnonzero(clashing)[:MOST_OF_A_KIND].tolist():
        claims = [
            (part.mw[at], part.file, int(part.rows[at]))
            for part, cells, readings in placed
            for at in readings[cells == cell]
        ]
        (low, low_file, low_row), (high, file, row) = min(claims), max(claims)
        when = calendar.label(timetable.hours[0] + cell // width * slot)
        cause = (
            f"{timetable.ids[cell % width]} has two readings for the interval from {when}:"
            f" a mean power of {high:.10g} here, and of {low:.10g} in {low_file}, row {low_row}"
        )
        problems.append(Problem(cause, "Remove the wrong one", file, row))
    timetable.problems.extend(counted(problems, int(clashing.sum())))
    timetable.refused[clashing.reshape(timetable.mw.shape).any(axis=0)] = True

    repeats = np.bincount(np.concatenate([cells for _, cells, _ in placed]), minlength=len(highest)) > 1
    repeats &= ~clashing
    if (hours := np.flatnonzero(repeats.reshape(len(timetable.hours), -1).any(axis=1))).size:
        detail = f"{repeats.sum():,} readings of {archive.source.setting} are given more than once"
        timetable.issues.append(
            DataIssue(DUPLICATE_READINGS, detail, None, to_datetime(timetable.hours[hours[0]]), len(hours))
        )
