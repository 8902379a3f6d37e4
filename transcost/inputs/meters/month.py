"""One quantity's month: complete, estimated where allowed, and flagged."""

from dataclasses import dataclass, field

import numpy as np

from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.periods import Month, to_datetime
from transcost.common.problems import Problem, some
from transcost.inputs.columns import USERS
from transcost.inputs.meters.archive import Archive
from transcost.inputs.meters.faults import counted
from transcost.inputs.meters.flags import flag
from transcost.inputs.meters.gaps import LIKE_DAY_WEEKS, STEP_MINUTES, STEPS, Gap, GapFiller, duration
from transcost.inputs.meters.readings import Quality, Readings
from transcost.inputs.meters.source import Source
from transcost.inputs.meters.timetable import Timetable, build_timetable

READING_OUT_OF_SERVICE = IssueKind("reading_out_of_service", "A reading while out of service was taken as 0")
FILE_UNREADABLE = IssueKind("file_unreadable", "Another month's file cannot be read, so its series are unknown")

CLEARLY_NOT_ZERO_MW = 0.01
_MOST_LISTED = 20


@dataclass
class Outcome:
    """`readings` is set only if there are no problems and nothing is late."""

    readings: Readings | None = None
    problems: list[Problem] = field(default_factory=list)
    late: list[Problem] = field(default_factory=list)
    issues: list[DataIssue] = field(default_factory=list)
    files: set[str] = field(default_factory=set)


def read_month(archive: Archive, month: Month) -> Outcome:
    source, index = archive.source, archive.index
    outcome = Outcome()
    for entry in index.entries:
        outcome.issues += entry.issues
        if entry.concerns(month):
            outcome.files.add(entry.name)
            outcome.problems += entry.problems
        elif entry.problems:
            outcome.issues.append(DataIssue(FILE_UNREADABLE, str(entry.problems[0])))
    unreadable = bool(outcome.problems)
    for pattern in index.unmatched:
        cause = f"no file matches {pattern!r}"
        outcome.late.append(Problem(cause, f"Add the files, or correct {source.setting}"))

    timetable = build_timetable(archive, month)
    outcome.problems += timetable.problems
    if unreadable or outcome.late:  # what seems to be missing is probably in those files
        return outcome
    outcome.problems += _consumers_without_series(source, timetable, outcome.issues)
    outcome.problems += _out_of_service(source, timetable, outcome.issues)
    if late := _lateness(archive, timetable):
        outcome.late += [] if timetable.problems else [late]
        return outcome

    values = timetable.hourly()
    quality = np.zeros(values.shape, np.uint8)
    filler = GapFiller(archive, timetable, values, quality)
    filler.fill()
    outcome.files.update(name for other in filler.neighbours.values() if other for name in other.files)
    outcome.problems += _gap_problems(filler.unfilled, archive, timetable)
    if not outcome.problems:
        values[~timetable.active], quality[~timetable.active] = 0, Quality.OUT_OF_SERVICE
        outcome.issues += timetable.issues + filler.issues + flag(timetable, values, quality, source, index.listed)
        outcome.readings = Readings(tuple(timetable.ids), values, quality)
    return outcome


