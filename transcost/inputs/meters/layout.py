"""Which columns of a meter file hold the time, the ids and the readings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

from transcost.common.problems import InputError, Problem, some
from transcost.inputs.files.dates import looks_like_date
from transcost.inputs.files.names import squash
from transcost.inputs.files.sheet import Sheet, Wanted, as_text
from transcost.inputs.meters.source import Source
from transcost.inputs.meters.units import split_unit

# Names as `squash` leaves them, the most telling first.
_STARTS = ("intervalstart", "intervalbeginning", "periodstart", "starttime", "startdatetime", "start", "from")
_ENDS = ("intervalend", "intervalending", "periodend", "endtime", "enddatetime", "end", "until", "to")
_HOUR_ENDS = ("hourending", "hourend", "he")
_HOUR_STARTS = ("hourbeginning", "hourstarting", "hourstart", "hb")
_STAMPS = ("timestamp", "datetime", "ts", "zeitstempel")
_DATES = ("date", "datum", "fecha", "operatingdate", "deliverydate", "settlementdate", "day")
_CLOCKS = ("time", "uhrzeit", "zeit", "heure", "hora", *_STARTS, *_ENDS, *_HOUR_ENDS, *_HOUR_STARTS)
_NUMBERS = ("period", "settlementperiod", "interval", "hour", "hournumber", "hr", "stunde")
_OFFSETS = ("utcoffset", "offset", "timezone", "tz")
_IDS = ("userid", "transactionid", "branchid", "meterid", "user", "branch", "meter", "series", "id")
_VALUES = ("value", "reading", "power", "energy", "flow", "p", "q", "")
_UNITS = ("unit", "units", "uom")
_ZONE = re.compile(r"(?i)(?:utc|gmt)(?: ?([-+−]) ?([01]?\d)(?::?([0-5]\d))?)?")
_KNOWN = {*_STAMPS, *_DATES, *_CLOCKS, *_NUMBERS, *_IDS, *_VALUES} - {""}


@dataclass(frozen=True)
class Layout:
    """Column positions. A long file has `id` and one of `values`; a wide file has a value column a series."""

    stamp: int
    clock: int | None  # the time of day or the hour's number, beside a date
    offset: int | None
    side: str | None  # start or end, if a heading says so
    zone: tzinfo | None  # if a heading states it
    id: int | None
    unit: int | None
    values: tuple[int, ...]


def wanted(source: Source) -> Wanted:
    mapped = {squash(name) for name in source.study.settings.meters.columns.model_dump().values() if name}

    def score(row: Sequence[str]) -> int:
        # A row of readings can hold ids too: as a long file's meter, or as numbers that equal one.
        names = [cell for cell in (*row[:4], *row[-4:]) if _name(cell) in _STAMPS + _DATES]
        if not names and any(looks_like_date(cell) for cell in (*row[:4], *row[-4:]) if not cell.isdigit()):
            return 0
        return sum(
            _name(cell) in _KNOWN or squash(cell) in mapped or series_of(cell, source)[0] is not None
            for cell in set(row)
            if cell
        )

    header = "timestamp and each meter's id, or timestamp, user_id and value; [meters.columns] takes other names"
    return Wanted("meters", score, header)


def series_of(heading: str, source: Source) -> tuple[int | None, str]:
    """The series that a wide file's heading names, and the unit that it states."""
    if (index := source.find(heading)) is not None:
        return index, ""
    label, unit = split_unit(heading)
    return source.find(label), unit


def _name(heading: str) -> str:
    name = squash(split_unit(heading)[0])
    return name if name in _OFFSETS else squash(_ZONE.sub("", split_unit(heading)[0])).replace("local", "") or name


def _stated_zone(heading: str) -> tzinfo | None:
    if not (match := _ZONE.search(heading)):
        return None
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return timezone(offset if match[1] == "+" else -offset)


class _Columns:
    """Hands out each column at most once."""

    def __init__(self, sheet: Sheet, source: Source) -> None:
        self.sheet = sheet
        self.series = {place for place, heading in enumerate(sheet.header) if source.find(heading) is not None}
        self.free = dict(enumerate(sheet.header))

    def named(self, names: Sequence[str]) -> list[int]:
        found = [place for place, heading in self.free.items() if heading and _name(heading) in names]
        found = [place for place in found if place not in self.series]
        # Of two columns for one thing, the one in UTC has no repeated hour.
        return sorted(
            found,
            key=lambda place: (names.index(_name(self.free[place])), not _stated_zone(self.free[place])),
        )

    def take(self, places: Sequence[int]) -> int | None:
        if not places:
            return None
        del self.free[places[0]]
        return places[0]

    def mapped(self, name: str | None) -> list[int]:
        return [place for place, heading in self.free.items() if name and squash(heading) == squash(name)]

    def holds_ids(self, place: int, source: Source) -> bool:
        cells = self.sheet.column(place).head(1000)
        return any(source.find(cell) is not None for cell in as_text(cells.unique()).drop_nulls())

    def holds_dates(self, place: int, serials: bool = True) -> bool:
        cells = as_text(self.sheet.column(place).head(50)).drop_nulls()
        dates = sum(looks_like_date(cell) and (serials or not cell[:5].isdigit()) for cell in cells)
        return dates > len(cells) / 2


