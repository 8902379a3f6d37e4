import json
import math

import pytest

from tests.inputs.networks.samples import (
    CASE_M,
    CASE_RAW,
    changed,
    flows,
    has,
    issue_names,
    largest_gap_mw,
    read_text,
    refusal,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True, scope="module")
def _needs_pypowsybl():
    pytest.importorskip("pypowsybl")


def before(section, records):
    """An edit that adds records to a section."""
    return f"0 / end of {section}\n", f"{records}\n0 / end of {section}\n"


def gap_to_matpower(folder, raw_edits=(), m_edits=(), raw=CASE_RAW):
    found = flows(read_text(folder, "case.raw", changed(raw, *raw_edits)))
    expected = flows(read_text(folder, "case.m", changed(CASE_M, *m_edits)))
    renamed = {"branch" + id_[1:].replace("-", "_"): ends for id_, ends in found.items()}
    return largest_gap_mw(renamed, expected)


def as_version_35():
    """CASE_RAW with the fields and sections that version 35 adds."""
    head, rest = CASE_RAW.split("10,'Ashby'")
    sections = ("10,'Ashby'" + rest).split("0 / end of ")
    nine_ratings = ["0"] * 9

    def widen(section, length, *insertions):
        lines = [line.split(",") for line in sections[section].split("\n")]
        for fields in (fields for fields in lines if len(fields) == length):
            for position, new in insertions:
                fields[position:position] = new
        sections[section] = "\n".join(map(",".join, lines))

    widen(3, 18, (8, ["0"]))
    widen(4, 14, (9, nine_ratings), (6, ["''"]))
    widen(5, 14, (8, ["0"]), (6, nine_ratings))
    widen(16, 12, (7, ["0"]), (1, ["'1'"]))
    return changed(
        "@!IC,SBASE,REV\n" + head + "GENERAL, THRSHZ=0.0001\n0 / end of system\n" + "0 / end of ".join(sections),
        (", 33, 0", ", 35, 0"),
        ("end of branches\n", "end of branches\n0 / end of switches\n"),
        ("Q\n", "0 / end of substations\nQ\n"),
    )


def test_ids_ratings_and_zones(tmp_path):
    tables = read_text(tmp_path, "case.raw", CASE_RAW)
    assert tables.buses["name"].to_list() == ["Ashby", "Brill, 1/2", "St Marys", "Dunmère"]
    has(tables.buses, "30", kv=220, zone="2", shunt_mw=2, shunt_mvar=12)
    has(tables.branches, "L-10-20-1", kind="line", r_pu=0.01, x_pu=0.06, b_pu=0.06, rating_mw=150)
    has(tables.branches, "L-10-30-2", in_service=False, rating_mw=None)
    has(tables.branches, "T-20-40-1", kind="transformer", tap=1.02, shift_deg=3, x_pu=0.15, rating_mw=60)
    has(tables.users, "B10-G1", slack=True, v_pu=1.03, angle_deg=5, capacity_mw=250)
    has(tables.users, "B20-G2", in_service=False)
    assert issue_names(tables) == {"network_controls_fixed"}


