"""How long each reading of a file's month lasts, and so its mean power."""

from dataclasses import dataclass

import numpy as np

from transcost.common.arrays import Floats, Ints
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.periods import Month
from transcost.common.problems import Problem, some
from transcost.inputs.meters.faults import MOST_OF_A_KIND, counted, seconds
from transcost.inputs.meters.meter_file import MeterFile
from transcost.inputs.meters.source import Source

OTHER_INTERVAL = IssueKind("other_interval", "A series has a longer interval than the rest of its file")

# So many readings at one spacing are a pattern, not chance.
_PATTERN = 6


@dataclass(frozen=True, eq=False)
class Spans:
    """Arrays over the readings that one file has in one month."""

    file: str
    starts: Ints  # minutes into the month
    minutes: Ints
    series: Ints
    mw: Floats
    rows: Ints
    problems: list[Problem]
    refused: list[int]  # series whose readings were dropped for those problems
    issues: list[DataIssue]


def spans_of(file: MeterFile, month: Month, source: Source) -> Spans:
    indices = file.indices_by_month[month]
    mega = file.mega[indices]
    present = ~np.isnan(mega)

    def of_readings(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, mega.shape)[present]

    row_stamps = (file.times[indices] - seconds(source.study.calendar.start(month))) // 60
    stamps, rows = of_readings(row_stamps[:, np.newaxis]), of_readings(file.rows[indices, np.newaxis])
    series, is_energy = (
        of_readings(np.broadcast_to(array, (len(file.times), array.shape[1]))[indices])
        for array in (file.series, file.is_energy)
    )
    counts = np.bincount(series, minlength=len(source.ids))
    stated = file.stated_minutes or source.interval_minutes
    interval = np.full(len(counts), stated or 60)
    if not stated:
        # A reading or two past the month's edge say nothing about their own length.
        interval[counts < _PATTERN] = file.usual_minutes
    if (row_stamps % (stated or 60)).any():
        past = stamps % 60
        for minute in np.unique(row_stamps % 60):
            having = np.bincount(series[past == minute], minlength=len(counts)) > 0
            interval[having] = np.gcd(interval[having], minute)

    problems, refused = _irregular(file, stamps, series, rows, interval, counts, stated, source)
    minutes = interval[series]
    mw = mega[present]
    if is_energy.any():
        mw = np.where(is_energy, mw * (60 // minutes), mw)
    longer = [] if stated else np.flatnonzero((interval > file.usual_minutes) & (counts > 0)).tolist()
    issues = [
        DataIssue(OTHER_INTERVAL, f"{file.name}: taken as readings of {interval[index]} minutes", source.ids[index])
        for index in longer
    ]
    starts = stamps - minutes if file.at_end else stamps
    if refused:
        keep = ~np.isin(series, refused)
        starts, minutes, series, mw, rows = starts[keep], minutes[keep], series[keep], mw[keep], rows[keep]
    return Spans(file.name, starts, minutes, series, mw, rows, problems, refused, issues)


def _irregular(
    file: MeterFile,
    stamps: Ints,
    series: Ints,
    rows: Ints,
    interval: Ints,
    counts: Ints,
    stated: int | None,
    source: Source,
) -> tuple[list[Problem], list[int]]:
    """Series whose spacing is not their interval. Filling such regular holes would multiply energy."""
    full = (stamps.max() - stamps.min()) // interval + 1
    suspects = np.flatnonzero((counts > 0) & ((counts != full) | (interval != (stated or interval))))
    if not suspects.size:
        return [], []
    chosen = np.flatnonzero(np.isin(series, suspects))
    chosen = chosen[np.argsort(series[chosen], kind="stable")]
    found: dict[tuple[str, str, int], list[int]] = {}
    for index, own in zip(suspects.tolist(), np.split(chosen, np.cumsum(counts[suspects])[:-1]), strict=True):
        times, firsts = np.unique(stamps[own], return_index=True)
        if fault := _spacing_fault(times, rows[own][firsts], int(interval[index]), stated, source):
            found.setdefault(fault, []).append(index)
    problems = [
        Problem(f"{cause}, for {some(source.ids[index] for index in indices)}", remedy, file.name, row)
        for (cause, remedy, row), indices in found.items()
    ]
    return counted(problems[:MOST_OF_A_KIND], len(problems)), [index for group in found.values() for index in group]


def _spacing_fault(
    times: Ints, rows: Ints, interval: int, stated: int | None, source: Source
) -> tuple[str, str, int] | None:
    if stated and interval != stated:
        cause = f"the stamp is not on the edge of a {stated}-minute interval"
        return cause, "Correct it, or meters.interval_minutes", int(rows[np.argmax(times % stated != 0)])
    steps = np.diff(times)
    if len(steps) < _PATTERN - 1:
        return None
    windows = np.lib.stride_tricks.sliding_window_view(steps, _PATTERN - 1)
    regular = (windows == windows[:, :1]).all(axis=1) & (windows[:, 0] > interval)
    if not regular.any():
        return None
    first = int(regular.argmax())
    step, row = int(steps[first]), int(rows[first])
    if step % 60 == 0 and step > 60 and source.study.metered_hours is not None:  # snapshots, of an hour each
        return None
    if step > 60 or stated:
        cause = f"from here the readings are {step} minutes apart, not {interval}"
        return cause, "Give a reading for every interval, which may be 5, 10, 15, 20, 30 or 60 minutes", row
    if (times % step).all():
        cause = f"the {step}-minute readings straddle the hours of {source.study.settings.timezone}"
        return cause, "Check timezone and meters.timezone, or export shorter intervals", row
    finer = int(rows[np.argmax(times % step != 0)])
    cause = f"from here the readings are {step} minutes apart, but row {finer} is in between such times"
    return cause, "Correct that row, or give each interval length its own file", row
