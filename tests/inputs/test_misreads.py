"""Inputs that must be refused, because reading past them would change a bill unseen."""

import pytest

from tests.grids import replace_in, write_metered_study
from transcost import InputError, load_study
from transcost.common.periods import Month
from transcost.inputs.meters.reader import MeterReader

HEADER = "timestamp,wind,town,mill,port\n"


@pytest.fixture
def study(tmp_path):
    return write_metered_study(tmp_path, timezone="UTC")


@pytest.mark.parametrize(
    ("top", "message"),
    [
        (HEADER + ",Wind,Town,Mill,Port\n,kWh,kWh,kWh,kWh\n", "not directly below the header"),
        (HEADER + ",kVA,kVA,kVA,kVA\n", "kVA"),
        ("Time zone: UTC+1\n" + HEADER, "UTC\\+1"),
    ],
)
def test_what_the_top_of_a_meter_file_says_is_not_passed_over(study, top, message):
    replace_in(study / "meters" / "2024-01.csv", HEADER, top)
    replace_in(study / "meters" / "2024-01.csv", "+00:00", "")
    with pytest.raises(InputError, match=message):
        MeterReader(load_study(study)).actual(Month(2024, 1))


def test_an_offset_in_minutes_is_refused(study):
    replace_in(study / "meters" / "2024-01.csv", "timestamp,", "timestamp,offset,")
    replace_in(study / "meters" / "2024-01.csv", "+00:00", ",-300")
    with pytest.raises(InputError, match="minutes or hours"):
        MeterReader(load_study(study)).actual(Month(2024, 1))


def test_a_folders_unreadable_meter_file_is_refused(study):
    (study / "meters" / "coal 2024-01.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1 cut off")
    with pytest.raises(InputError, match=r"coal 2024-01\.xls"):
        MeterReader(load_study(study, ["meters.actual='meters'"])).actual(Month(2024, 1))


def test_a_column_in_percent_is_refused(study):
    replace_in(study / "branches.csv", "outage_rate", "outage_rate (%)")
    with pytest.raises(InputError, match="not in percent"):
        load_study(study)


@pytest.mark.parametrize(
    ("name", "until", "message"),
    [("outages.csv", "until (UTC)", "close to until"), ("outages_2024.csv", "until", "not a name")],
)
def test_a_misnamed_outage_schedule_or_end_is_refused(study, name, until, message):
    (study / name).write_text(f"branch_id,from,{until}\n1-2,2024-02-10,2024-02-11\n")
    with pytest.raises(InputError, match=message):
        load_study(study)
