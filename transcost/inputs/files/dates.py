"""Dates and times as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from transcost.common.periods import YEARS
from transcost.inputs.files.names import quoted

DATE_REMEDY = "Write it like 2020-01-31 14:00"

_ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "jan january januar janv janvier ene enero",
    "feb february februar févr février febrero",
    "mar march mär märz mrz mars marzo",
    "apr april avr avril abr abril",
    "may mai mayo",
    "jun june juni juin junio",
    "jul july juli juil juillet julio",
    "aug august août ago agosto",
    "sep sept september septembre septiembre",
    "oct october okt oktober octobre octubre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_DATE_AND_TIME = re.compile(r"(.*?\d)(?:(?:,? +|t|_)(\d\d?:\d\d.*))?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?(z|[-+][\d:]+)?)?")
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?")
_SERIAL_EPOCH = datetime(1899, 12, 30)
_TIME = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(?:utc|gmt)?([-+])([01]?\d)(?::?([0-5]\d))?|([a-z]{1,5}))?"
)


class Moment(NamedTuple):
    wall: datetime  # what the clock showed
    offset: timedelta | None = None
    has_time: bool = True
    closes_day: bool = False  # written as 24:00


class UnclearDates(Exception):
    """The dates do not settle whether the day or the month comes first."""

    def __init__(self, index: int, cause: str, remedy: str) -> None:
        super().__init__(index, cause, remedy)
        self.index, self.cause, self.remedy = index, cause, remedy


def read_moments(texts: Sequence[str], order: str | None, zone: tzinfo) -> list[Moment | None]:
    """None for a text that is no date. All share one order of day and month, which `order` may give."""
    parts = [_split(text) for text in texts]
    first_use: dict[str, int] = {}
    for index, (date, _) in enumerate(parts):
        first_use.setdefault(date, index)
    days = _settle({date: _day_by_order(date) for date in first_use}, first_use, texts, order)
    return [None if (day := days[date]) is None else _at(day, time, zone) for date, time in parts]


def looks_like_date(text: str) -> bool:
    return bool(_day_by_order(_split(text)[0]))


def _split(text: str) -> tuple[str, str]:
    """The date's text and the time's, which may be empty."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = _WEEKDAY.sub("", text.lower())
    if _SERIAL.fullmatch(text):
        # To the minute, because a serial is often saved with too few decimals for the second.
        wall = _SERIAL_EPOCH + timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
        return f"{wall:%Y-%m-%d}", "" if text.isdigit() else f"{wall:%H:%M}"
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, offset = compact.groups()
        return f"{year}-{month}-{day}", f"{hour}:{minute}:{second or '00'}{offset or ''}" if hour else ""
    match = _DATE_AND_TIME.fullmatch(text)
    return (match[1], match[2] or "") if match else ("", "")


def _day_by_order(date: str) -> dict[str, datetime]:
    """What the text means in each order that it fits. An unmistakable form means the same in all."""
    fields = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", date))
    if len(fields) != 3:
        return {}
    if len(fields[0]) == 4 and fields[0].isdigit():
        spelled = "ymd"
    elif fields[0] in _MONTHS:
        spelled = "mdy"
    elif fields[1] in _MONTHS:
        spelled = "dmy"
    else:
        return {order: day for order in _ORDERS if (day := _day(fields, order))}
    day = _day(fields, spelled)
    return dict.fromkeys(_ORDERS, day) if day else {}


def _day(fields: list[str], order: str) -> datetime | None:
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) in (2, 4) and len(day) <= 2:
        with suppress(ValueError, OverflowError):
            number = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
            if number in YEARS:
                return datetime(number, _MONTHS.get(month) or int(month), int(day))
    return None


def _settle(
    meanings: dict[str, dict[str, datetime]],
    first_use: dict[str, int],
    texts: Sequence[str],
    order: str | None,
) -> dict[str, datetime | None]:
    dates = [date for date, by_order in meanings.items() if by_order]
    fitting = [order] if order else list(_ORDERS)
    if not order and all("." in date for date in dates if len(set(meanings[date].values())) > 1):
        # Dates with dots put the day first wherever they are in use.
        fitting = ["dmy"] if all("dmy" in meanings[date] for date in dates) else fitting
    for date in dates:
        if not (still := [candidate for candidate in fitting if candidate in meanings[date]]):
            index = first_use[date]
            against = f'files.date_order = "{order}"' if order else "the dates above it"
            cause = f"{quoted(texts[index])} has its day and month in another order than {against}"
            raise UnclearDates(index, cause, "Write all dates in one order, or like 2020-01-31")
        fitting = still
    for date in dates:
        if len(days := sorted({meanings[date][candidate] for candidate in fitting})) > 1:
            index = first_use[date]
            cause = f"{quoted(texts[index])} could be " + " or ".join(f"{day.day} {day:%B %Y}" for day in days)
            choices = " or ".join(f'"{candidate}"' for candidate in fitting)
            raise UnclearDates(index, cause, f"Set files.date_order to {choices}")
    return {date: by_order.get(fitting[0]) for date, by_order in meanings.items()}


def _at(day: datetime, time: str, zone: tzinfo) -> Moment | None:
    if not time:
        return Moment(day, has_time=False)
    if (clock := _clock(time)) is None:
        return None
    since_midnight, offset, abbreviation, closes_day = clock
    wall = day + since_midnight
    if abbreviation:
        # CST and IST mean several things, so only the zone's own abbreviations count.
        folds = (wall.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        offset = next((local.utcoffset() for local in folds if local.tzname() == abbreviation.upper()), None)
        if offset is None:
            return None
    return Moment(wall, offset, closes_day=closes_day)


@lru_cache(maxsize=4096)
def _clock(time: str) -> tuple[timedelta, timedelta | None, str | None, bool] | None:
    """The time since midnight, its offset or zone abbreviation, and whether it is 24:00."""
    if not (match := _TIME.fullmatch(time)):
        return None
    hours, minutes, seconds, half, sign, offset_hours, offset_minutes, abbreviation = match.groups()
    hour = int(hours)
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    # To the second, because spreadsheets that add up times drift to 02:59:59.999.
    elapsed = timedelta(hours=hour, minutes=int(minutes), seconds=round(float((seconds or "0").replace(",", "."))))
    if elapsed > timedelta(days=1):
        return None
    offset = None
    if sign:
        offset = int(sign + "1") * timedelta(hours=int(offset_hours), minutes=int(offset_minutes or 0))
    elif abbreviation in ("z", "utc", "gmt"):
        offset, abbreviation = timedelta(0), None
    return elapsed, offset, abbreviation, hour == 24
