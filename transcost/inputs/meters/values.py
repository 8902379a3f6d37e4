"""A meter file's readings: whose they are, and in what unit."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from transcost.common.arrays import Bools, Floats, Ints
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.problems import InputError, Problem, refuse
from transcost.inputs.files.names import DATE_LIKE_ID, RETYPE_ID, ROUNDED_ID, nearest, quoted
from transcost.inputs.files.numbers import Numbers, read_numbers
from transcost.inputs.files.sheet import Sheet, distinct_text
from transcost.inputs.meters.layout import Layout, series_of
from transcost.inputs.meters.source import Source
from transcost.inputs.meters.units import Unit, split_unit, unit_in_title

UNKNOWN_METER = IssueKind("unknown_meter", "A series belongs to nothing in the study, and was left out")
UNIT_FROM_FILE = IssueKind("unit_from_file", "A meter file states its own unit, which overrules the setting")

UNKNOWN, BLANK = -1, -2  # in place of a series' index
_MOST_SUGGESTIONS = 50


@dataclass(frozen=True, eq=False)
class Values:
    """`series` and `is_energy` broadcast to rows × columns: a row in a wide file, a column in a long one."""

    mega: Floats  # rows × columns, in MW or MWh; NaN where there is no reading
    series: Ints
    is_energy: Bools
    numbers: Numbers
    positions: list[int]
    issues: list[DataIssue]


def units_row(sheet: Sheet, layout: Layout) -> list[str] | None:
    """The cells of a row below the header that gives units."""
    if not sheet.cells.height:
        return None
    row = sheet.row_text(0)
    return row if names_units(row, layout) else None


def names_units(row: list[str], layout: Layout) -> bool:
    """Also those that cannot be used, such as kVA, so that they are refused and not passed over."""
    cells = (row[position] for position in layout.values)
    return any(
        Unit.parse(cell) or re.match(r"(?i)[(\[]?\s*([kmg](wh?|va(rh?)?h?)\b|kilo|mega)", cell) for cell in cells
    )


def read_values(sheet: Sheet, layout: Layout, source: Source, stated: list[str] | None) -> Values:
    if layout.id is None:
        named = {position: series_of(sheet.header[position], source) for position in layout.values}
        positions = [position for position, (index, _) in named.items() if index is not None]
        series = np.array([[named[position][0] for position in positions]], np.int64)
        units = [named[position][1] for position in positions]
        unknown = [
            sheet.header[position] or f"column {position + 1}"
            for position, (index, _) in named.items()
            if index is None and (sheet.header[position] or sheet.text(position).is_not_null().any())
        ]
    else:
        positions = list(layout.values)
        labels, codes = distinct_text(sheet.column(layout.id))
        found = [source.find(label) if label else BLANK for label in labels]
        series = np.array([UNKNOWN if index is None else index for index in found])[codes][:, np.newaxis]
        units = [split_unit(sheet.header[positions[0]])[1]]
        unknown = [label for label, index in zip(labels, found, strict=True) if index is None]
    if stated:
        units = [unit or stated[position].strip("-– ") for unit, position in zip(units, positions, strict=True)]

    issues = _unknown_meters(sorted(set(unknown)), sheet, source)
    scales = _scales(units, sheet, source, issues, check_title=layout.unit is None)[np.newaxis]
    if layout.unit is not None:
        by_row, codes = distinct_text(sheet.column(layout.unit))
        used = np.bincount(codes[(series >= 0).any(axis=1) & np.ones(len(codes), bool)], minlength=len(by_row))
        by_row = [unit if count else "" for unit, count in zip(by_row, used, strict=True)]
        row_scales = _scales(by_row, sheet, source, issues, check_title=False)[codes][:, np.newaxis]
        has_unit = np.array([bool(unit) for unit in by_row])[codes][:, np.newaxis, np.newaxis]
        scales = np.where(has_unit, row_scales, scales)

    numbers = read_numbers(sheet, positions, source.study.settings.files.decimal)
    mega = numbers.values
    if (scales[..., 0] != 1).any():
        mega = mega / scales[..., 0]
    return Values(mega, series, scales[..., 1] > 0, numbers, positions, issues)


def _scales(units: list[str], sheet: Sheet, source: Source, issues: list[DataIssue], check_title: bool) -> Floats:
    """units × (how many make a MW or MWh, whether it is energy). A blank unit is the setting's."""
    name, setting = source.option("unit")
    default = Unit.parse(name)
    assert default is not None
    titled = unit_in_title(sheet.title) if check_title and not all(units) else None
    if titled and not default.same_scale(Unit.parse(titled) or default):
        cause = f"the lines above the header speak of {titled}, but the readings would be taken as {name}"
        raise InputError(Problem(cause, f"Set {setting} to match, or remove those lines", sheet.file))
    known = {"": default}
    for text in sorted(set(units) - {""}):
        unit = Unit.parse(text)
        if unit is None or unit.is_reactive != source.is_reactive:
            expected = "Mvar, kvar, Mvarh or kvarh" if source.is_reactive else "MW, kW, MWh or kWh"
            cause = f"readings are marked as {quoted(text)}, which is no unit for {source.setting}"
            raise InputError(Problem(cause, f"Keep only readings in {expected} in this file", sheet.file))
        if not unit.same_scale(default):
            issues.append(DataIssue(UNIT_FROM_FILE, f"{sheet.file} was read in {text} as it says, not in {name}"))
        known[text] = unit
    return np.array([known[text][:2] for text in units], np.float64).reshape(-1, 2)


def _unknown_meters(labels: list[str], sheet: Sheet, source: Source) -> list[DataIssue]:
    """Leaving out a mangled id would have its generator dispatched as if it had no meter."""
    mangled = pl.Series(labels, dtype=pl.String)
    refuse(
        Problem(f"{quoted(label)} looks like an id that a spreadsheet {fate}", RETYPE_ID, sheet.file)
        for pattern, fate in ((DATE_LIKE_ID, "turned into a date"), (ROUNDED_ID, "rounded"))
        for label in mangled.filter(mangled.str.contains(pattern)).head(5)
    )
    numeric = {id_.lstrip("0"): id_ for id_ in source.ids if id_.isdigit()}
    issues = []
    for count, label in enumerate(labels):
        if meant := numeric.get(re.sub(r"[.,]0$", "", label).lstrip("0")):
            cause = f"{quoted(label)} looks like the id {meant}, turned into a number"
            raise InputError(Problem(cause, RETYPE_ID, sheet.file))
        close = nearest(label, source.ids, cutoff=0.7) if count < _MOST_SUGGESTIONS else None
        detail = f"{sheet.file} has {label}, which is not in the study" + (
            f"; the nearest id is {close}" if close else ""
        )
        issues.append(DataIssue(UNKNOWN_METER, detail, label))
    return issues