def _lateness(archive: Archive, timetable: Timetable) -> Problem | None:
    setting, months = archive.source.setting, sorted(archive.index.months)
    covered = np.flatnonzero(timetable.minutes.any(axis=1))
    needed = np.flatnonzero(timetable.active.any(axis=1))
    if timetable.ids and not needed.size:
        return None
    if not covered.size:
        span = f" (its files run from {months[0]} to {months[-1]})" if months else ""
        return Problem(f"{setting} has no readings for {timetable.month}{span}", "Add that month's file")
    if covered[-1] + 1 >= (needed[-1] + 1) * timetable.slots_per_hour or months[-1] > timetable.month:
        return None
    stop = timetable.hours[0] + (covered[-1] + 1) * np.timedelta64(60 // timetable.slots_per_hour, "m")
    when = archive.source.study.calendar.label(stop)
    cause = f"the readings of {setting} stop at {when}, before the end of {timetable.month}"
    remedy = "Add the rest"
    if (needed[-1] + 1) - (covered[-1] + 1) / timetable.slots_per_hour <= 14:
        remedy += f"; if the files are complete, check {archive.source.option('stamps')[1]} and meters.timezone"
    return Problem(cause, remedy, list(timetable.files)[-1])


def _consumers_without_series(source: Source, timetable: Timetable, noted: list[DataIssue]) -> list[Problem]:
    if source.partial or not source.is_power or not (timetable.files or (noted and not timetable.ids)):
        return []
    needs_series = (source.series["kind"] == "consumer").to_numpy() & source.active(timetable.hours).any(axis=0)
    lacking = {source.ids[series] for series in np.flatnonzero(needs_series)} - set(timetable.ids)
    if not lacking:
        return []
    strangers = sorted({issue.subject for issue in (*timetable.issues, *noted) if issue.subject} - set(source.ids))
    cause = f"no file of {source.setting} has a series for the consumer {{ids}}"
    remedy = "Add its readings under its id" + (f" (unknown ids in the files: {some(strangers)})" if strangers else "")
    return [source.study.problem(USERS, sorted(lacking), "user_id", cause, remedy)]


def _file_of(timetable: Timetable, source: Source, column: int) -> str | None:
    series = source.find(timetable.ids[column])
    return next(
        (name for name, listed in timetable.files.items() if series in listed), next(iter(timetable.files), None)
    )


def _out_of_service(source: Source, timetable: Timetable, issues: list[DataIssue]) -> list[Problem]:
    """A user's metered energy must be billed or explained. Other stray readings are only noted."""
    problems = []
    for column in np.flatnonzero(~timetable.active.all(axis=0)).tolist():
        size = np.nan_to_num(np.abs(timetable.mw[:, column])).reshape(len(timetable.hours), -1).max(axis=1)
        stray = (size > CLEARLY_NOT_ZERO_MW) & ~timetable.active[:, column]
        if not stray.any():
            continue
        id_, first, count = timetable.ids[column], timetable.hours[stray.argmax()], int(stray.sum())
        found = f"reads up to {size[stray].max():.6g} in {duration(count * STEPS)} out of service"
        if source.is_power and not source.is_forecast and id_ in source.study.users["user_id"]:
            when = source.study.calendar.label(first)
            cause = f"{id_} {found}, from {when}: a metered user cut off from the grid"
            remedy = "Correct its in_service, in_service_from or in_service_until, or its readings"
            problems.append(Problem(cause, remedy, _file_of(timetable, source, column)))
        else:
            issues.append(
                DataIssue(READING_OUT_OF_SERVICE, f"{source.setting} {found}", id_, to_datetime(first), count)
            )
    return counted(problems[:_MOST_LISTED], len(problems))


def _gap_problems(gaps: list[Gap], archive: Archive, timetable: Timetable) -> list[Problem]:
    """One problem for all the series that share a gap."""
    source = archive.source
    shared: dict[tuple[int, int, bool], list[int]] = {}
    for gap in gaps:
        shared.setdefault((gap.start, gap.stop, gap.is_short), []).append(gap.column)
    problems = []
    for (start, stop, is_short), columns in sorted(shared.items())[:_MOST_LISTED]:
        when = source.study.calendar.label(timetable.hours[0] + np.timedelta64(start * STEP_MINUTES, "m"))
        span = (
            f"all of {timetable.month}"
            if stop - start == len(timetable.hours) * STEPS
            else f"{duration(stop - start)} from {when}"
        )
        cause = f"{source.setting} has no readings of {some(timetable.ids[column] for column in columns)} for {span}"
        if source.study.settings.meters.estimate == "like_day":
            cause += f", and the {LIKE_DAY_WEEKS} weeks before have no like day to fill them from"
            remedy = "Add the readings"
        elif is_short:
            cause += ", nor one close by on each side to interpolate between"
            remedy = 'Add the readings, or set meters.estimate = "like_day"'
        else:
            remedy = 'Add the readings, raise meters.interpolate_hours, or set meters.estimate = "like_day"'
        problems.append(Problem(cause, remedy, _file_of(timetable, source, columns[0])))
    return counted(problems, len(shared))
