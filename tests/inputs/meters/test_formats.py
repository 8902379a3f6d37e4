"""NEM12, MSCONS and Green Button, from made-up files."""

import gzip
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.inputs.helpers import BERLIN, JANUARY, OCTOBER, kinds, local, power, starts
from tests.inputs.meters.cases import HOUR, assert_l2, hourly, mw, read
from transcost import InputError
from transcost.inputs.meters.readings import Quality

BRISBANE = "Australia/Brisbane"


def nem12_channel(suffix, unit, values, nmi="L2", first_day=1):
    days = (
        f"300,202101{day:02},{','.join(f'{value:g}' for value in row)},A,,,20210201010000,\n"
        for day, row in enumerate(np.reshape(values, (-1, 48)), first_day)
    )
    return f"200,{nmi},E1B1Q1,{suffix},{suffix},N1,M1,{unit},30,\n" + "".join(days)


def nem12(*channels):
    return "100,NEM12,202102010100,MDP,RETAILER\n" + "".join(channels) + "900\n"


KWH = power(JANUARY, BRISBANE)[:, 1].repeat(2) * 500
NEM12 = nem12(nem12_channel("E1", "KWH", KWH), nem12_channel("Q1", "kVArh", KWH))


def mscons(body, point="L2"):
    return f"UNA:+.? 'UNB+UNOC:3+1:500+2:500'UNH+1+MSCONS:D:04B:UN:2.4c'NAD+DP'LOC+172+{point}'{body}UNT+9+1'UNZ+1+1'"


def mscons_channel(obis, rows, unit=""):
    return f"LIN+1'PIA+5+1-1?:{obis}:SRW'" + "".join(
        f"QTY+220:{mwh * 1000:.1f}{unit}'DTM+163:{start:%Y%m%d%H%M}?+00:303'DTM+164:{start + HOUR:%Y%m%d%H%M}?+00:303'"
        for start, mwh in rows
    )


MSCONS = mscons(mscons_channel("1.29.0", hourly(OCTOBER)) + mscons_channel("5.29.0", hourly(OCTOBER)))


def espi_entry(content, own, *related, title=""):
    links = "".join(f'<link rel="related" href="{href}"/>' for href in related)
    return f'<entry><link rel="self" href="{own}"/>{links}<title>{title}</title><content>{content}</content></entry>'


def espi_series(number, direction, rows):
    own = f"/UsagePoint/7/MeterReading/{number}"
    readings = "".join(
        f"<espi:IntervalReading><espi:timePeriod><espi:duration>3600</espi:duration><espi:start>{start.timestamp():.0f}"
        f"</espi:start></espi:timePeriod><espi:value>{mwh * 1000:.0f}</espi:value></espi:IntervalReading>"
        for start, mwh in rows
    )
    kind = f"<flowDirection>{direction}</flowDirection><powerOfTenMultiplier>3</powerOfTenMultiplier><uom>72</uom>"
    return (
        espi_entry("<espi:MeterReading/>", own, f"{own}/IntervalBlock", f"/ReadingType/{number}")
        + espi_entry(f"<espi:IntervalBlock>{readings}</espi:IntervalBlock>", f"{own}/IntervalBlock/1")
        + espi_entry(f'<ReadingType xmlns="http://naesb.org/espi">{kind}</ReadingType>', f"/ReadingType/{number}")
    )


def green_button(*series, title="L2"):
    point = espi_entry("<espi:UsagePoint/>", "/UsagePoint/7", "/UsagePoint/7/MeterReading", title=title)
    feed = '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{feed}{point}{"".join(series)}</feed>'


GREEN_BUTTON = green_button(espi_series(1, 1, hourly(OCTOBER)))
IN_BERLIN = {"month": OCTOBER, "zone": BERLIN}
FORMATS = {"nem12": (NEM12, {"zone": BRISBANE}), "mscons": (MSCONS, IN_BERLIN), "espi": (GREEN_BUTTON, IN_BERLIN)}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("saved", ["plain", "utf-16", "packed"])
def test_a_format_is_told_by_its_content_in_any_encoding(tmp_path, name, saved):
    text, where = FORMATS[name]
    content = {"plain": text, "utf-16": text.encode("utf-16"), "packed": gzip.compress(text.encode("utf-8-sig"))}[saved]
    files = {"m/data.gz" if saved == "packed" else "m/data.dat": content, "m/notes.txt": "Sent on Monday"}
    assert_l2(tmp_path, files, "meters.actual=m", **where)


def test_nem12_as_a_spreadsheet_saves_it(tmp_path):
    in_mwh = nem12(nem12_channel("E1", "MWH", KWH / 1000))
    assert_l2(
        tmp_path,
        "My export\r\n" + in_mwh.lower().replace(",", ";").replace(".", ",").replace("\n", ";;\r\n"),
        zone=BRISBANE,
    )


def test_nem12_keeps_market_time_and_nets_channels_by_the_register(tmp_path):
    content = nem12(nem12_channel("E1", "KWH", KWH + 5, "N1"), nem12_channel("B1", "WH", KWH * 0 + 5000, "N1"))
    last_hour = nem12(
        *(nem12_channel(suffix, "KWH", np.zeros(48), "N1").replace("20210101", "20201231") for suffix in ("E1", "B1"))
    )
    result = read(
        tmp_path, {"m/a": content, "m/b": last_hour}, register="N1,E1,L2,1\nN1,B1,L2,-1\n", zone="Australia/Sydney"
    )
    assert_allclose(mw(result), [0, *power(JANUARY, BRISBANE)[:-1, 1]])


