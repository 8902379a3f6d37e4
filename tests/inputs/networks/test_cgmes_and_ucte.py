import io
import math
import re
import zipfile

import pytest

from tests.inputs.networks.samples import flows, has, issue_names, largest_gap_mw, read_text, refusal
from transcost.common import limits

pypowsybl = pytest.importorskip("pypowsybl")


def node(code, kind, kv, load, generation):
    numbers = (kv, *load, -generation, 0, 0, -900, 500, -500)
    return f"{code} {'':12} 0 {kind} {numbers[0]:6.2f} " + " ".join(f"{number:7.1f}" for number in numbers[1:])


def line(first, second, status=0, r=1.2, x=14, b=150, amperes=1500):
    return f"{first} {second} 1 {status} {r:6.3f} {x:6.3f} {b:8.3f} {amperes:6}"


UCTE = "\n".join(
    [
        *("##C 2007.05.01", "Made up for tests", "##N", "##ZFR"),
        node("FASHBY11", 3, 405, (0, 0), 100),
        node("FBRILL11", 0, 0, (150, 30), 0),
        node("FBRILL12", 0, 0, (20, 5), 0),
        node("FBRILL21", 0, 0, (70, 10), 0),
        "##ZBE",
        node("BDUNME11", 2, 402, (40, 10), 220),
        "##ZXX",
        node("XTIE__11", 0, 0, (0, 0), 0),
        node("XOUT__11", 0, 0, (35, 8), 0),
        "##L",
        line("FASHBY11", "FBRILL11"),
        line("FASHBY11", "FBRILL12", status=8),
        line("FBRILL11", "FBRILL12", status=2, r=0, x=0, b=0),
        line("FBRILL12", "XTIE__11", x=9),
        line("BDUNME11", "XTIE__11", x=6, b=90),
        line("FASHBY11", "XOUT__11"),
        "##T",
        "FBRILL21 FBRILL11 1 0 225.0 400.0 300.0 0.2000 18.000 -12.0000 1.5000   1000",
        "##R",
        "FBRILL21 FBRILL11 1 1.250 10   3",
        "",
    ]
)


def pypowsybl_flows(path, tables):
    """With the same slack, and nothing else taking part in balance or control."""
    grid = pypowsybl.network.load(path)
    grid.apply_solved_tap_position_and_section_count_values()
    slacks = grid.get_generators().loc[tables.users.filter("slack")["user_id"].to_list()]
    options = {
        "slackBusSelectionMode": "NAME",
        "slackBusesIds": ",".join(slacks.bus_id),
        "newtonRaphsonConvEpsPerEq": "1e-8",
    }
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False, use_reactive_limits=False, read_slack_bus=False, provider_parameters=options
    )
    assert pypowsybl.loadflow.run_ac(grid, parameters)[0].status.name == "CONVERGED"
    ends = {}
    for frame in (grid.get_lines(), grid.get_2_windings_transformers()):
        ends |= {id_: (row.p1, row.p2) for id_, row in frame.iterrows()}
    for id_, row in grid.get_boundary_lines(all_attributes=True).iterrows():
        ends[id_] = (row.p, math.copysign(row.boundary_p, -row.p))  # its sign differs once a line is paired
    stations = {**grid.get_vsc_converter_stations().p, **grid.get_lcc_converter_stations().p}
    for id_, row in grid.get_hvdc_lines().iterrows():
        ends[id_] = (stations[row.converter_station1_id], stations[row.converter_station2_id])
    return {id_.strip(): [0 if math.isnan(p) else p for p in pair] for id_, pair in ends.items()}, grid


def example(name):
    return getattr(pypowsybl.network, f"create_{name}")()


def cgmes(grid):
    return grid.save_to_binary_buffer("CGMES").getvalue()