IN_PER_UNIT = [
    ("2,2,1,0,0,2", "1,2,1,0,0,2"),
    ("224.4,", "1.02,"),
    ("110.0,0\n", "1.0,0\n"),
    ("242,198", "1.1,0.9"),
]
THREE_WINDINGS = "20,40,30,'1',1,1,1,0,0,2,'',{}\n0.01,0.5,200,0.01,0.7,200,0.01,0.6,200\n1.01\n0.99\n1.0"
STAR_BUS = ("];\nmpc.gen =", "9 1 0 0 0 0 1 1 0 1 7 1.1 0.9];\nmpc.gen =")
TWINS = {
    "as it is": ([], []),
    "whole case marked as a change": ([("0, 200.0", "1, 200.0")], []),
    "load that follows its stored voltage": (
        [("220.0,1,2,7,1,1.0,", "220.0,1,2,7,1,0.9,"), ("90.0,25.0,0,0,0,0", "72.9,7.9,10,10,10,-10")],
        [],
    ),
    "impedance corrected by ratio": (
        [("0.9,33,0\n1.0", "0.9,33,1\n1.0"), before("impedance corrections", "1,0.94,1.5,1.0,1.0,1.1,0.9")],
        [("0.004  0.2 ", "0.005 0.25 ")],
    ),
    "impedance corrected by angle": (
        [("0.9,33,0\n110", "0.9,33,2\n110"), before("impedance corrections", "2,-30,2,0,1,30,2,0,0")],
        [("0.006  0.3 ", "0.0066 0.33 ")],
    ),
    "statcom": (
        [before("FACTS", "'S',30,0,1,0,0,1.015")],
        [("30  1  90", "30 2 90"), ("];\nmpc.branch", "30 0 0 9 -9 1.015 100 1 9 0];\nmpc.branch")],
    ),
    "induction machine": ([before("induction machines", "40,'1',1,1,2,1,1,1,1,1,9,110,2,6")], [("45  10", "51 13")]),
    "idle user-written device": ([before("GNE", "'Mine','model',1,30,2,0,0\n0,1,30\n1.5,2")], []),
    "limits the wrong way round": ([("50,-40", "-40,50"), ("100,80,0", "100,80,90")], []),
    "ratio of 0": ([("0.97,0,0", "0,0,0")], [("0.97 ", "1 ")]),
    "blank separators": ([("10,20,'1 ',0.02,0.12,", " 10\t20 '1 '  0.02  0.12 , ")], []),
    "fields left to defaults": ([("0.03,150,0,0,0,0,0,0,1", "0.03,,,"), ("8.0,0,0,0,0,1,1", "8.0")], []),
    "version 32": ([(", 33, 0", ", 32, 0"), ("0 / end of induction machines\n", "")], []),
    "base kV of 0": ([*IN_PER_UNIT, ("220.0,", "0.0,"), ("110.0,1", "0.0,1")], []),
    "line between base kVs": ([("'Ashby',220.0", "'Ashby',230.0")], []),
    "swing unit without reactive range": ([("0.0,0,90,-90", "0.0,0,0,0")], []),
    "no impedance": ([("0.025,0.14,0.02", "0,0,0")], [("0.025  0.14  0.02", "0 0.0001 0")]),
    "isolated bus": ([("110.0,1,", "110.0,4,")], [("40  1  45", "40  4  45")]),
    "second swing bus": (
        [("220.0,2,1,7,1,1.0,0.0", "220.0,3,1,7,1,1.0,2.0")],
        [("20  2  30  8   0  0   1  1  0", "20 3 30 8 0 0 1 1 2")],
    ),
    "regulating tap between steps": ([("0.97,0,0,80,0,0,0,0", "0.97,0,0,80,0,0,1,40")], []),
    "second winding off nominal": (
        [("0.97,0,0", "1.067,0,0"), ("0\n1.0,0\n", "0\n1.1,0\n")],
        [("0.004  0.2 ", "0.00484 0.242 ")],
    ),
}


@pytest.mark.parametrize("twin", TWINS)
def test_flows_are_those_of_the_same_grid_in_matpower(tmp_path, twin):
    assert gap_to_matpower(tmp_path, *TWINS[twin]) < 0.002


@pytest.mark.parametrize(("status", "idle_bus"), [(1, None), (2, 40), (3, 30), (4, 20)])
def test_three_windings(tmp_path, status, idle_bus):
    found = flows(
        read_text(tmp_path, "case.raw", changed(CASE_RAW, before("transformers", THREE_WINDINGS.format(status))))
    )
    windings = [(20, 0.2, 1.01), (40, 0.3, 0.99), (30, 0.4, 1)]
    rows = "".join(f"{bus} 9 0.005 {x} 0 0 0 0 {tap} 0 {int(bus != idle_bus)};" for bus, x, tap in windings)
    twin = flows(
        read_text(tmp_path, "case.m", changed(CASE_M, STAR_BUS, ("];\nmpc.gencost", rows + "];\nmpc.gencost")))
    )
    expected = {f"T-20-40-30-1_{at}": twin[f"branch_{bus}_9_1"] for at, (bus, _, _) in enumerate(windings, 1)}
    assert largest_gap_mw(found, expected) < 0.002


