"""One meter file of any format, parsed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone, tzinfo
from itertools import chain
from typing import IO

import numpy as np

from transcost.common import limits
from transcost.common.arrays import Bools, Ints
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.periods import Calendar, Month
from transcost.common.problems import Problem
from transcost.inputs.files.dates import Moment
from transcost.inputs.files.numbers import UnclearDecimal, read_numbers
from transcost.inputs.files.packed import unpacked
from transcost.inputs.files.sheet import Sheet
from transcost.inputs.files.zones import season_offsets
from transcost.inputs.meters import headings
from transcost.inputs.meters.clock_changes import Clock, clock_of
from transcost.inputs.meters.daylight import CLOCK_DOUBTFUL, standard_time_remedy, standard_time_sign
from transcost.inputs.meters.faults import months_of
from transcost.inputs.meters.layout import OWN_FILE, Layout
from transcost.inputs.meters.row_faults import FINEST_SECONDS, check_rows
from transcost.inputs.meters.scan import Scan
from transcost.inputs.meters.source import Source
from transcost.inputs.meters.spool import Spool
from transcost.inputs.meters.stamp_checks import side_issues, year_issues
from transcost.inputs.meters.stamps import Stamps, read_stamps
from transcost.inputs.meters.stated_zone import stated_zone
from transcost.inputs.meters.streams import Streams
from transcost.inputs.meters.tables import read_table

METER_FROM_NAME = IssueKind(
    "meter_from_name", "A column with an unknown heading was given to the meter in the file's name"
)

_BYTES_A_STAMP = 150


@dataclass(frozen=True, eq=False)
class MeterFile:
    name: str
    header: tuple[str, ...]
    layout: Layout
    streams: Streams
    spool: Spool
    # Over the distinct stamps:
    texts: list[str]
    clock: Clock
    lengths: Ints  # in minutes; 0 where the stamp does not state its own
    sound: Bools

    zone: tzinfo
    has_offsets: bool  # so that the zone is not needed
    at_end: bool
    usual_minutes: int  # between stamps
    stated_minutes: int | None
    months: frozenset[Month]  # with readings or faults
    faults: dict[Month, list[Problem]]
    listed: frozenset[int]  # meters that it names, with readings or without
    varying: list[str]  # headings of the unused columns that could tell two readings apart
    standard_time_sign: str
    issues: tuple[DataIssue, ...]

    @property
    def size(self) -> int:
        return self.spool.size + _BYTES_A_STAMP * len(self.texts)


def parse_meter_file(stream: IO[bytes], name: str, source: Source) -> list[MeterFile]:
    """One for each file that it packs. Raises for a fault of a whole file; that of a row is kept for its month."""
    return [_parsed(content, member, source) for member, content in unpacked(stream, name, limits.METER_BYTES)]


def _parsed(stream: IO[bytes], name: str, source: Source) -> MeterFile:
    scan = _scanned(lambda: read_table(stream, name, source), source)
    stamps, clock, sign, zone_issues = _placed_stamps(scan, source)
    at_end, tally, calendar = _at_end(stamps, source), scan.stamps, source.study.calendar
    issues = [*scan.issues(), *_name_issues(scan), *zone_issues, *year_issues(scan, stamps, source)]
    anchors = clock.first - at_end
    faults, sound = check_rows(scan, stamps, clock, anchors, source)
    dated = np.array([moment is not None for moment in stamps.moments], bool)
    usual_minutes = stamps.minutes or _usual_minutes(clock.first[dated])
    issues += side_issues(scan, stamps, usual_minutes, source)

    # A counter's readings cover the time between them.
    read_at = np.unique(
        (clock.first + 60 * (stamps.minutes or stamps.lengths) * (not at_end))[sound & tally.has_counter]
    )
    covered = [anchors[sound & tally.has_reading], read_at[:-1], (read_at[1:] if len(read_at) > 1 else read_at) - 1]
    return MeterFile(
        name,
        scan.head.header,
        scan.layout,
        scan.streams,
        scan.spool,
        stamps.texts,
        clock,
        stamps.lengths,
        sound,
        stamps.zone,
        not stamps.minutes and all(moment.offset is not None for moment in stamps.moments if moment),
        at_end,
        usual_minutes,
        stamps.minutes,
        frozenset([*_months(np.concatenate(covered), calendar), *faults.by_month]),
        dict(faults.by_month),
        frozenset(meter for meter in scan.streams.meters if meter >= 0),
        scan.unused.varying,
        sign and f"{name} {sign}",
        tuple(issues),
    )


def _scanned(table: Callable[[], tuple[Layout, Iterator[Sheet]]], source: Source, decimal: str | None = None) -> Scan:
    layout, sheets = table()
    scan = Scan(first := next(sheets), layout, source, decimal)
    sheets = chain([first], sheets)
    del first
    try:
        for sheet in sheets:
            scan.add(sheet)
    except UnclearDecimal:
        # A later piece may show the mark that this one leaves in doubt.
        for sheet in sheets:
            with suppress(UnclearDecimal):
                if shown := read_numbers(sheet, [column.position for column in scan.streams.columns], None).evident:
                    return _scanned(table, source, shown)
        raise
    return scan


def _at_end(stamps: Stamps, source: Source) -> bool:
    return (stamps.side or source.option("stamps")[0]) == "end"


def _placed_stamps(scan: Scan, source: Source) -> tuple[Stamps, Clock, str, list[DataIssue]]:
    """Also the sign, if any, that they ignore daylight saving; and the issue of a zone's name that may mean so."""

    def read(zone: tzinfo) -> tuple[Stamps, Clock]:
        stamps = read_stamps(scan, zone, source)
        moments = [moment or Moment(datetime(2000, 1, 1)) for moment in stamps.moments]
        return stamps, clock_of(moments, scan.stamps.rows, zone, _at_end(stamps, source))

    zone, standard_name = stated_zone(scan.head, scan.layout, source)
    stamps, clock = read(zone)
    local = np.array([moment is not None and moment.offset is None for moment in stamps.moments], bool)
    sign = standard_time_sign(clock, scan.stamps, local)
    if not (standard_name and local.any()):
        return stamps, clock, sign, []
    year = next(filter(None, stamps.moments)).wall.year
    standard = season_offsets(zone, year)[0]
    if sign or " " in standard_name or standard_name.lower().endswith("zeit"):  # spelled out, it is meant
        return *read(timezone(standard)), "", []
    if (clock.offsets[local] == standard.total_seconds()).any():
        return stamps, clock, "", []
    detail = (
        f"{scan.head.file} says {standard_name}, and was read by the summer clock of {zone}; if it ignores daylight "
        f'saving, {standard_time_remedy(zone, year)}, or else "{zone}"'
    )
    return stamps, clock, "", [DataIssue(CLOCK_DOUBTFUL, detail)]


def _name_issues(scan: Scan) -> list[DataIssue]:
    columns = scan.streams.columns if scan.layout.kind == OWN_FILE else []
    return [
        DataIssue(METER_FROM_NAME, f"{scan.head.file}: column {heading} was read as {column.meter}", column.meter)
        for column in columns
        if not (column.unit or column.channel)
        and headings.name_of(heading := scan.head.header[column.position])
        not in headings.VALUES + headings.OTHER_VALUES
    ]


def _months(times: Ints, calendar: Calendar) -> list[Month]:
    months, positions = months_of(times, calendar)
    return [months[position] for position in np.unique(positions)]


def _usual_minutes(times: Ints) -> int:
    """The commonest step between stamps, as a whole part of an hour."""
    steps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    usual = int(np.gcd(steps[counts.argmax()], 3600)) if steps.size else 3600
    return usual // 60 if usual % FINEST_SECONDS == 0 else 60
