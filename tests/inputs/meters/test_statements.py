"""What a file says about itself is honoured or named, and each message's remedy reads it right."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.inputs.helpers import JANUARY, kinds, local, starts, table, write_study
from tests.inputs.meters.cases import L2, STAMPS, assert_l2, detail, long, mw, read, series
from transcost import InputError, load_study
from transcost.inputs.meters.readings import MetersMissing, Quality

HALVES = [local(start) for start in starts(JANUARY, minutes=30)]


def halves(scale, *more):
    return series((L2.repeat(2) * scale).round(6), "L2", *more, stamps=HALVES)


def wide(scale, heading):
    return table([[row[0], row[2]] for row in halves(scale)], f"timestamp,{heading}")


UNITS = {
    "inside a heading": long(halves(0.5), header="timestamp,id,Load [MWh] original resolution"),
    "before a heading": long(halves(500), header="timestamp,id,kWh Delivered"),
    "in camel case": long(halves(500), header="timestamp,id,netKWh"),
    "spelled out": long(halves(500), header="timestamp,id,Energy (kilowatt-hours)"),
    "in words": long(halves(500), header="timestamp,id,K Wh"),
    "in thousands": long(halves(0.5), header="timestamp,id,value (1000 kWh)"),
    "per hour": long(halves(1000), header="timestamp,id,value (kWh/h)"),
    "a column": long(halves(0.5, "MWh"), header="timestamp,id,Unit of Measure,value"),
    "a column of any name": long(halves(500_000, "Wh"), header="timestamp,id,dimension,value"),
    "cells": long([[*row[:2], f"{row[2]} kWh"] for row in halves(500)]),
    "a wide heading": wide(0.5, "L2 [MWh] Originalauflösungen"),
    "万kW in a heading": wide(0.1, "L2(万kW)"),
    "万kW in a title": "2021/2/1 5:40 UPDATE\n単位:万kW\n" + wide(0.1, "L2"),
    "a title": "Unit:,kWh\n" + wide(500, "L2"),
}


@pytest.mark.parametrize("where", UNITS)
def test_units_are_honoured(tmp_path, where):
    assert_l2(tmp_path, UNITS[where], issues=["unit_from_file"])


def test_a_unit_in_a_titles_prose_needs_the_setting(tmp_path):
    content = "実績(万kW)\n" + wide(0.1, "L2")
    with pytest.raises(InputError, match=r"万kW.*meters\.unit"):
        read(tmp_path, content)
    assert_l2(tmp_path, content, "meters.unit=万kW")
    with pytest.raises(InputError, match="'kVA', which is no unit"):
        read(tmp_path, wide(1, "L2 (kVA)"))


def with_status(status, value=0, heading="status", usual="Actual"):
    rows = series(L2, "L2", usual)
    rows[10][2:] = status, value
    return long(rows, header=f"timestamp,meter_id,{heading},value")


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (with_status("Missing"), []),
        (with_status("NO DATA", "error"), []),
        (with_status("false", heading="valid", usual="true"), []),
        (with_status(9, heading="QC", usual=0), ["columns.status=QC", "statuses={measured=[0], missing=[9]}"]),
        (with_status("", -999), ["placeholders=[-999]"]),
        (
            table(
                [[s, v, "bad" * (n == 10)] for n, (s, v) in enumerate(zip(STAMPS, L2, strict=True))], "ts,L2,L2 quality"
            ),
            [],
        ),
    ],
    ids=range(6),
)
def test_a_reading_marked_missing_is_a_gap(tmp_path, content, settings):
    result = read(tmp_path, content, *(f"meters.{setting}" for setting in settings))
    assert mw(result)[10] == pytest.approx(L2[[9, 11]].mean())
    assert (result.power.quality[10, 0], kinds(result)) == (Quality.INTERPOLATED, ["interpolated"])


@pytest.mark.parametrize(
    ("status", "value", "quality", "kind", "remedy"),
    [
        ("Estimated", 40, Quality.ESTIMATED, "estimated", "estimate"),
        ("Z9", 40, Quality.MEASURED, "unknown_status", "meters.statuses"),
        ("ok", -999, Quality.PLACEHOLDER, "placeholder", "meters.placeholders = [-999]"),
        ("ok", 9999.9, Quality.PLACEHOLDER, "placeholder", "meters.placeholders = [9999.9]"),
    ],
)
def test_a_doubtful_reading_stands_and_is_named(tmp_path, status, value, quality, kind, remedy):
    result = read(tmp_path, with_status(status, value))
    assert (mw(result)[10], result.power.quality[10, 0]) == (value, quality)
    assert remedy in detail(result, kind)


@pytest.mark.parametrize(("heading", "issues"), [("Status", []), ("Kennung", ["column_not_used"])])
def test_the_german_status_w_is_not_watts(tmp_path, heading, issues):
    assert_l2(tmp_path, with_status("W", L2[10], heading, usual="W"), issues=issues)


def test_999_among_readings_of_its_size_is_a_reading(tmp_path):
    assert not read(tmp_path, long(series([999, *L2[1:] * 10]))).issues


def test_a_multiplier_column(tmp_path):
    content = long(series(L2 / 200, "L2", 200), header="timestamp,meter_id,CT multiplier,value")
    assert 'meters.columns.multiplier = "CT multiplier"' in detail(read(tmp_path, content), "column_not_used")
    assert_l2(tmp_path, content, "meters.columns.multiplier=CT multiplier")
    assert_l2(tmp_path, content, "meters.columns.ignore=['ct multiplier']", register="L2,,L2,200\n")
    with pytest.raises(InputError, match="row 2, column CT multiplier: the reading has no multiplier"):
        read(tmp_path, content.replace(",200,", ",,", 1), "meters.columns.multiplier=CT multiplier")


def test_only_columns_that_could_matter_are_named(tmp_path):
    rows = series(L2, "L2", "Mill Ltd", 1, "")
    assert_l2(tmp_path, long(rows, header="timestamp,meter_id,Customer name,multiplier,spare,value"))
    assert_l2(tmp_path, long(rows, header="timestamp,meter_id,name,version,spare,value"), issues=["column_not_used"])


def test_a_counter_and_a_flipped_sign_are_flagged_until_the_register_has_them(tmp_path):
    counter = long(series(np.concatenate([[0], L2.cumsum()]), stamps=[*STAMPS, "2021-02-01 00:00"]))
    assert "cumulative = true" in detail(read(tmp_path, counter), "like_counter")
    assert "factor -1" in detail(read(tmp_path, long(series(-L2))), "sign_doubtful")
    users = "user_id,kind,bus_id,p_mw,capacity_mw\nG1,generator,2,,100\nL2,consumer,2,-50,\n"
    assert not read(tmp_path, {"m/a.csv": long(series(-L2), series(L2 / -100, "G1")), "users.csv": users}).issues
    assert_l2(tmp_path, counter, register="L2,,L2,,true\n")
    assert_l2(tmp_path, long(series(-L2)), register="L2,,L2,-1\n")


@pytest.mark.parametrize(("label", "warned"), [("G2 net", ["G2"]), ("MP_g2", ["G2"]), ("Frequency", [])])
def test_a_generator_close_to_a_series_that_is_left_out(tmp_path, label, warned):
    result = read(tmp_path, long(series(L2), series(L2, label)))
    assert [issue.subject for issue in result.issues if issue.kind.name == "generator_unmetered"] == warned


def test_unknown_headings_are_named_with_their_settings(tmp_path):
    content = "Export\n" + long(series(L2), header="Read Datetime,Supply Point,Amount")
    with pytest.raises(
        InputError, match=r'row 2.*meters\.columns\.user_id = "Supply Point", and meters\.columns\.value'
    ):
        read(tmp_path, content)
    assert_l2(tmp_path, content, "meters.columns={user_id='Supply Point', value='Amount'}")


def test_samples_of_a_quarter_hour_are_not_taken_for_hours(tmp_path):
    content = table([[f"{s} - {s[:-2]}15", value / 4] for s, value in zip(STAMPS, L2, strict=True)], "Time,L2 (MWh)")
    with pytest.raises(InputError, match=r"last 15 minutes but are 60 apart.*meters\.interval_minutes = 60"):
        read(tmp_path, content)
    result = read(tmp_path, content, "meters.interval_minutes=60")
    assert_allclose(mw(result), L2)
    assert (result.power.quality == Quality.ESTIMATED).all()


def test_meters_that_start_late_are_named_like_those_that_stop_early(tmp_path):
    with pytest.raises(
        InputError, match=r"start at 2021-01-01 03:00\+00:00, after the start of 2021-01.*meters\.timezone"
    ):
        read(tmp_path, long(series(L2)[3:]))
    with pytest.raises(
        MetersMissing, match=r"stop at 2021-01-31 21:00\+00:00, before the end of 2021-01.*meters\.timezone"
    ):
        read(tmp_path, long(series(L2)[:-3]))
    with pytest.raises(InputError, match=r"no readings of G1 for 48 hours.*if it starts late, set its service dates"):
        read(tmp_path, long(series(L2), series(L2, "G1")[48:]))


def test_the_settings_file_is_not_told_to_set_its_own_encoding(tmp_path):
    with pytest.raises(InputError, match=re.escape("Save the file as UTF-8.")) as caught:
        load_study(write_study(tmp_path, {"study.toml": 'name = "Сеть"'.encode("cp1251")}))
    assert "files.encoding" not in str(caught.value)