def zipped(files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


@pytest.fixture(scope="module")
def profiles():
    with zipfile.ZipFile(io.BytesIO(cgmes(example("ieee14")))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def two_countries():
    grid = example("micro_grid_be_network")
    grid.merge([example("micro_grid_nl_network")])
    return grid


def breakers_and_dc_links():
    return example("four_substations_node_breaker_network")


def line_open_at_one_end():
    grid = example("ieee14")
    grid.update_lines(id="L2-4-1", connected2=False)
    return grid


GRIDS = {
    "remote control, three windings and two countries": two_countries,
    "breakers, DC links and a compensator": breakers_and_dc_links,
    "open end": line_open_at_one_end,
    "ieee57": lambda: example("ieee57"),
}


@pytest.mark.parametrize("name", GRIDS)
def test_cgmes_gives_pypowsybls_flows(tmp_path, name):
    tables = read_text(tmp_path, "case.zip", cgmes(GRIDS[name]()))
    found = flows(tables)
    expected, grid = pypowsybl_flows(tmp_path / "case.zip", tables)
    assert largest_gap_mw(found, expected) < 0.01
    for id_, row in grid.get_3_windings_transformers().iterrows():
        assert [found[f"{id_}_{side}"][0] for side in "123"] == pytest.approx([row.p1, row.p2, row.p3], abs=0.01)
    if name.startswith("remote"):
        assert {"network_remote_voltage", "network_controls_fixed"} <= issue_names(tables)


@pytest.mark.parametrize("form", ["XIIDM", "JIIDM"])
def test_iidm_gives_pypowsybls_flows(tmp_path, form):
    name = f"case.{form.lower()}"
    tables = read_text(tmp_path, name, breakers_and_dc_links().save_to_string(form))
    assert largest_gap_mw(flows(tables), pypowsybl_flows(tmp_path / name, tables)[0]) < 0.01
    has(tables.users, "SVC", kind="generator", p_mw=0, capacity_mw=0, v_pu=1)
    assert flows(read_text(tmp_path, "renamed.txt", (tmp_path / name).read_bytes())) == flows(tables)


def test_a_link_that_follows_the_angle_runs_at_its_stored_flow(tmp_path):
    grid = breakers_and_dc_links()
    grid.create_extensions("hvdcAngleDroopActivePowerControl", id="HVDC1", droop=100, p0=3, enabled=True)
    grid.update_vsc_converter_stations(id=["VSC1", "VSC2"], p=[-19.5, 20.0])
    has(read_text(tmp_path, "case.xiidm", grid.save_to_string()).branches, "HVDC1", flow_mw=-20)


def test_ucte_gives_pypowsybls_flows(tmp_path):
    tables = read_text(tmp_path, "case.uct", UCTE)
    assert largest_gap_mw(flows(tables), pypowsybl_flows(tmp_path / "case.uct", tables)[0]) < 0.01
    has(tables.buses, "FBRILL12", kv=380, zone="FR", joined_to="FBRILL11")
    has(tables.branches, "FASHBY11 FBRILL11 1", rating_mw=3**0.5 * 380 * 1.5)
    has(tables.branches, "FASHBY11 FBRILL12 1", in_service=False)
    has(tables.users, "FASHBY11_generator", slack=True, v_pu=405 / 380, capacity_mw=900)
    has(tables.users, "FASHBY11 XOUT__11 1_exchange", kind="consumer", p_mw=35)


def test_profiles_may_be_in_folders_and_zips_of_their_own(tmp_path, profiles):
    nested = zipped({f"case/{name}.zip": zipped({name: xml}) for name, xml in profiles.items()})
    assert read_text(tmp_path, "case.zip", nested).branches.height == 20


def test_a_missing_profile_is_named(tmp_path, profiles):
    without = {name: xml for name, xml in profiles.items() if "SSH" not in name}
    assert "SSH" in refusal(tmp_path, "case.zip", zipped(without)).cause


def test_equipment_that_pypowsybl_leaves_out_is_refused(tmp_path, profiles):
    stray = b'<cim:EnergyConsumer rdf:ID="_stray"></cim:EnergyConsumer></rdf:RDF>'
    edited = {name: re.sub(b"</rdf:RDF>", stray, xml) if "EQ" in name else xml for name, xml in profiles.items()}
    assert "EnergyConsumer stray" in refusal(tmp_path, "case.zip", zipped(edited)).cause


def test_a_zip_that_unpacks_past_the_limit_is_refused(tmp_path, profiles, monkeypatch):
    packed = zipped(profiles)
    monkeypatch.setattr(limits, "NETWORK_BYTES", 2 * len(packed))
    assert "unpacks" in refusal(tmp_path, "case.zip", packed).cause


@pytest.mark.parametrize(
    ("text", "words", "row"),
    [
        (UCTE.replace("FASHBY11 XOUT", "FNOWHE11 XOUT"), "FNOWHE11", 20),
        (UCTE.replace("FASHBY11 FBRILL12", "FASHBY11 FBRILL11"), "twice", 16),
        (UCTE + "##TT\nFBRILL21 FBRILL11 1   3 0.2000 19.000", "changes with its tap", 26),
        (UCTE.partition("##L")[0], "no lines", None),
        (UCTE.replace("14.000", "14.OOO"), "14.OOO", None),
    ],
    ids=range(5),
)
def test_a_broken_ucte_file_is_refused(tmp_path, text, words, row):
    problem = refusal(tmp_path, "case.uct", text)
    assert words in problem.cause
    assert problem.row == row


def test_a_nul_does_not_cut_a_ucte_file_short(tmp_path):
    padded = UCTE.replace("\n##T", "\x00\n##T")
    assert read_text(tmp_path, "case.uct", padded).branches.filter(kind="transformer").height == 1