def test_nem12_quality(tmp_path):
    varying = ",V,,,20210201010000,\n400,1,2,S14,9,\n400,3,10,A,,\n400,11,12,N,,\n400,13,48,A,,\n500,O,1,2,\n"
    result = read(tmp_path, NEM12.replace(",A,,,20210201010000,\n", varying, 1), zone=BRISBANE)
    assert result.power.quality[:7, 0].tolist() == [Quality.ESTIMATED, 0, 0, 0, 0, Quality.INTERPOLATED, 0]


def test_mscons_in_other_spellings(tmp_path):
    other_marks = MSCONS.replace(".0:SRW", "!").replace(".0'", ",0'").replace("!", ".0:SRW").replace("UNA:+.", "UNA:+,")
    assert_l2(tmp_path, "Sent 1 Nov\n" + other_marks.replace("'", "~\r\n").lower(), **IN_BERLIN)
    wrapped = "\n".join(MSCONS[start : start + 80] for start in range(9, len(MSCONS), 80))
    assert_l2(tmp_path, wrapped, **IN_BERLIN)
    ranges = "".join(
        f"QTY+136:{mwh}'DTM+324:{local(s, 'Etc/GMT-1', '%Y%m%d%H%M')}{local(s + HOUR, 'Etc/GMT-1', '%Y%m%d%H%M')}:Z13'"
        for s, mwh in hourly(OCTOBER)
    )
    assert_l2(tmp_path, mscons(f"LIN+1'MEA+AAZ++MWH'{ranges}").replace("NAD+DP", "DTM+ZZZ:1:805'NAD+DP"), **IN_BERLIN)
    implied = "DTM+163:202109302200?+00:303'DTM+672:60:806'LIN+1'" + "".join(
        f"QTY+220:{v}:MAW'" for _, v in hourly(OCTOBER)
    )
    assert_l2(tmp_path, mscons(implied, "A?+?'B"), register="A+'B,,L2\n", **IN_BERLIN)


def test_mscons_qualifiers_and_counters(tmp_path):
    result = read(tmp_path, MSCONS.replace("QTY+220", "QTY+67", 1), **IN_BERLIN)
    assert (np.flatnonzero(result.power.quality).tolist(), kinds(result)) == ([0], ["estimated"])
    instants = [*starts(OCTOBER, BERLIN), starts(OCTOBER, BERLIN)[-1] + timedelta(hours=1)]
    counts = np.concatenate([[0], power(OCTOBER, BERLIN)[:, 1].cumsum()]) * 1000
    body = "".join(
        f"QTY+220:{kwh:.0f}'DTM+7:{at:%Y%m%d%H%M}?+00:303'" for at, kwh in zip(instants, counts, strict=True)
    )
    assert_l2(tmp_path, mscons(f"LIN+1'PIA+5+1-1?:1.8.0'{body}"), register="L2,1-1:1.8.0,L2,,true\n", **IN_BERLIN)


def test_green_button_directions_names_and_quality(tmp_path):
    both = (
        espi_series(1, 1, [(s, v + 2) for s, v in hourly(OCTOBER)]),
        espi_series(2, 19, [(s, 2) for s, _ in hourly(OCTOBER)]),
    )
    assert_l2(
        tmp_path, green_button(*both, title="1 Mill Road"), register="7,forward,L2,1\n7,reverse,L2,-1\n", **IN_BERLIN
    )
    (tmp_path / "meter_register.csv").unlink(), (tmp_path / "m/a.csv").unlink()
    estimated = "<ReadingQuality><quality>8</quality></ReadingQuality><espi:value>"
    content = GREEN_BUTTON.replace("<title>L2", "<title>1 Mill Road").replace("<espi:value>", estimated, 1)
    assert read(tmp_path, {"m/L2.xml": content}, **IN_BERLIN).power.quality[:2, 0].tolist() == [Quality.ESTIMATED, 0]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("nem12", "\n900\n", "\n", "may be cut short"),
        ("nem12", "300,20210102,", "300,20210102,1,", "row 4: the 300 record has 49 readings"),
        ("nem12", "300,20210102,", ",20210102,", "row 4: a '' record cannot stand here"),
        ("nem12", ",A,", ",V,", "row 3: the day's quality varies"),
        ("nem12", "KWH,30", "KWH,7", "row 2: the 200 record lacks an interval length"),
        ("nem12", "NEM12", "NEM13", "NEM13"),
        ("nem12", "Q1,N1,M1,kVArh", "B1,N1,M1,kWh", "has the channels B1, E1"),
        ("mscons", "UNT+9+1'UNZ+1+1'", "", "may be cut short"),
        ("mscons", "LOC+172+L2'", "", "no metering point"),
        ("mscons", "DTM+164:202109302300", "DTM+164:202110312300", "lasts 44700 minutes"),
        ("espi", "</feed>", "", "damaged or cut short"),
        ("espi", "<uom>72", "<uom>169", "'uom 169', which is no unit"),
        ("espi", "<feed ", '<!DOCTYPE feed [<!ENTITY a "b">]><feed ', "defines entities"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, words):
    text, where = FORMATS[name]
    with pytest.raises(InputError, match=words):
        read(tmp_path, text.replace(old, new, 1), **where)
