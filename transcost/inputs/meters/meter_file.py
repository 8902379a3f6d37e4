"""One meter file, wide or long, parsed."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from transcost.common.arrays import Bools, Floats, Ints
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.periods import Month
from transcost.common.problems import InputError, Problem
from transcost.inputs.files.dates import DATE_REMEDY, Moment
from transcost.inputs.files.formats import read_sheet
from transcost.inputs.files.names import TOTAL_LABEL, quoted
from transcost.inputs.files.sheet import Sheet
from transcost.inputs.meters.clock_changes import Placed, place
from transcost.inputs.meters.faults import Faults, months_of
from transcost.inputs.meters.layout import Layout, find_layout, wanted
from transcost.inputs.meters.source import Source
from transcost.inputs.meters.stamps import Stamps, read_stamps
from transcost.inputs.meters.values import BLANK, Values, names_units, read_values, units_row

STAMPS_FROM_FILE = IssueKind("stamps_from_file", "A heading says which end of the interval its stamps mark")
STAMPS_DOUBTFUL = IssueKind("stamps_doubtful", "A file's first and last stamps suggest that they mark starts")

FINEST_SECONDS = 300


@dataclass(frozen=True, eq=False)
class MeterFile:
    """`series` and `is_energy` broadcast to the shape of `mega`."""

    name: str
    times: Ints  # of each row's stamp
    rows: Ints
    mega: Floats  # rows × columns, in MW or MWh; NaN where there is no reading
    series: Ints
    is_energy: Bools
    at_end: bool
    usual_minutes: int  # between stamps
    stated_minutes: int | None
    indices_by_month: dict[Month, Ints]  # of rows with a reading
    faults: dict[Month, list[Problem]]
    listed: frozenset[int]  # series that it names, with readings or without
    issues: tuple[DataIssue, ...]

    @property
    def size(self) -> int:
        return self.mega.nbytes + self.series.nbytes + 3 * self.times.nbytes


def parse_meter_file(data: bytes, name: str, source: Source) -> MeterFile:
    """Raises for a fault of the whole file. A fault in a row is kept for the month that it concerns."""
    sheet = read_sheet(data, name, wanted(source), source.study.settings.files)
    layout = find_layout(sheet, source)
    if stated_units := units_row(sheet, layout):
        sheet = sheet.keep(np.arange(sheet.cells.height) > 0)
    stamps = read_stamps(sheet, layout, source)
    dated = np.array([moment is not None for moment in stamps.moments])[stamps.codes]
    keep = dated | _undated_readings(sheet, layout, ~dated, stated_units)
    sheet, codes, dated = sheet.keep(keep), stamps.codes[keep], dated[keep]
    values = read_values(sheet, layout, source, stated_units)

    side = stamps.side or source.option("stamps")[0]
    moments = [moment or Moment(datetime(2000, 1, 1)) for moment in stamps.moments]
    long_series = None if layout.id is None else values.series[:, 0]
    placed = place(moments, codes, long_series, stamps.zone, side == "end")
    anchors = placed.times - (side == "end")  # an instant inside the row's interval
    faults = Faults(source.study.calendar)
    sound = _check_rows(sheet, layout, stamps, codes, dated, placed, anchors, values, faults)

    usual_minutes = stamps.minutes or _usual_minutes(placed.times[dated])
    issues = [*sheet.issues, *values.issues, *_check_side(sheet, layout, stamps, usual_minutes, source)]
    indices = np.flatnonzero(sound)
    months, positions = months_of(anchors[indices], source.study.calendar)
    counts = np.bincount(positions, minlength=len(months))
    by_month = np.split(indices[np.argsort(positions.astype(np.int16), kind="stable")], np.cumsum(counts)[:-1])
    return MeterFile(
        name,
        placed.times,
        sheet.rows,
        values.mega,
        values.series,
        values.is_energy,
        side == "end",
        usual_minutes,
        stamps.minutes,
        {month: rows for month, rows in zip(months, by_month, strict=False) if rows.size},
        dict(faults.by_month),
        frozenset(np.flatnonzero(np.bincount(values.series[values.series >= 0])).tolist()),
        tuple(issues),
    )


def _undated_readings(sheet: Sheet, layout: Layout, undated: Bools, stated_units: list[str] | None) -> Bools:
    """Rows without a stamp that hold readings, as against empty rows, totals, notes and repeated headers."""
    suspects = np.zeros(len(undated), bool)
    if not undated.any():
        return suspects
    rest = sheet.keep(undated)
    has_number = np.zeros(rest.cells.height, bool)
    for position in layout.values:
        has_number |= rest.text(position).str.contains(r"\d").fill_null(False).to_numpy()
    headings = set(filter(None, sheet.header))
    # Past a few thousand, the stamps are what is wrong, and every such row is a fault.
    for index in range(min(rest.cells.height, 5000)):
        row = rest.row_text(index)
        if tuple(row) == sheet.header or any(re.match(TOTAL_LABEL, cell) for cell in (*row[:3], row[layout.stamp])):
            has_number[index] = False
        elif sheet.header[layout.stamp] in headings.intersection(row):
            cause = "a second header starts here, with other columns than the first"
            raise InputError(Problem(cause, "Give each table its own file", sheet.file, int(rest.rows[index])))
        elif row != stated_units and names_units(row, layout):
            cause = "this row gives units, but is not directly below the header"
            raise InputError(Problem(cause, "Move it there, or remove it", sheet.file, int(rest.rows[index])))
    suspects[undated] = has_number
    return suspects


def _check_rows(
    sheet: Sheet,
    layout: Layout,
    stamps: Stamps,
    codes: Ints,
    dated: Bools,
    placed: Placed,
    anchors: Ints,
    values: Values,
    faults: Faults,
) -> Bools:
    """Files each fault under its month, and returns the rows that hold sound readings."""
    known = (values.series >= 0).any(axis=1) & dated
    filled = ~np.isnan(values.mega).all(axis=1)

    def problem(index: int, cause: str, remedy: str, position: int | None = layout.stamp) -> Problem:
        column = None if position is None else sheet.header[position]
        cause = cause.replace("{stamp}", quoted(stamps.texts[codes[index]]))
        return Problem(cause, remedy, sheet.file, int(sheet.rows[index]), column)

    def fault(wrong: Bools, cause: str, remedy: str, position: int | None = layout.stamp) -> None:
        rows = np.flatnonzero(wrong)
        faults.add(anchors[rows], lambda nth: problem(rows[nth], cause, remedy, position))

    if not dated.all():
        undated, good = np.flatnonzero(~dated), np.flatnonzero(dated)
        not_a_time = "{stamp} is not a date and time", DATE_REMEDY
        if not good.size:
            raise InputError(problem(undated[0], *not_a_time))
        after = np.searchsorted(good, undated)
        for neighbour in (np.maximum(after - 1, 0), np.minimum(after, len(good) - 1)):
            faults.add(anchors[good[neighbour]], lambda nth: problem(undated[nth], *not_a_time))

    zone = stamps.zone
    # Exports that give every day 24 rows pad the skipped hour with zeros.
    skipped = np.flatnonzero(placed.skipped & known)
    padded = np.zeros(len(dated), bool)
    padded[skipped] = ~np.nan_to_num(values.mega[skipped]).any(axis=1)
    remedy = 'If the meters ignore daylight saving, set meters.timezone, such as "Etc/GMT-1" for UTC+1'
    fault(placed.skipped & known & ~padded, f"{{stamp}} never happened in {zone}: the clocks skipped it", remedy)
    cause = f"{{stamp}} happens twice in {zone}, and the rows are not in an order that tells which this is"
    fault(placed.unordered & known, cause, "Sort the rows by time as they were measured, or add UTC offsets")
    off_grid = placed.times % FINEST_SECONDS != 0
    cause = "{stamp} is not on a multiple of 5 minutes"
    fault(off_grid & known & filled, cause, "Stamp readings of 5, 10, 15, 20, 30 or 60 minutes on the interval's edge")
    short = np.isin(sheet.rows, sheet.short_rows)
    cause = "the row has fewer cells than the header, so its readings may be in the wrong columns"
    fault(short & known, cause, "Keep a separator for each blank cell", None)
    if layout.id is not None:
        fault((values.series[:, 0] == BLANK) & dated & filled, "the reading has no id", "Fill it in", layout.id)

    rows, columns = np.nonzero(values.numbers.unreadable & known[:, np.newaxis])

    def unreadable(nth: int) -> Problem:
        position = values.positions[columns[nth]]
        return problem(rows[nth], *values.numbers.complaint(sheet.column(position)[int(rows[nth])]), position)

    faults.add(anchors[rows], unreadable)
    return known & filled & ~(placed.skipped | placed.unordered | off_grid)


def _usual_minutes(times: Ints) -> int:
    """The commonest step between stamps, as a whole part of an hour."""
    changes = times[np.flatnonzero(np.diff(times, prepend=0))]
    steps, counts = np.unique(np.diff(np.unique(changes[:200_000])), return_counts=True)
    usual = int(np.gcd(steps[counts.argmax()], 3600)) if steps.size else 3600
    return usual // 60 if usual % FINEST_SECONDS == 0 else 60


def _check_side(sheet: Sheet, layout: Layout, stamps: Stamps, minutes: int, source: Source) -> list[DataIssue]:
    """Stamps taken for the wrong end would shift every reading, and leave no gap between files."""
    side, setting = source.option("stamps")
    if stamps.side:
        detail = f"{sheet.file} was read as stamped at the {stamps.side}, as its heading says"
        return [DataIssue(STAMPS_FROM_FILE, detail)] if layout.side == stamps.side != side else []
    walls = [moment.wall for moment in stamps.moments if moment]
    if len(walls) < 23:
        return []
    first, last, step = min(walls), max(walls), timedelta(minutes=minutes)
    span = f"run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
    if side == "start" and (first - step).time() == last.time() == time():
        cause = f"the stamps {span}, as those of interval ends do"
        remedy = f'Set {setting} = "end"; if they do mark starts, add a blank first row for 00:00'
        raise InputError(Problem(cause, remedy, sheet.file, column=sheet.header[layout.stamp]))
    if side == "end" and first.time() == (last + step).time() == time():
        detail = f'the stamps of {sheet.file} {span}, as those of interval starts do; check {setting} = "end"'
        return [DataIssue(STAMPS_DOUBTFUL, detail)]
    return []
