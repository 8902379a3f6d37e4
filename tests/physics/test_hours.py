"""Dispatch, reactive power, and a grid that changes within the month."""

from datetime import UTC, datetime

import pytest

from tests.helpers import (
    MONTH,
    bill_of,
    branch,
    consumer,
    generator,
    hours_of,
    readings_of,
    slack,
    study_of,
    sums,
)
from transcost import InputError
from transcost.common.periods import Calendar, Month
from transcost.physics.grid.model import build_grid
from transcost.physics.hours.inputs import MonthInputs

LINE = [branch("a", "1", "2", x_pu=0.01)]
UNITS = [
    slack("cheap", "1", None, capacity_mw=50, offer=10),
    generator("twin_1", "1", capacity_mw=30, offer=20),
    generator("twin_2", "1", capacity_mw=90, offer=20),
    generator("dear", "1", capacity_mw=30, offer=99),
    generator("condenser", "2", capacity_mw=0),
    generator("wind", "2"),
    consumer("D", "2"),
]


def scheduled(study, power):
    return dict(zip(study.users["user_id"], hours_of(study, readings_of(power)).chunk.schedule.p_mw[0], strict=True))


def day(number, hour=0):
    return datetime(2026, 1, number, hour, tzinfo=UTC)


def test_merit_order_fills_the_cheapest_and_splits_equal_offers_by_capacity():
    assert scheduled(study_of(LINE, UNITS), {"D": [100], "wind": [12]}) == pytest.approx(
        {"cheap": 50, "twin_1": 10, "twin_2": 30, "dear": 0, "condenser": 0, "wind": 12, "D": -100}
    )


def test_pro_rata_follows_capacity_and_nothing_runs_in_a_surplus():
    study = study_of(LINE, UNITS, dispatch={"rule": "pro_rata", "loss_allowance": 0})
    assert scheduled(study, {"D": [100], "wind": [0]})["twin_2"] == pytest.approx(45)
    assert scheduled(study, {"D": [100], "wind": [130]})["twin_2"] == 0


def test_each_island_is_dispatched_for_itself():
    users = [*UNITS, slack("remote", "3", None, capacity_mw=50, offer=1), consumer("E", "4")]
    study = study_of([*LINE, branch("b", "3", "4", x_pu=0.01)], users)
    assert scheduled(study, {"D": [100], "wind": [12], "E": [10]})["remote"] == pytest.approx(10.2)


def test_too_little_capacity_is_recorded():
    issues = bill_of(study_of(LINE, UNITS), {"D": [100, 250], "wind": [0]}).data_issues
    assert issues.filter(kind="short_of_capacity").select("hours", "ts").rows() == [(372, day(1, 1))]


def test_a_dispatched_unit_needs_a_capacity_and_an_offer():
    with pytest.raises(InputError) as failure:
        bill_of(
            study_of(LINE, [*UNITS, generator("x", "1"), generator("y", "1", capacity_mw=5)]),
            {"D": [1], "wind": [1]},
        )
    assert [problem.column for problem in failure.value.problems] == ["capacity_mw", "offer"]


def test_reactive_power_follows_the_power_factor_unless_it_is_metered():
    users = [
        slack("G", "1", None),
        *(consumer(name, "2", 10, q_mvar=4) for name in "AB"),
        generator("C", "2", q_mvar=3),
    ]
    readings = readings_of({"A": [5], "B": [5], "C": [1]}, reactive={"B": [7]})
    assert hours_of(study_of(LINE, users), readings).chunk.schedule.q_mvar[0].tolist() == [-2, -7, 3, 0]


def test_a_slack_far_from_its_meter_is_flagged_in_both_tables():
    bill = bill_of(study_of(LINE, [slack("G", "1"), consumer("D", "2")]), {"D": [100], "G": [100] * 743 + [60]})
    assert bill.data_issues.filter(kind="slack_departs").select("subject", "ts", "hours").rows() == [
        ("G", day(31, 23), 1)
    ]
    assert bill.meter_readings.filter(quality="slack_departs").select("meter_id", "value").rows() == [("G", 60)]


def test_scheduled_outages_reroute_the_flow_within_one_batch():
    outages = [{"branch_id": "a", "from": day(first), "until": day(first + 1)} for first in (5, 20)]
    lines = [branch(name, "1", "2", x_pu=0.1, annuity=1200) for name in "ab"]
    study = study_of(lines, [slack("G", "1", None), consumer("D", "2")], tables={"outages": outages})
    readings = readings_of({"D": [10, 20]})
    assert [len(chunk.ts) for chunk in MonthInputs(study, build_grid(study), readings).chunks(744)] == [744]
    bill = bill_of(study, readings=readings)
    assert sums(bill.branch_flows, "branch_id", value="p_from_mw", ts=day(20, 1)) == pytest.approx({"a": 0, "b": 20})
    assert sums(bill.branch_flows, "branch_id", value="p_from_mw", ts=day(21, 1)) == pytest.approx({"a": 10, "b": 10})
    assert sums(bill.branch_charges, "branch_id") == pytest.approx({"a": 100, "b": 100})


def test_an_outage_that_cuts_a_user_off_is_an_error():
    study = study_of(
        LINE,
        [slack("G", "1"), consumer("D", "2", 5)],
        tables={"outages": [{"branch_id": "a", "from": day(9, 4)}]},
    )
    with pytest.raises(InputError, match=r"D has power at 2026-01-09 04:00\+00:00, but is cut off"):
        bill_of(study)


def test_service_dates_prorate_cost_and_energy():
    lines = [
        branch("old", "1", "2", x_pu=0.1, annuity=3720),
        branch("new", "1", "2", x_pu=0.1, annuity=3720, in_service_from=day(22)),
    ]
    users = [slack("G", "1"), consumer("D", "2", 10), consumer("E", "2", 10, in_service_until=day(2))]
    bill = bill_of(study_of(lines, users, tariff={"method": "tracing"}))
    assert sums(bill.branch_charges, "branch_id") == pytest.approx({"old": 310, "new": 100})
    assert sums(bill.user_energy, "user_id", value="withdrawn_mwh")["E"] == 240


def test_months_follow_the_clock_changes_and_leap_years():
    berlin = Calendar("Europe/Berlin")
    assert [len(berlin.hours(Month(2024, number))) for number in (2, 3, 10)] == [696, 743, 745]
    assert str(Calendar("Asia/Kolkata").hours(MONTH)[0]) == "2025-12-31T18:30:00.000000"


@pytest.mark.parametrize(("starts", "first"), [(1, "2020-01"), (4, "2019-04"), (12, "2019-12")])
def test_a_fiscal_year_is_named_after_the_year_it_ends_in(starts, first):
    calendar = Calendar(fiscal_year_starts=starts)
    months = calendar.months(2020)
    assert (str(months[0]), len(months)) == (first, 12)
    assert [calendar.fiscal_year(month) for month in (months[0] + -1, *months, months[-1] + 1)] == [
        2019,
        *[2020] * 12,
        2021,
    ]
