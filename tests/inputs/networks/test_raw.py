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
        (("90.0,25.0,0,0", "90.0,25.0,4,0"), 10, "load 30 '1'"),
        (("0.9,33,0\n1.0", "0.9,33,1\n1.0"), 24, "transformer 30-40 '1'"),
        (before("FACTS", "'Statcom',30,0,1"), 42, "Statcom"),
        (before("multi-terminal DC", "'Hub',1,1,0,1\n10,1\n1,10"), 37, "Hub"),
        (before("induction machines", "40,'1',1"), 46, "induction machine"),
        (before("GNE", "'Mine','model',1,30"), 45, "Mine"),
        (before("loads", "50,'1',1,1,1,5,1"), 12, "bus 50"),
        (before("VSC DC", "'Link',1,1\n10,1,1,200\n31,2,1,40"), 37, "bus 31"),
        (("90,-90", "-90,90"), None, "Qmax"),
        (before("branches", "20,10,'1',0,0.1"), 23, "twice"),
        (before("buses", "40,'Again',110"), 8, "twice"),
        (("90.0,25.0", "9O.0,25.0"), 10, "9O.0"),
        (("0.025,0.14", "0.025,NaN"), 22, "NaN"),
        (("0.97,0,0", "0,0,0"), 26, "WINDV"),
        ((", 33, 0", ", 30, 0"), 1, "version 30"),
        (("0, 200.0", "1, 200.0"), 1, "changes"),
    ],
)
def test_what_pypowsybl_would_pass_over_is_refused_at_its_line(tmp_path, edit, line, words):
    problem = refusal(tmp_path, "case.raw", changed(CASE_RAW, edit))
    assert words in problem.cause
    assert problem.row == line


def test_a_substation_is_refused_only_with_an_open_switch(tmp_path):
    station = "1,'Yard',0,0,0.1\n1,'a',30,1\n2,'b',30,1\n0\n1,2,'1','tie',2,{},1,0.0001\n0\n30,1,'L','1'\n0"
    assert gap_to_matpower(tmp_path, [before("substations", station.format(1))], raw=as_version_35()) < 0.002
    opened = changed(as_version_35(), before("substations", station.format(0)))
    assert "open switches" in refusal(tmp_path, "case.raw", opened).cause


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