def test_version_35_and_its_switching_devices(tmp_path):
    switch = before("switches", f"20,30,'7',0.05,{'0,' * 12}1,1,1,2,'tie'")
    assert gap_to_matpower(tmp_path, raw=as_version_35()) < 0.002
    has(read_text(tmp_path, "case.raw", changed(as_version_35(), switch)).branches, "L-20-30-S7", x_pu=0.025)


def test_a_dc_line_runs_at_its_schedule(tmp_path):
    converter = "{},1,25,15,0,0,220,1,1,1.5,0.51,0.00625,0,0,0,'1',0"
    link = "\n".join(["'Link',1,10.0,40.0,200.0", converter.format(10), converter.format(30)])
    tables = read_text(tmp_path, "case.raw", changed(CASE_RAW, before("two-terminal DC", link)))
    link_id = tables.branches.filter(kind="dc_link")["branch_id"].item()
    assert flows(tables)[link_id] == pytest.approx((40, -39.6))
    assert "network_dc_link" in issue_names(tables)


@pytest.mark.parametrize(
    ("edit", "line", "words"),
    [
        (before("FACTS", "'Series',30,40,4"), None, "Series"),
        (before("multi-terminal DC", "'Hub',1,1,0,1\n10,1\n1,10"), 37, "Hub"),
        (before("GNE", "'Mine','model',1,30,0,0,0\n1,1,30"), 45, "Mine"),
        (("20,'1 ',1,1,7,30.0", "20,'1 ',1.5,1,7,30.0"), 9, "whole number"),
        (("1.01,0,100,0,1,0,0,1,1,100,80", "1.01,0,100,0,1,0,0,1,1,100,eighty"), 16, "eighty"),
        (before("loads", "50,'1',1,1,1,5,1"), 12, "bus 50"),
        (before("buses", "40,'Again',110"), 8, "twice"),
        (("90.0,25.0", "9O.0,25.0"), 10, "9O.0"),
        (("0.025,0.14", "0.025,NaN"), 22, "NaN"),
        (("0.97,0,0", "-1,0,0"), 26, "WINDV"),
        ((", 33, 0", ", 36, 0"), 1, "version 36"),
    ],
)
def test_what_pypowsybl_would_pass_over_is_refused_at_its_line(tmp_path, edit, line, words):
    problem = refusal(tmp_path, "case.raw", changed(CASE_RAW, edit))
    assert words in problem.cause
    assert problem.row == line


def test_a_change_case_that_is_not_whole_is_refused(tmp_path):
    partial = changed(CASE_RAW, ("0, 200.0", "1, 200.0"), ("30,'St Marys',220.0,1,2,7,1,1.0,0.0\n", ""))
    assert "only changes" in refusal(tmp_path, "case.raw", partial).cause


def test_open_switches_part_a_bus(tmp_path):
    terminals = "30,1,'L','1'\n30,1,'B',10,'1'\n30,1,'F','1'\n30,2,'B',20,'1'\n30,2,'S','1'"
    station = "1,'Yard',0,0,0.1\n1,'a',30,1\n2,'b',30,1\n0\n1,2,'1','tie',2,{},1,0.0001\n0\n" + terminals + "\n0"
    assert gap_to_matpower(tmp_path, [before("substations", station.format(1))], raw=as_version_35()) < 0.002
    twin = [
        ("2  12", "2 4.5"),
        ("20  30  0.025", "20 31 0.025"),
        (STAR_BUS[0], "31 1 0 0 0 7.5 1 1 0 220 7 1 1" + STAR_BUS[0]),
    ]
    found = flows(read_text(tmp_path, "case.raw", changed(as_version_35(), before("substations", station.format(0)))))
    expected = flows(read_text(tmp_path, "case.m", changed(CASE_M, *twin)))
    assert (
        largest_gap_mw(found, {"L-20-30-1": expected["branch_20_31_1"], "L-10-30-1": expected["branch_10_30_1"]})
        < 0.002
    )


