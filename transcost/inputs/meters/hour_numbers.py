"""A date and the number of an hour, or of a shorter period, as the start of that interval."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

from transcost.inputs.files.dates import Moment

# A mark such as 2* or 02X is the repeated hour, which its place in the file also shows.
_NUMBER = re.compile(r"(?i)(?:he?|hb)? ?(\d{1,3})(?:[.,]0+)?[*xab]?")
_MINUTES_BY_HIGHEST = ((25, 60), (50, 30), (100, 15), (300, 5))


class UnclearNumbers(Exception):
    """The numbers do not show what they count. The argument is the cause."""


def period_number(text: str) -> int | None:
    match = _NUMBER.fullmatch(text)
    return int(match[1]) if match else None


def interval_starts(
    days: Sequence[datetime | None], numbers: Sequence[int | None], zone: tzinfo, side: str | None
) -> tuple[list[Moment | None], int]:
    """Each pair's start, None if its day has no such interval; and the intervals' minutes."""
    by_day: dict[datetime, set[int]] = {}
    for day, number in zip(days, numbers, strict=True):
        if day is not None and number is not None:
            by_day.setdefault(day, set()).add(number)
    if not by_day:
        return [None] * len(days), 60
    # The usual day decides, so that one mistyped number faults only its own row.
    lowest, highest = (sorted(map(pick, by_day.values()))[len(by_day) // 2] for pick in (min, max))
    minutes = next((minutes for most, minutes in _MINUTES_BY_HIGHEST if highest <= most), 0)
    if not minutes or (minutes < 60 and highest < 22 * 60 // minutes):
        raise UnclearNumbers(f"a day's periods run up to {highest}, which fits no usual interval")
    if lowest and highest < 24 * 60 // minutes and side is None and len(by_day) > 1:
        raise UnclearNumbers("it is unclear whether a day's first hour is number 0 or number 1")
    base = 0 if lowest == 0 or (side == "start" and highest < 24 * 60 // minutes) else 1
    step = timedelta(minutes=minutes)

    def start(day: datetime, number: int) -> Moment | None:
        midnight, next_midnight = ((day + timedelta(days=n)).replace(tzinfo=zone).astimezone(UTC) for n in (0, 1))
        length, counted = next_midnight - midnight, (max(by_day[day]) - base + 1) * step
        elapsed, usual = (number - base) * step, timedelta(days=1)
        # A short day that still runs to 24, or a long one that stops at 24, is numbered by the clock.
        if length == usual or (counted > length if length < usual else counted <= usual and minutes == 60):
            return Moment(day + elapsed) if timedelta(0) <= elapsed < usual else None
        if timedelta(0) <= elapsed < length:
            return Moment((midnight + elapsed).replace(tzinfo=None), timedelta(0))
        return None

    pairs = zip(days, numbers, strict=True)
    return [None if day is None or number is None else start(day, number) for day, number in pairs], minutes
