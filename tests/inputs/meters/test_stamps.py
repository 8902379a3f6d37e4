"""Time zones, clock changes, intervals and the ways to write a stamp."""

import io
import random
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.inputs.helpers import (
    BERLIN,
    FEBRUARY,
    JANUARY,
    MARCH,
    OCTOBER,
    kinds,
    local,
    long_rows,
    only_problem,
    power,
    problems_of,
    reader,
    starts,
    table,
    wide,
    wide_rows,
    workbook,
)
from transcost.common.periods import Month

LONG = "timestamp,user_id,value"
clock_changes = pytest.mark.parametrize("month", [MARCH, OCTOBER], ids=str)


def assert_reads(folder, content, month, *settings, zone=BERLIN):
    readings = reader(folder, {"m/a": content}, *settings, zone=zone).actual(month).power
    assert readings.ids == ("G1", "L2")
    assert_allclose(readings.values, power(month, zone), rtol=1e-12)
    assert not readings.quality.any()


def kwh(month, minutes, zone=BERLIN):
    """Each hour's energy, split unevenly over its intervals."""
    shares = np.linspace(1, 2, 60 // minutes)
    split = power(month, zone)[:, np.newaxis] * 1000 * (shares / shares.sum())[:, np.newaxis]
    return split.reshape(-1, 2)


@clock_changes
@pytest.mark.parametrize("clock", ["at the end", "during", "24:00", "00:00 of the same day"])
def test_quarter_hour_kwh_with_end_stamps_equals_the_clean_file(tmp_path, month, clock):
    quarter, spelling = timedelta(minutes=15), "%d.%m.%Y %H:%M"

    def stamp(start):
        began = start.astimezone(ZoneInfo(BERLIN))
        text = (began + quarter).strftime(spelling) if clock == "during" else local(start + quarter, BERLIN, spelling)
        closes = text.endswith("00:00") and clock[0].isdigit()
        return f"{began:%d.%m.%Y} {clock[:5]}" if closes else text

    rows = [
        [stamp(start), *(str(value).replace(".", ",") for value in row)]
        for start, row in zip(starts(month, BERLIN, 15), kwh(month, 15), strict=True)
    ]
    assert_reads(tmp_path, wide(month, zone=BERLIN), month)
    assert_reads(tmp_path, table(rows, "Zeit;G1;L2", ";"), month, "meters.unit=kWh", "meters.stamps=end")


@pytest.mark.parametrize("minutes", [5, 30, 60])
@pytest.mark.parametrize("unit", ["kWh", "MW"])
def test_intervals_and_units(tmp_path, minutes, unit):
    values = kwh(OCTOBER, minutes) * (1 if unit == "kWh" else 0.06 / minutes)
    rows = [[local(start, BERLIN), *row] for start, row in zip(starts(OCTOBER, BERLIN, minutes), values, strict=True)]
    assert_reads(tmp_path, table(long_rows(rows), LONG), OCTOBER, f"meters.unit={unit}")


@pytest.mark.parametrize(
    ("zone", "month", "hours"),
    [
        (BERLIN, MARCH, 743),
        (BERLIN, OCTOBER, 745),
        ("America/St_Johns", Month(2021, 11), 721),
        ("America/Santiago", Month(2021, 4), 721),
        ("Asia/Kathmandu", Month(2020, 2), 696),
    ],
)
def test_local_time_in_either_direction(tmp_path, zone, month, hours):
    rows = wide_rows(month, zone=zone)
    assert len(rows) == hours
    for content in (table(rows), table(rows[::-1]), table(long_rows(rows)[::-1], LONG)):
        assert_reads(tmp_path, content, month, zone=zone)


def test_shuffled_rows_need_offsets_only_in_the_repeated_hour(tmp_path):
    rows = wide_rows(OCTOBER, zone=BERLIN, spelling="%Y-%m-%dT%H:%M%z")
    random.Random(1).shuffle(rows)
    assert_reads(tmp_path, table(rows), OCTOBER)
    meters = reader(tmp_path, {"m/a": table([[row[0][:-5], *row[1:]] for row in rows])}, zone=BERLIN)
    assert "happens twice" in problems_of(meters.actual, OCTOBER)[0].cause


def test_the_skipped_hour_may_only_be_padding(tmp_path):
    rows = wide_rows(MARCH, zone=BERLIN)
    assert_reads(tmp_path, table([*rows, ["2021-03-28 02:00", 0, ""]]), MARCH)
    meters = reader(tmp_path, {"m/a": table([*rows, ["2021-03-28 02:00", 5, 5]])}, zone=BERLIN)
    problem = only_problem(meters.actual, MARCH)
    assert (problem.row, "never happened" in problem.cause) == (745, True)


def test_stamps_in_another_zone(tmp_path):
    rows = [[local(start), *row] for start, row in zip(starts(MARCH, BERLIN), power(MARCH, BERLIN), strict=True)]
    assert_reads(tmp_path, table(rows), MARCH, "meters.timezone=UTC")
    assert_reads(tmp_path, table(rows, "Timestamp (UTC),G1,L2"), MARCH)
    meters = reader(tmp_path, {"m/a": "Time zone: UTC\n" + table(rows)}, zone=BERLIN)
    assert "meters.timezone" in only_problem(meters.actual, MARCH).remedy
    rows = [[local(start, "Etc/GMT-1"), *row[1:]] for start, row in zip(starts(MARCH, BERLIN), rows, strict=True)]
    assert_reads(tmp_path, table(rows, "Time UTC+01:00,G1,L2"), MARCH)


def test_hours_that_straddle_a_half_hour_zone(tmp_path):
    files = {"m/a": wide(JANUARY), "m/b": wide(FEBRUARY)}
    meters = reader(tmp_path, files, "meters.timezone=UTC", zone="Asia/Kolkata")
    assert "straddle the hours of Asia/Kolkata" in problems_of(meters.actual, FEBRUARY)[0].cause


@clock_changes
@pytest.mark.parametrize("numbering", ["from 1", "from 0", "by the clock", "half hours"])
def test_date_and_hour_number(tmp_path, month, numbering):
    minutes = 30 if numbering == "half hours" else 60
    rows, counts = [], {}
    for start, row in zip(starts(month, BERLIN, minutes), kwh(month, minutes), strict=True):
        day = local(start, BERLIN, "%m/%d/%Y")
        counts[day] = counts.get(day, 0) + 1
        number = int(local(start, BERLIN, "%H")) + 1 if numbering == "by the clock" else counts[day]
        rows.append([day, number - (numbering == "from 0"), *row])
    assert_reads(tmp_path, table(rows, "Date,Hour,G1,L2"), month, "meters.unit=kWh")


def test_an_hour_25_listed_as_the_repeated_hour_is_refused(tmp_path):
    rows = [[f"2021-10-{day:02}", hour, 1, 1] for day in range(1, 32) for hour in range(1, 25)]
    rows.insert(30 * 24 + 3, ["2021-10-31", 25, 2, 2])
    meters = reader(tmp_path, {"m/a": table(rows, "date,hour,G1,L2")}, zone=BERLIN)
    assert "hour 25" in only_problem(meters.actual, OCTOBER).cause


def test_date_and_time_columns_and_ranges(tmp_path):
    rows = [[*row[0].split(), *row[1:]] for row in wide_rows(OCTOBER, zone=BERLIN)]
    assert_reads(tmp_path, table(rows, "date,time,G1,L2"), OCTOBER)
    ranges = [[day, f"{time}-{int(time[:2]) + 1:02}:00", *rest] for day, time, *rest in rows]
    assert_reads(tmp_path, table(ranges, "date,time,G1,L2"), OCTOBER, "meters.stamps=end")


def test_typed_stamps(tmp_path):
    moments, values = starts(OCTOBER, BERLIN), power(OCTOBER, BERLIN)
    frame = pl.DataFrame({"L2": values[:, 1], "timestamp": moments, "G1": values[:, 0]})
    naive = frame.with_columns(pl.col("timestamp").dt.convert_time_zone(BERLIN).dt.replace_time_zone(None))
    for typed in (frame, naive):
        typed.write_parquet(buffer := io.BytesIO())
        assert_reads(tmp_path, buffer.getvalue(), OCTOBER)
    split = [[stamp.date(), stamp.time(), g1, l2] for l2, stamp, g1 in naive.rows()]
    assert_reads(tmp_path, workbook(Data=[["date", "time", "G1", "L2"], *split]), OCTOBER)


def test_end_stamps_are_never_taken_for_starts(tmp_path):
    rows = [[local(start + timedelta(hours=1)), *row] for start, row in zip(starts(MARCH), power(MARCH), strict=True)]
    meters = reader(tmp_path, {"m/a": table(rows)})
    assert 'meters.stamps = "end"' in only_problem(meters.actual, MARCH).remedy
    result = reader(tmp_path, {"m/a": table(rows, "interval_end,G1,L2")}).actual(MARCH)
    assert_array_equal(result.power.values, power(MARCH))
    assert kinds(result) == ["stamps_from_file"]
    meters = reader(tmp_path, {"m/a": table([["2021-03-01 24:00", 1, 1]])})
    assert "closes a day" in only_problem(meters.actual, MARCH).cause


def test_series_and_files_may_differ_in_interval(tmp_path):
    quarters = [
        [local(start), *row] for start, row in zip(starts(MARCH, minutes=15), kwh(MARCH, 15, "UTC"), strict=True)
    ]
    hours = wide_rows(MARCH, power(MARCH) * 1000)
    mixed = [[row[0], "G1", row[1]] for row in quarters] + [[row[0], "L2", row[2]] for row in hours]
    assert_reads(tmp_path, table(mixed, LONG), MARCH, "meters.unit=kWh", zone="UTC")
    (tmp_path / "m/b").write_text(table(quarters[400:]))
    assert_reads(tmp_path, table(hours[:100]), MARCH, "meters.unit=kWh", zone="UTC")

    (tmp_path / "m/b").unlink()
    assert_reads(tmp_path, table(hours[:100] + quarters[400:]), MARCH, "meters.unit=kWh", zone="UTC")


def test_regular_holes_are_not_interpolated(tmp_path):
    meters = reader(tmp_path, {"m/a": table(wide_rows(MARCH)[::2])})
    assert "120 minutes apart" in only_problem(meters.actual, MARCH).cause
    meters = reader(tmp_path, {"m/a": wide(MARCH)}, "meters.interval_minutes=15")
    assert "60 minutes apart, not 15" in only_problem(meters.actual, MARCH).cause


def test_a_reading_past_the_months_edge_keeps_its_length(tmp_path):
    def quarters(month):
        return [
            [local(start), *row] for start, row in zip(starts(month, minutes=15), kwh(month, 15, "UTC"), strict=True)
        ]

    (tmp_path / "m").mkdir()
    (tmp_path / "m/b").write_text(table(quarters(FEBRUARY) + quarters(MARCH)[:1]))
    assert_reads(tmp_path, table(quarters(MARCH)), MARCH, "meters.unit=kWh", zone="UTC")