def test_a_line_scheduled_at_its_inverter_delivers_setvl(tmp_path):
    converter = "{},1,25,15,0,0,220,1,1,1.5,0.51,0.00625,0,0,0,'1',0"
    link = "\n".join(["'Link',1,10.0,-40.0,200.0", converter.format(10), converter.format(30)])
    tables = read_text(tmp_path, "case.raw", changed(CASE_RAW, before("two-terminal DC", link)))
    assert flows(tables)["TwoTerminalDc-Link"] == pytest.approx((40.4, -40))
    has(tables.branches, "TwoTerminalDc-Link", q_to_mvar=-40 * math.tan(math.radians(15)))


def test_a_multi_terminal_line_is_links_to_the_converter_that_holds_its_voltage(tmp_path):
    # 0.1 kA and 0.05 kA flow through 10 ohms each, to and from a bus at 200 kV.
    converters = [
        f"{bus},1,20,10,0,0,220,1,1,1.5,0.5,0.01,{setting},1,0,1"
        for bus, setting in ((10, 20.1), (20, -9.975), (30, 200))
    ]
    hub = "\n".join(["'Hub',3,3,2,1,30", *converters, "1,10", "2,20", "3,30", "1,3,'1',1,10", "2,3,'1',1,10"])
    found = flows(read_text(tmp_path, "case.raw", changed(CASE_RAW, before("multi-terminal DC", hub))))
    first, second = found["MultiTerminalDc-Hub_10"], found["MultiTerminalDc-Hub_20"]
    assert (first[0], second[0], first[1] + second[1]) == pytest.approx((20.1, -9.975, -10))


def test_a_series_device_holds_its_flow(tmp_path):
    tables = read_text(tmp_path, "case.raw", changed(CASE_RAW, before("FACTS", "'Upfc',30,40,1,12,3,1.01,50")))
    assert flows(tables)["FACTS-Upfc_series"] == pytest.approx((12, -12))
    has(tables.users, "FACTS-Upfc", v_pu=1.01, q_max_mvar=50, capacity_mw=0)


def test_a_name_keeps_its_apostrophe(tmp_path):
    tables = read_text(tmp_path, "case.raw", changed(CASE_RAW, ("St Marys", "St Mary's"), ("Ashby", "L''Ile ")))
    assert tables.buses["name"].to_list()[::2] == ["L'Ile", "St Mary's"]


def test_a_swing_bus_without_a_unit_gets_one(tmp_path):
    idle = [("1,1,100,250", "1,0,100,250"), ("1,1,100,80", "1,0,100,80")]
    has(read_text(tmp_path, "case.raw", changed(CASE_RAW, *idle)).users, "10_swing", slack=True, angle_deg=5)


def old_version(version, names_it=True):
    """The grid of CASE_RAW in the layouts before version 32."""
    buses = [
        (10, 220, 3, 0, 0, 0, 0, 5),
        (20, 220, 2, 30, 8, 0, 0, 0),
        (30, 220, 1, 90, 25, 2, 4.5, 0),
        (40, 110, 1, 45, 10, 0, 0, 0),
    ]
    bus = {23: "{0},{2},{3},{4},{5},{6},1,1.0,{7},'N',{1},7", 31: "{0},'N',{1},{2},1,7,1,1.0,{7}"}
    parts = [[bus.get(version, "{0},'N',{1},{2},{5},{6},1,7,1.0,{7},1").format(*row) for row in buses]]
    parts += [["{0},'1',1,1,7,{3},{4},0,0,0,0,1".format(*row) for row in buses[1:]]] * (version > 23)
    parts += [["30,'1',1,2,4.5"]] * (version == 31)
    blocks = [block.split("\n")[1:-1] for block in CASE_RAW.split("0 / end")]
    lines, transformers = blocks[4], blocks[5]
    if version <= 26:
        lines = [line[:-1] + "0,0," + line[-1] for line in lines]
        lines += ["30,40,'1',0.004,0.2,0,80,0,0,0.97,0,0,0,0,0,1", "20,40,'1',0.006,0.3,0,60,0,0,1.02,3,0,0,0,0,1"]
        transformers = ["30,40,'1',40,1.1,0.9,1.1,0.9,0.00625,0"]
    shunts = ["30,1,1.05,0.95,0," + {29: "'',", 30: "100,'',", 31: "100,'',"}.get(version, "") + "7.5,2,10"]
    parts += [blocks[3], lines, transformers, [], [], *[[]] * (version >= 29)]
    parts += [*[[]] * 7, shunts] if version == 31 else [shunts, *[[]] * 7]
    header = f"0, 200.0 / PSS/E-{version}.0" if names_it else "0 200.0"
    return "\n".join([header, "", "", *(line for part in parts for line in [*part, "0"]), ""])


