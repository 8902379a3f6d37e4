"""A meter file's time columns, read as the time that each row's stamp shows."""

import re
from dataclasses import dataclass
from datetime import time, timedelta, tzinfo

import numpy as np

from transcost.common.arrays import Ints
from transcost.common.problems import InputError, Problem
from transcost.inputs.files.dates import Moment, UnclearDates, read_moments
from transcost.inputs.files.sheet import Sheet, distinct_text
from transcost.inputs.meters.hour_numbers import UnclearNumbers, interval_starts, period_number
from transcost.inputs.meters.layout import Layout
from transcost.inputs.meters.source import Source

_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00)?$")
_ZONE_IN_TITLE = re.compile(r"(?i)(?:time ?zone|times?(?:tamps)?(?: are)? in)\W+(?:UTC|GMT)\S*")
_RANGE = re.compile(r"(.*\d:\d\d) ?[-–] ?((?:\S+ )?\d\d?:\d\d(?::\d\d)?)")


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each distinct stamp is read once. Row i has the stamp at codes[i]."""

    texts: list[str]
    moments: list[Moment | None]
    codes: Ints
    zone: tzinfo
    side: str | None  # start or end, if the file settles it
    minutes: int | None = None  # the interval, if the file settles it


def read_stamps(sheet: Sheet, layout: Layout, source: Source) -> Stamps:
    parts, codes = _distinct_rows(sheet, [layout.stamp, layout.clock, layout.offset])
    zone = layout.zone or source.zone
    heading = sheet.header[layout.stamp]

    def refusal(cause: str, remedy: str, index: int | None = None) -> InputError:
        row = sheet.header_row if index is None else int(sheet.rows[np.argmax(codes == index)])
        return InputError(Problem(cause, remedy, sheet.file, row, heading))

    def read(texts: list[str]) -> list[Moment | None]:
        try:
            return read_moments(texts, source.study.settings.files.date_order, zone)
        except UnclearDates as unclear:
            raise refusal(unclear.cause, unclear.remedy, unclear.index) from None

    stated = _ZONE_IN_TITLE.search(sheet.title)
    agrees = stated and str(zone) == "UTC" and not re.search(r"[-+−]\s*0?[1-9]", stated[0])
    if stated and not (layout.zone or source.study.settings.meters.timezone or agrees):
        cause = f"the lines above the header say {stated[0].strip(',;')!r}, but the study is in {zone}"
        raise refusal(cause, "Set meters.timezone to the zone of the stamps")

    for index, (_, _, offset) in enumerate(parts):
        if re.fullmatch(r"[-+]?(\d{3}|[3-9]0)", offset):
            raise refusal(f"the offset {offset!r} could be minutes or hours", "Write it as in -05:00", index)

    numbers = [period_number(clock) for _, clock, _ in parts]
    if sum(number is not None for number in numbers) > len(parts) / 2:
        if any(offset for _, _, offset in parts):
            raise refusal("hours are numbered, and have a time zone too", "Remove it, and set meters.timezone")
        if 0 in numbers and (layout.side or source.option("stamps")[0]) == "end":
            cause = "hours are numbered from 0, as their starts are, but are said to be stamped at the end"
            raise refusal(cause, f'Number them from 1, or set {source.option("stamps")[1]} = "start"')
        if (stray := _hour_25_at_night(numbers, codes)) is not None:
            cause = "hour 25 is listed at night, so it may be the repeated hour and not the day's last"
            raise refusal(cause, "Number that day's hours from 1 to 25, in the order that they passed", stray)
        days = [moment and moment.wall for moment in read([date for date, _, _ in parts])]
        try:
            starts, minutes = interval_starts(days, numbers, zone, layout.side)
        except UnclearNumbers as unclear:
            raise refusal(str(unclear), "Export whole days, or write the time as in 14:00") from None
        return Stamps(
            [f"{date}, hour {clock}".strip(", ") for date, clock, _ in parts],
            starts,
            codes,
            zone,
            "start",
            minutes,
        )

    texts = [_joined(*part) for part in parts]
    ranges = [_RANGE.fullmatch(text) for text in texts]
    # 14:00-15:00 is an interval, unless what follows the dash hardly changes: then it is an offset.
    is_range = len({match[2] for match in ranges if match}) > 4
    shown = [match[1] if is_range and match else text for text, match in zip(texts, ranges, strict=True)]
    moments = _with_closing_midnights(read(shown), codes)
    if any(moments) and not any(moment.has_time for moment in moments if moment):
        raise refusal("the dates have no time of day", "Add it, or set meters.columns.hour to the column that has it")
    side = "start" if is_range else layout.side
    closing = next((index for index, moment in enumerate(moments) if moment and moment.closes_day), None)
    if closing is not None and (side or source.option("stamps")[0]) == "start":
        cause = f"{texts[closing]!r} closes a day, so the stamps mark the end of each interval"
        raise refusal(cause, f'Set {source.option("stamps")[1]} = "end"', closing)
    return Stamps(texts, moments, codes, zone, side)


def _distinct_rows(sheet: Sheet, positions: list[int | None]) -> tuple[list[tuple[str, ...]], Ints]:
    """The distinct combinations of some columns' text, and each row's index among them."""
    assert positions[0] is not None
    texts, codes = distinct_text(sheet.column(positions[0]))
    parts: list[tuple[str, ...]] = [(text,) for text in texts]
    for position in positions[1:]:
        if position is None:
            parts = [(*part, "") for part in parts]
            continue
        texts, more = distinct_text(sheet.column(position))
        pairs, codes = np.unique(codes * len(texts) + more, return_inverse=True)
        parts = [(*parts[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
    return parts, codes


def _hour_25_at_night(numbers: list[int | None], codes: Ints) -> int | None:
    """The code of an hour 25 that the rows put between two of the hours 1 to 4."""
    if 25 not in numbers or 40 in numbers:
        return None
    order = codes[np.flatnonzero(np.diff(codes, prepend=-1))]
    hours = np.array([-1 if number is None else number for number in numbers])[order]
    at_night = (hours[1:-1] == 25) & np.isin(hours[:-2], (1, 2, 3)) & np.isin(hours[2:] - hours[:-2], (-1, 1))
    return int(order[1:-1][at_night][0]) if at_night.any() else None


def _joined(date: str, clock: str, offset: str) -> str:
    if clock:
        # A workbook gives a time of day a date: the day before its calendar starts, or that day for 24:00.
        clock = "24:00" if clock == "1900-01-01 00:00:00" else clock.removeprefix("1899-12-31 ")
        date = f"{_MIDNIGHT.sub('', date)} {clock}"
    return f"{date} {'+' if offset[:1].isdigit() else ''}{offset}".strip()


def _with_closing_midnights(moments: list[Moment | None], codes: Ints) -> list[Moment | None]:
    """Some exports end each day with 00:00 of the same date, which means 24:00."""
    midnight = np.array([moment is not None and moment.wall.time() == time() for moment in moments])
    rows = np.flatnonzero(midnight[codes[1:]] & (codes[1:] != codes[:-1]))[:1000]
    steps = [(moments[codes[row]], moments[codes[row + 1]]) for row in rows]
    closing = sum(
        before.wall - after.wall >= timedelta(hours=23) and before.wall.date() == after.wall.date()
        for before, after in steps
        if before and after
    )
    if closing <= len(rows) / 2 or not codes.size or midnight[codes[0]]:
        return moments
    return [
        moment._replace(wall=moment.wall + timedelta(days=1), closes_day=True) if moment and at_midnight else moment
        for moment, at_midnight in zip(moments, midnight, strict=True)
    ]
