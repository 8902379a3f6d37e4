"""Gaps and flags."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.inputs.helpers import (
    BERLIN,
    FEBRUARY,
    JANUARY,
    MARCH,
    kinds,
    local,
    only_problem,
    power,
    reader,
    starts,
    table,
    wide,
    wide_rows,
)
from transcost.common.problems import InputError
from transcost.inputs.meters.readings import MetersMissing, Quality


def holed(month, hours, zone="UTC"):
    values = power(month, zone)
    values[hours, 0] = np.nan
    return wide(month, values, zone)


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "-", "#N/A"])
def test_one_hour_is_interpolated(tmp_path, mark):
    rows, expected = wide_rows(JANUARY), power(JANUARY)
    rows[10][1], expected[10, 0] = mark, (expected[9, 0] + expected[11, 0]) / 2
    result = reader(tmp_path, {"m/a": table(rows)}).actual(JANUARY)
    assert_allclose(result.power.values, expected)
    assert np.argwhere(result.power.quality == Quality.INTERPOLATED).tolist() == [[10, 0]]
    (issue,) = result.issues
    assert (issue.subject, issue.ts, issue.hours) == ("G1", datetime(2021, 1, 1, 10, tzinfo=UTC), 1)


def test_a_longer_gap_stops_the_month_unless_allowed(tmp_path):
    files = {"m/a": holed(JANUARY, [10, 11])}
    problem = only_problem(reader(tmp_path, files).actual, JANUARY)
    assert problem.cause == "meters.actual has no readings of G1 for 2 hours from 2021-01-01 10:00+00:00"
    values = reader(tmp_path, files, "meters.interpolate_hours=2").actual(JANUARY).power.values
    assert_allclose(values[9:13, 0], np.linspace(*power(JANUARY)[[9, 12], 0], 4))
    meters = reader(tmp_path, {"m/a": holed(JANUARY, [10])}, "meters.interpolate_hours=0")
    assert "1 hour" in only_problem(meters.actual, JANUARY).cause


def test_measured_parts_of_an_hour_are_kept(tmp_path):
    rows = [[local(start), index / 100, 1] for index, start in enumerate(starts(JANUARY, minutes=15))]
    del rows[7:10]
    readings = reader(tmp_path, {"m/a": table(rows)}).actual(JANUARY).power
    assert_allclose(readings.values[:4, 0], [0.015, 0.055, 0.095, 0.135])
    assert readings.quality[:4, 0].tolist() == [0, Quality.INTERPOLATED, Quality.INTERPOLATED, 0]


def test_interpolation_crosses_months_and_files(tmp_path):
    files = {"m/a": wide(JANUARY), "m/b": holed(FEBRUARY, [0, -1]), "m/c": wide(MARCH)}
    meters = reader(tmp_path, files)
    first, last = meters.actual(FEBRUARY).power.values[[0, -1], 0]
    assert first == pytest.approx((power(JANUARY)[-1, 0] + power(FEBRUARY)[1, 0]) / 2)
    assert last == pytest.approx((power(FEBRUARY)[-2, 0] + power(MARCH)[0, 0]) / 2)
    assert (list(meters.files(FEBRUARY)), list(meters.files(MARCH))) == (list(files), ["m/c"])


def test_a_gap_is_measured_across_the_boundary(tmp_path):
    meters = reader(tmp_path, {"m/a": table(wide_rows(JANUARY)[:-1]), "m/b": holed(FEBRUARY, [0])})
    for month in (JANUARY, FEBRUARY):
        with pytest.raises(InputError, match="no readings of G1") as caught:
            meters.actual(month)
        assert not isinstance(caught.value, MetersMissing)


def test_like_day_takes_the_latest_four_measured_weeks(tmp_path):
    files = {"m/a": wide(JANUARY), "m/b": holed(FEBRUARY, [*range(24, 48), *range(192, 216)])}
    result = reader(tmp_path, files, "meters.estimate=like_day").actual(FEBRUARY)
    tuesdays = power(JANUARY)[:, 0].reshape(31, 24)[[4, 11, 18, 25]].mean(axis=0)
    assert_allclose(result.power.values[24:48, 0], tuesdays)
    assert_allclose(result.power.values[192:216, 0], tuesdays)
    assert (result.power.quality == Quality.LIKE_DAY).sum() == 48
    assert kinds(result) == ["like_day", "like_day"]


def test_like_day_follows_the_clock(tmp_path):
    clock = np.array([[int(local(start, BERLIN, "%H")), 1.0] for start in starts(MARCH, BERLIN)])
    values = clock.copy()
    values[-72:-24, 0] = np.nan
    meters = reader(tmp_path, {"m/a": wide(MARCH, values, BERLIN)}, "meters.estimate=like_day", zone=BERLIN)
    assert_allclose(meters.actual(MARCH).power.values, clock)


def test_like_day_needs_history(tmp_path):
    meters = reader(tmp_path, {"m/a": holed(JANUARY, range(24, 48))}, "meters.estimate=like_day")
    assert "no like day" in only_problem(meters.actual, JANUARY).cause


def test_flags_leave_the_readings_as_they_are(tmp_path):
    values = power(JANUARY)
    values[5:7, 0], values[8, 0], values[9, 1] = 151, 40_000, 35_000
    result = reader(tmp_path, {"m/a": wide(JANUARY, values)}).actual(JANUARY)
    assert_array_equal(result.power.values, values)
    assert result.power.quality[4:10, 0].tolist() == [
        0,
        *[Quality.ABOVE_CAPACITY] * 2,
        0,
        Quality.UNIT_SLIP,
        0,
    ]
    assert sorted((issue.kind.name, issue.subject, issue.hours) for issue in result.issues) == [
        ("above_capacity", "G1", 2),
        ("unit_slip", "G1", 1),
        ("unit_slip", "L2", 1),
    ]


def test_mw_taken_for_kw_is_flagged(tmp_path):
    users = "user_id,kind,bus_id,p_mw\nG1,generator,2,50\nL2,consumer,2,50\n"
    result = reader(tmp_path, {"m/a": wide(JANUARY), "users.csv": users}, "meters.unit=kW").actual(JANUARY)
    assert [(issue.kind.name, issue.subject, issue.hours) for issue in result.issues] == [("unit_slip", "L2", 744)]