@pytest.mark.parametrize("names_it", [True, False])
@pytest.mark.parametrize("version", [23, 26, 28, 29, 30, 31])
def test_old_versions(tmp_path, version, names_it):
    assert gap_to_matpower(tmp_path, raw=old_version(version, names_it)) < 0.002


def test_rawx(tmp_path):
    def table(fields, *rows):
        return {"fields": fields.split(), "data": list(rows)}

    tables = {
        "caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 200, 35]},
        "bus": table("ide ibus baskv va", [3, 10, 220, 5], [2, 20, 220, 0], [1, 30, 220, 0], [1, 40, 110, None]),
        "load": table("ibus loadid pl ql", [20, "1", 30, 8], [30, "1", 90, 25], [40, "1", 45, 10]),
        "fixshunt": table("ibus shntid gl bl", [30, "1", 2, 12]),
        "generator": table("ibus machid pg vs", [10, "1", 0, 1.03], [20, "1", 60, 1.01]),
        "acline": table(
            "ibus jbus ckt rpu xpu bpu stat",
            *([10, 20, "1", 0.02, 0.12, 0.03, 1], [10, 30, "1", 0.03, 0.16, 0.04, 1]),
            *([10, 30, "2", 0.03, 0.16, 0.04, 0], [20, 30, "1", 0.025, 0.14, 0.02, 1]),
        ),
        "transformer": table(
            "ibus jbus kbus ckt r1_2 x1_2 windv1 ang1 windv2 tab1",
            *([30, 40, 0, "1", 0.002, 0.1, 0.97, 0, 1, 5], [20, 40, 0, "1", 0.006, 0.3, 1.02, 3, 1, 0]),
        ),
        "impcor": table("itable tap refact imfact", [5, 0.94, 3, 0], [5, 1.0, 1, 0]),
    }
    assert gap_to_matpower(tmp_path, raw=json.dumps({"network": tables})) < 0.002


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    # 0.2 kA at 200 kV: 0.4 MW is lost in the line, 0.1 MW at bus 10 and 0.3 MW at bus 30.
    ("dcset", "drawn"),
    [(39.3, {"10": 40.1, "30": -39.3}), (-40.7, {"10": -39.9, "30": 40.7})],
)
def test_a_vsc_line_feeds_dcset_into_its_own_bus(tmp_path, order, dcset, drawn):
    converters = [
        "10,1,1,200,1.03,100,0,0,100,1000,1,50,-50,0,100",
        f"30,2,1,{dcset},1.0,200,0.5,0,100,1000,1,50,-50,0,100",
    ]
    edit = before("VSC DC", "\n".join(["'North link',1,10.0", *converters[::order]]))
    tables = read_text(tmp_path, "case.raw", changed(CASE_RAW, edit))
    id_, *ends = tables.branches.filter(kind="dc_link").select("branch_id", "from_bus", "to_bus").row(0)
    assert dict(zip(ends, flows(tables)[id_], strict=True)) == pytest.approx(drawn)


def test_a_remote_set_point_moves_to_the_units_own_bus(tmp_path):
    tables = read_text(tmp_path, "case.raw", changed(CASE_RAW, ("50,-40,1.01,0", "50,-40,1.01,30")))
    has(tables.users, "B20-G1", v_pu=1.029306)
    assert "network_remote_voltage" in issue_names(tables)
