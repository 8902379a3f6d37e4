"""Zones and interval ends that a file states, marks for the repeated hour, and other calendars."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.inputs.helpers import BERLIN, JANUARY, MARCH, OCTOBER, kinds, local, table, write_study
from tests.inputs.meters.cases import HOUR, assert_l2, detail, hourly, read
from transcost import InputError, load_study
from transcost.common.periods import Month
from transcost.inputs.files.dates import read_moments
from transcost.inputs.files.settings import FileSettings

CHICAGO, TORONTO, BANGKOK = "America/Chicago", "America/Toronto", "Asia/Bangkok"
APRIL, JULY, NOVEMBER = Month(2021, 4), Month(2021, 7), Month(2021, 11)


def clock(start, zone):
    return start.astimezone(ZoneInfo(zone))


def ercot(start, mark):
    began = clock(start, CHICAGO)
    return f"{began:%m/%d/%Y}", f"{began.hour + 1:02}:00", mark[began.fold]


def entsoe(start):
    return " - ".join(local(edge, BERLIN, "%d/%m/%Y %H:%M:%S (%Z)") for edge in (start, start + HOUR))


# The zone, the header, and the cells of an hour's stamp.
MARKED = {
    "ERCOT's suffix": (CHICAGO, "Hour Ending", lambda s: [" ".join(ercot(s, ("", "DST"))).strip()]),
    "ERCOT's flag": (CHICAGO, "OperDay,HourEnding,DSTFlag", lambda s: ercot(s, "NY")),
    "a flag beside numbers": (
        CHICAGO,
        "Date,Hour,Repeated Hour Flag",
        lambda s: [c.removesuffix(":00") for c in ercot(s, "NY")],
    ),
    "2*": (
        CHICAGO,
        "Date,HE",
        lambda s: [ercot(s, "  ")[0], f"{clock(s, CHICAGO).hour + 1}" + "*" * clock(s, CHICAGO).fold],
    ),
    "DST all summer": (CHICAGO, "Time", lambda s: [local(s, CHICAGO) + " DST" * bool(clock(s, CHICAGO).dst())]),
    "NYISO": (
        TORONTO,
        "Time Stamp,Time Zone",
        lambda s: [local(s, TORONTO, "%m/%d/%Y %H:%M:%S"), local(s, TORONTO, "%Z")],
    ),
    "ENTSO-E": (BERLIN, "MTU (CET/CEST)", lambda s: [entsoe(s)]),
    "2A and 2B": (
        BERLIN,
        "Datum,Zeit",
        lambda s: (
            local(s, BERLIN, "%d.%m.%Y %H{}:%M")
            .format("AB"[clock(s, BERLIN).fold] * local(s, BERLIN).endswith("10-31 02:00"))
            .split()
        ),
    ),
}


@pytest.mark.parametrize("style", MARKED)
def test_marks_settle_the_repeated_hour_in_any_row_order(tmp_path, style):
    zone, header, cells = MARKED[style]
    month = OCTOBER if zone == BERLIN else NOVEMBER
    rows = [[*cells(start), value] for start, value in hourly(month, zone)]
    random.Random(1).shuffle(rows)
    for order in (rows, rows[::-1]):
        issues = ["stamps_from_file"] * style.startswith("ERCOT")
        assert_l2(tmp_path, table(order, f"{header},L2"), month=month, zone=zone, issues=issues)


def test_ercots_hour_and_quarter(tmp_path):
    rows = [
        [day, time[:2], quarter, flag, value]
        for start, value in hourly(NOVEMBER, CHICAGO)
        for day, time, flag in [ercot(start, "NY")]
        for quarter in (1, 2, 3, 4)
    ]
    content = table(rows[::-1], "DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag,L2")
    assert_l2(tmp_path, content, month=NOVEMBER, zone=CHICAGO)


@pytest.mark.parametrize("month", [MARCH, OCTOBER], ids=str)
@pytest.mark.parametrize("heading", ["Time (CET/CEST)", "Time CET", "time [Europe/Berlin]", "Zeit (MEZ/MESZ)"])
def test_a_zone_in_the_heading(tmp_path, heading, month):
    zone, spelling = "Europe/Helsinki", "%d.%m.%Y %H:%M"
    rows = [[f"{local(s, BERLIN, spelling)} - {local(s + HOUR, BERLIN, spelling)}", v] for s, v in hourly(month, zone)]
    assert_l2(tmp_path, table(rows, f"{heading},L2"), month=month, zone=zone)


def test_a_zone_that_the_file_does_not_settle(tmp_path):
    rows = [[local(start, "Asia/Shanghai"), value] for start, value in hourly(JANUARY)]
    for content in (table(rows, "Time (CST),L2"), "Time zone: Asia/Shanghai\n" + table(rows, "Time,L2")):
        with pytest.raises(InputError, match=r"Set meters\.timezone"):
            read(tmp_path, content, zone=BERLIN)
        assert_l2(tmp_path, content, "meters.timezone=Asia/Shanghai", zone=BERLIN)


def test_a_zone_in_the_cells(tmp_path):
    def content(zone, name):
        return table([[local(start, zone), name, value] for start, value in hourly(JULY)], "Time,Time Zone,L2")

    assert_l2(tmp_path, content("Europe/Helsinki", "Europe/Helsinki"), month=JULY, zone=BERLIN)
    assert_l2(tmp_path, content("Europe/Helsinki", "EEST"), month=JULY, zone=BERLIN)
    assert_l2(tmp_path, content("Etc/GMT-1", "CET"), month=JULY, zone=BERLIN, issues=["clock_doubtful"])
    assert_l2(tmp_path, content("Etc/GMT-1", "CET"), "meters.timezone=Etc/GMT-1", month=JULY, zone=BERLIN)


@pytest.mark.parametrize("header", ["Local Time at End of Hour,UTC Time at End of Hour", "note,periodEndUtc"])
def test_an_end_inside_the_heading(tmp_path, header):
    rows = [[local(s + HOUR, TORONTO) * ("Local" in header), local(s + HOUR), v] for s, v in hourly(MARCH, TORONTO)]
    result = read(tmp_path, table(rows, f"{header},L2"), month=MARCH, zone=TORONTO)
    assert result.power.values[:, 0].tolist() == [row[2] for row in rows]


def standard(month):
    return [[local(s, "Etc/GMT+5", "%Y-%m-%d"), clock(s, "Etc/GMT+5").hour + 1, v] for s, v in hourly(month, TORONTO)]


def test_standard_time_all_year(tmp_path):
    files = {f"m/{month}": table(standard(month), "Date,Hour,L2") for month in MARCH.through(APRIL + 1)}
    remedy = 'meters.timezone = "Etc/GMT+5"'
    assert remedy in detail(read(tmp_path, files, month=APRIL, zone=TORONTO), "clock_doubtful")
    with pytest.raises(InputError, match=r"never happened.*Etc/GMT\+5"):
        read(tmp_path, files, month=MARCH, zone=TORONTO)
    assert_l2(tmp_path, files, "meters.timezone=Etc/GMT+5", month=APRIL, zone=TORONTO)


def test_a_heading_that_names_standard_time(tmp_path):
    def content(heading, months):
        return table(
            [[local(s, "Etc/GMT+5"), v] for month in months for s, v in hourly(month, TORONTO)], f"{heading},L2"
        )

    summer = (JULY + -1).through(JULY + 1)
    assert "Etc/GMT+5" in detail(
        read(tmp_path, content("Time (EST)", summer), month=JULY, zone=TORONTO), "clock_doubtful"
    )
    assert_l2(tmp_path, content("Time (EST)", [JULY]), "meters.timezone=Etc/GMT+5", month=JULY, zone=TORONTO)
    assert_l2(tmp_path, content("Time (EST)", [MARCH, APRIL]), month=APRIL, zone=TORONTO, issues=["clock_doubtful"])
    assert_l2(tmp_path, content("Time (standard time)", [JULY]), month=JULY, zone=TORONTO)


@pytest.mark.parametrize("name", ["W. Europe Standard Time", "Central European Time"])
def test_a_zones_everyday_name_keeps_the_local_clock(tmp_path, name):
    content = f"Time zone: {name}\n" + table([[local(s, BERLIN), v] for s, v in hourly(JULY)], "timestamp,L2")
    assert_l2(tmp_path, content, month=JULY, zone=BERLIN, issues=["clock_doubtful"])
    assert_l2(tmp_path, content, f"meters.timezone={BERLIN}", month=JULY, zone=BERLIN)


def test_hours_as_bare_ranges_under_any_heading(tmp_path):
    for header, spelling in (("Date,Hour", "{:02} - {:02}"), ("Datum,Uhrzeit von,Uhrzeit bis", "{:02}:00,{:02}:00")):
        rows = [[f"{s:%Y-%m-%d}", spelling.format(s.hour, (s.hour + 1) % 24), v] for s, v in hourly(JULY, "UTC")]
        assert_l2(tmp_path, table(rows, f"{header},L2"), month=JULY)


@pytest.mark.parametrize(
    "spelling", ["{},{:02}.{:02}", "{},{:02}{:02}", "{},{}{:02}", "{} {:02}.{:02}", "{} {:02}{:02}"]
)
def test_times_without_a_colon(tmp_path, spelling):
    rows = [
        [
            spelling.format(local(start, BANGKOK, "%d/%m/%Y"), *divmod(clock(start, BANGKOK).hour * 60 + minute, 60)),
            value,
        ]
        for start, value in hourly(JANUARY, BANGKOK)
        for minute in (30, 60)
    ]
    content = table(rows, "Date,Time,L2" if "," in spelling else "Time,L2")
    assert_l2(tmp_path, content, "meters.stamps=end", zone=BANGKOK)


@pytest.mark.parametrize(
    ("text", "settings", "day"),
    [
        ("29/02/2567", {}, "2024-02-29"),
        ("๓๑ ม.ค. ๒๕๖๙", {}, "2026-01-31"),
        ("29/02/67", {"calendar": "buddhist", "date_order": "dmy"}, "2024-02-29"),
        ("1404/10/11", {}, "2026-01-01"),
        ("۱۴۰۳/۱۲/۳۰", {}, "2025-03-20"),
        ("31 اردیبهشت 1404", {}, "2025-05-21"),
        ("14040231", {}, "2025-05-21"),
        ("04/02/31", {"calendar": "persian", "date_order": "ymd"}, "2025-05-21"),
        ("2026年1月31日", {}, "2026-01-31"),
        ("15-Mar-35", {"two_digit_years_from": 1930}, "1935-03-15"),
        ("1404/12/30", {}, None),
        ("1447/07/12", {}, None),
    ],
)
def test_calendars(text, settings, day):
    (moment,) = read_moments([text], FileSettings(**settings), UTC)
    assert (moment and moment.wall) == (day and datetime.fromisoformat(day))


def test_a_buddhist_year_of_two_digits(tmp_path):
    content = table([[local(s, BANGKOK, "%d/%m/64 %H:%M"), v] for s, v in hourly(JANUARY, BANGKOK)], "timestamp,L2")
    with pytest.raises(InputError, match=r'files\.calendar = "buddhist"'):
        read(tmp_path, content, "files.date_order=dmy", zone=BANGKOK)
    assert kinds(read(tmp_path, content, "files.date_order=dmy", zone=BANGKOK, month=Month(2064, 1))) == [
        "two_digit_year"
    ]
    assert_l2(tmp_path, content, "files={date_order='dmy', calendar='buddhist'}", zone=BANGKOK)


def test_two_digit_years_of_service(tmp_path):
    def loaded(start, end, *settings):
        branches = f"branch_id,from_bus,to_bus,x_pu,in_service_from,in_service_until\n1-2,007,2,0.1,{start},{end}\n"
        study = load_study(write_study(tmp_path, {"branches.csv": branches}), settings)
        dates = study.branches.select("in_service_from", "in_service_until").row(0)
        return [date and date.year for date in dates], [issue.detail for issue in study.issues]

    years, (said,) = loaded("15-Mar-65", "30-Jun-55")
    assert years == [1965, 2055]
    assert all(words in said for words in ("'15-Mar-65' in row 2 as 1965", "as 2055", "files.two_digit_years_from"))
    assert "as 2035" in loaded("15-Mar-35", "")[1][0]
    assert loaded("15-Mar-35", "", "files.two_digit_years_from=1930") == ([1935, None], [])
    assert loaded("15-Mar-21", "") == ([2021, None], [])


@pytest.mark.parametrize("side", ["start", "end"])
def test_an_interval_that_changes_within_a_file(tmp_path, side):
    def content(split_from, split_to, share=None):
        rows = []
        for index, (start, value) in enumerate(hourly(MARCH)):
            parts = 4 if split_from <= index < split_to else 1
            stamps = (start + timedelta(hours=(part + (side == "end")) / parts) for part in range(parts))
            rows += [[local(stamp, BERLIN), value * (share or 1 / parts)] for stamp in stamps]
        return table(rows, "timestamp,L2")

    settings = "meters.unit=MWh", f"meters.stamps={side}"
    for change in ((300, 999), (0, 300), (100, 600)):
        assert_l2(tmp_path, content(*change), *settings, month=MARCH, zone=BERLIN, issues=["interval_changes"])
    # Quarter hours of which only one in four arrives do not grow as hours would.
    with pytest.raises(InputError, match="60 minutes apart"):
        read(tmp_path, content(0, 300, share=0.25), *settings, month=MARCH, zone=BERLIN)


def test_a_start_with_an_end_or_a_duration(tmp_path):
    halves = [(s + part * HOUR / 2, HOUR / 2, v / 2) for s, v in hourly(OCTOBER)[:3] for part in (0, 1)]
    spans = halves + [(start, HOUR, value) for start, value in hourly(OCTOBER)[3:]]
    forms = {
        "Datum von,Datum bis": lambda start, length: [local(start, BERLIN), local(start + length, BERLIN)],
        "date,from,to": lambda s, length: [*local(s, BERLIN).split(), local(s + length - HOUR / 60, BERLIN, "%H:%M")],
        "timestamp,resolution": lambda start, length: [start.isoformat(), f"PT{length.seconds // 60}M"],
    }
    for header, cells in forms.items():
        content = table([[*cells(start, length), value] for start, length, value in spans], f"{header},L2")
        assert_l2(tmp_path, content, "meters.unit=MWh", month=OCTOBER, zone=BERLIN)


def test_the_same_stamps_are_read_anew_under_other_settings():
    def moment(order, zone):
        (found,) = read_moments(["01/02/2021 12:00 CST"], FileSettings(date_order=order), ZoneInfo(zone))
        return found.wall.month, found.offset / timedelta(hours=1)

    assert moment("dmy", "America/Chicago") == (2, -6)
    assert moment("mdy", "America/Chicago") == (1, -6)
    assert moment("mdy", "Asia/Shanghai") == (1, 8)
