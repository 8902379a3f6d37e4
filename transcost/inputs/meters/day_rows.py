"""Tables with a row for each day and a column for each interval, turned into a row for each reading."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from transcost.inputs.files.dates import has_time, looks_like_date
from transcost.inputs.files.sheet import Sheet, as_text
from transcost.inputs.meters import headings
from transcost.inputs.meters.clock_texts import bare_time
from transcost.inputs.meters.units import split_unit, unit_of

_INTERVAL = re.compile(
    r"(?i)(?P<word>[^\W\d_]{1,10}(?:[ _][^\W\d_]{1,10})?)?[ _.#-]*"
    r"(?:(?P<time>\d\d?[:.]\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?[-–~] ?\d\d?[:.]\d\d(?::\d\d)?)?)"
    r"|(?P<number>\d{1,4})(?: ?[-–~] ?(?P<until>\d\d?))?)"
    r" ?(?:시|時|时|点|h|uhr)? ?(?P<mark>\*|[abx]|\(?dst\)?)?"
)
_PER_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class DayRows:
    positions: list[int]
    clocks: list[str]  # each column's time of day, or its number
    side: str | None
    unit: str

    def long(self, sheet: Sheet) -> Sheet:
        """The other columns, then the time and the reading. Blank cells are left out."""
        kept = [place for place in range(len(sheet.header)) if place not in self.positions]
        height, width = sheet.cells.height, len(self.positions)
        rows, columns = np.divmod(np.arange(height * width), width)

        def turned(cells: pl.DataFrame, clock: pl.Series) -> pl.DataFrame:
            parts = [cells.to_series(place).alias("value").to_frame() for place in self.positions]
            values = pl.concat(parts, how="vertical_relaxed")[columns * height + rows]
            others = [cells.to_series(place).gather(rows).alias(str(place)) for place in kept]
            return pl.DataFrame([*others, clock.alias("clock"), values.to_series()])

        cells = turned(sheet.cells, pl.Series(self.clocks).gather(columns))
        stored = sheet.stored_numbers
        clock = {"start": "hour beginning", "end": "hour ending", None: "hour"}[self.side]
        return replace(
            sheet,
            header=(*(sheet.header[place] for place in kept), clock, f"value ({self.unit})" if self.unit else "value"),
            cells=cells,
            rows=sheet.rows[rows],
            stored_numbers=None if stored is None else turned(stored, pl.Series(np.full(len(rows), np.nan))),
            short_rows=self._short_rows(sheet),
        ).keep(as_text(cells["value"]).is_not_null().to_numpy())

    def _short_rows(self, sheet: Sheet) -> np.ndarray:
        """A row may end with its day, which can have 23 or 24 hours under a header of 25."""
        if not sheet.short_rows.size:
            return sheet.short_rows
        per_hour = round(len(self.positions) / 24)
        filled = sum(sheet.column(place).is_not_null().to_numpy().astype(int) for place in self.positions)
        return np.setdiff1d(sheet.short_rows, sheet.rows[np.isin(filled, [hours * per_hour for hours in (23, 24, 25)])])


def interval_columns(header: Sequence[str]) -> dict[int, re.Match[str]]:
    """By position, the headings that together name each interval of a day."""
    if not _PER_DAY[0] <= len(header) <= 3 * _PER_DAY[-1]:
        return {}
    by_word: dict[str, dict[int, re.Match[str]]] = {}
    for place, heading in enumerate(header):
        if match := _INTERVAL.fullmatch(bare_time(split_unit(unicodedata.normalize("NFKC", heading))[0])):
            by_word.setdefault((match["word"] or "").casefold(), {})[place] = match
    return next((found for found in by_word.values() if _fill_a_day(list(found.values()))), {})


def _fill_a_day(matches: list[re.Match[str]]) -> bool:
    if not any(count <= len(matches) <= count * 25 // 24 for count in _PER_DAY):
        return False
    if all(match["time"] and ":" in match["time"] for match in matches):
        return True
    numbers = sorted({round(100 * float(match["number"] or match["time"][:5].replace(":", "."))) for match in matches})
    steps = set(np.diff(numbers).tolist())
    # Numbers that count, or times such as 0030 and 00.30.
    return (numbers[0] <= 100 and steps == {100}) or (
        len(steps) <= 2 and numbers[-1] // 100 in (23, 24, *range(2300, 2401))
    )


def find_day_rows(sheet: Sheet, mapped_hour: str | None) -> DayRows | None:
    """Series may be called 1 to 24 or H1 to H24 too, but then the rows have a time of day."""
    found = interval_columns(sheet.header)
    others = [place for place in range(len(sheet.header)) if place not in found]
    if not found or any(_holds_times(sheet, place, mapped_hour) for place in others):
        return None
    matches = list(found.values())
    clocks = [(match["time"] or match["number"]) + (match["mark"] or "").strip("()") for match in matches]
    if matches[0]["until"]:  # 0-1, 1-2: the hour that starts then
        clocks = [f"{match['number']}:00{match['mark'] or ''}" for match in matches]
    first_is_midnight = not re.search("[1-9]", re.split("[-–~]", clocks[0])[0]) or clocks[0].lower().startswith("12:00")
    is_time = bool(matches[0]["time"] or matches[0]["until"]) or any(
        len(match["number"] or "") == 4 for match in matches
    )
    side = headings.side_of(matches[0]["word"] or "") or ("start" if first_is_midnight else "end" if is_time else None)
    if side == "end" and is_time and re.fullmatch(r"(?i)(?:0?0[:.]?00|23:59)(?::\d\d)?|12:00 ?am", clocks[-1]):
        clocks[-1] = "2400" if clocks[0].isdigit() else "24.00" if "." in clocks[0] else "24:00"
    return DayRows(
        list(found), clocks, side, unit_of(sheet.header[next(iter(found))]) or unit_of(matches[0]["word"] or "")
    )


def _holds_times(sheet: Sheet, place: int, mapped_hour: str | None) -> bool:
    heading, cells = sheet.header[place], as_text(sheet.column(place).head(50)).drop_nulls()
    name = headings.name_of(heading)
    if sum(map(looks_like_date, cells)) > len(cells) / 2:
        return (name in headings.TIMES and any(map(has_time, cells)) and cells.n_unique() > 1) or _hourly(cells)
    is_clock = name in headings.CLOCKS + headings.NUMBERS or name == headings.name_of(mapped_hour or "-")
    return bool(heading) and is_clock and cells.n_unique() > 1


def _hourly(cells: pl.Series) -> bool:
    """Whether one day has many times, unlike in a column of when each row was sent."""
    return cells.str.slice(0, 10).n_unique() * 10 < cells.n_unique()