def find_layout(sheet: Sheet, source: Source) -> Layout:
    names = source.study.settings.meters.columns
    columns = _Columns(sheet, source)
    id_, value, clock = (columns.take(columns.mapped(name)) for name in (names.user_id, names.value, names.hour))
    stamp = columns.take(columns.mapped(names.timestamp) or _stamp_columns(columns))
    if stamp is None:
        remedy = "Name it timestamp, or set meters.columns.timestamp to its name"
        raise InputError(Problem("no column clearly holds the time", remedy, sheet.file, sheet.header_row))
    if clock is None:
        clock = columns.take(columns.named(_CLOCKS + _NUMBERS))
    offset = columns.take(columns.named(_OFFSETS))
    unit = columns.take(columns.named(_UNITS))
    id_ = columns.take(columns.named(_IDS)) if id_ is None else id_
    if value is None and _is_wide(columns, source, id_ is not None):
        spare_times = columns.named(_STAMPS + _DATES + _CLOCKS + _NUMBERS)
        id_, values = None, tuple(place for place in columns.free if place not in spare_times)
    else:
        values = (_value_column(columns, source, id_) if value is None or id_ is None else value,)

    headings = [_name(sheet.header[place]) for place in (stamp, clock) if place is not None]
    if clock is not None and not _dates_only(sheet, stamp):
        clock, headings = None, headings[:1]
    sides = ["end" for name in headings if name in _ENDS + _HOUR_ENDS]
    sides += ["start" for name in headings if name in _STARTS + _HOUR_STARTS]
    zones = (_stated_zone(sheet.header[place]) for place in (stamp, clock) if place is not None)
    return Layout(stamp, clock, offset, next(iter(sides), None), next(filter(None, zones), None), id_, unit, values)


def _is_wide(columns: _Columns, source: Source, has_id: bool) -> bool:
    if any(series_of(heading, source)[0] is not None for heading in columns.free.values()):
        return True
    # It may be a wide file of unknown meters only, if nothing suggests a long one with other headings.
    looks_long = (
        has_id or columns.named(_VALUES) or any(columns.holds_ids(place, source) for place in list(columns.free)[:10])
    )
    return bool(columns.free) and not looks_long


def _stamp_columns(columns: _Columns) -> list[int]:
    named = columns.named(_STAMPS + _STARTS + _ENDS + _DATES + _CLOCKS)
    if found := [place for place in named if columns.holds_dates(place)] or columns.named(_STAMPS + _DATES):
        return found
    unnamed = [place for place in columns.free if place not in columns.series]
    found = [place for place in unnamed[:20] if columns.holds_dates(place, serials=False)]
    return found if len(found) == 1 else []


def _dates_only(sheet: Sheet, stamp: int) -> bool:
    texts = as_text(sheet.column(stamp).unique()).drop_nulls()
    timed = texts.str.contains(r"\d:\d\d|^\d{5}[.,]\d*[1-9]|^\d{8}.?\d{4}") & ~texts.str.contains(r"[ T]0?0:00(:00)?$")
    return timed.sum() <= len(texts) / 2


def _value_column(columns: _Columns, source: Source, id_: int | None) -> int:
    sheet = columns.sheet
    found = [
        place
        for place in columns.named(_VALUES)
        if (unit := split_unit(sheet.header[place])[1].lower()) == "" or ("var" in unit) == source.is_reactive
    ]
    found = [place for place in found if _name(sheet.header[place]) != ("p" if source.is_reactive else "q")]
    found = [place for place in found if squash(sheet.header[place])]
    if id_ is not None and len(found) == 1:
        return found[0]
    if id_ is not None:
        others = some(filter(None, columns.free.values()))
        cause = f"it is unclear which of {others} holds the readings" if others else "no column holds readings"
        remedy = "Name it value, or set meters.columns.value to its name"
    else:
        owners = "branch" if source.of_branches else "user"
        headings = some(filter(None, sheet.header))
        cause = f"no column is named after a {owners} or holds their ids (it has {headings})"
        remedy = f"Head each column with its {owners}'s id, or set meters.columns.user_id and meters.columns.value"
    raise InputError(Problem(cause, remedy, sheet.file, sheet.header_row))
