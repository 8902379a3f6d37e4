"""NEM12, the interval data file of Australia's electricity market.

A 200 record opens a meter's channel, each 300 record holds one of its days, and 400 records give parts of that day
another quality.
"""

import csv
import re
from collections.abc import Iterator
from datetime import timedelta, timezone
from typing import NamedTuple

from transcost.common.problems import InputError, Problem
from transcost.inputs.files.names import quoted, tidy
from transcost.inputs.meters.formats.readings import Reading, split_text

MARKET_TIME = timezone(timedelta(hours=10))

_HEADER = re.compile(r'(?im)^[" ]*100[" ]*([,;\t|])[" ]*NEM1([23])')
_HEADLESS = re.compile(r'(?m)^[" ]*200[" ]*([,;\t|]).*\n[" ]*300[" ]*\1[" ]*\d{8}\b')
_QUALITY = re.compile(r"(?i)[AVNESF](?:\d\d)?")
_STATUSES = {"A": "actual", "E": "estimated", "S": "substituted", "F": "substituted", "N": "missing"}


class _Channel(NamedTuple):
    meter: str
    suffix: str
    unit: str
    minutes: int


class _Day(NamedTuple):
    row: int
    date: str
    values: list[str]
    flags: list[str]


def recognises(head: str) -> bool:
    return bool(_HEADER.search(head) or _HEADLESS.search(head))


def readings(pieces: Iterator[bytes], head: str, file: str) -> Iterator[Reading]:
    if (header := _HEADER.search(head)) and header[2] == "3":
        cause = "this is NEM13, which holds meter reads months apart"
        raise InputError(Problem(cause, "Ask for the interval data, as NEM12", file))
    start = header or _HEADLESS.search(head)
    assert start
    channel, day, last = None, None, ""
    for row, line in enumerate(split_text(pieces, "\n"), 1):
        cells = [tidy(cell) for cell in next(csv.reader([line], delimiter=start[1], skipinitialspace=True), [])] or [""]
        if channel and day and cells[0] in ("200", "300", "900"):
            yield from _readings_of(day, channel, file)
            day = None
        if cells[0] == "200":
            channel = _channel(cells, file, row)
        elif cells[0] == "300" and channel:
            day = _day(cells, channel, file, row)
        elif cells[0] == "400" and day:
            _set_quality(cells, day, file, row)
        elif cells[0] in ("300", "400") or (
            channel and cells[0] not in ("100", "500", "900") and sum(map(bool, cells)) > 4
        ):
            raise _fault(f"a {quoted(cells[0])} record cannot stand here", file, row)
        last = cells[0] if cells[0] in ("100", "200", "300", "400", "500", "900") else last
    if header and last != "900":
        raise _fault("the closing 900 record is missing, so the file may be cut short", file, None)
    if channel and day:
        yield from _readings_of(day, channel, file)


def _fault(cause: str, file: str, row: int | None) -> InputError:
    return InputError(Problem(cause, "Export the NEM12 file again", file, row))


def _channel(cells: list[str], file: str, row: int) -> _Channel:
    if len(cells) < 9 or not cells[8].isdecimal() or int(cells[8]) not in (5, 10, 15, 30, 60):
        raise _fault("the 200 record lacks an interval length of 5, 10, 15, 30 or 60 minutes", file, row)
    return _Channel(cells[1], cells[4], cells[7], int(cells[8]))


def _day(cells: list[str], channel: _Channel, file: str, row: int) -> _Day:
    count = 1440 // channel.minutes
    flag_at = next((place for place, cell in enumerate(cells) if _QUALITY.fullmatch(cell)), None)
    if flag_at != count + 2:
        found = "no quality flag" if flag_at is None else f"{flag_at - 2} readings"
        raise _fault(f"the 300 record has {found}, but a day has {count} of {channel.minutes} minutes", file, row)
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", cells[1])
    return _Day(row, date, cells[2:flag_at], [cells[flag_at][0].upper()] * count)


def _set_quality(cells: list[str], day: _Day, file: str, row: int) -> None:
    first, last, flag = [*cells, "", "", ""][1:4]
    is_range = first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= len(day.flags)
    if not (is_range and _QUALITY.fullmatch(flag)):
        raise _fault("the 400 record does not give a range of the day's intervals and their quality", file, row)
    day.flags[int(first) - 1 : int(last)] = flag[0].upper() * (int(last) - int(first) + 1)


def _readings_of(day: _Day, channel: _Channel, file: str) -> Iterator[Reading]:
    if "V" in day.flags:
        raise _fault("the day's quality varies, but 400 records do not give that of every interval", file, day.row)
    meter, suffix, unit, minutes = channel
    for index, (value, flag) in enumerate(zip(day.values, day.flags, strict=True)):
        start = f"{day.date} {index * minutes // 60:02}:{index * minutes % 60:02}"
        yield Reading(day.row, start, "", str(minutes), meter, suffix, unit, _STATUSES[flag], value)
