"""`init` and `check` against a made-up case's stored state, which pandapower's load flow solved."""

import shutil
import tomllib

import pandapower as pp
import polars as pl
import pytest

import transcost
from tests.inputs.networks.samples import CASE_M, changed
from transcost.results.checks import check_study
from transcost.results.starting import start_study


def ring(most_mvar=300):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 220)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_gen(net, 1, 70, 1.04, min_q_mvar=-300, max_q_mvar=most_mvar)
    pp.create_load(net, 2, 180, 60)
    for ends in ((0, 1), (0, 2), (1, 2)):
        pp.create_line_from_parameters(net, *ends, 100, 0.12, 0.4, 9, 1)
    return net


def started(folder, net, after=lambda net: None, **options):
    pp.runpp(net, numba=False, **options)
    after(net)
    pp.to_json(net, folder / "net.json")
    files, remarks = start_study(folder / "study", folder / "net.json")
    return tomllib.loads(files[0].read_text())["network"], " ".join(remarks)


def checked(folder, *overrides):
    found = check_study(folder, overrides, None, None)
    assert not found.problems
    return " ".join(found.remarks), {issue.kind.name: issue for issue in found.issues}


def test_agreement_is_said_without_the_file_and_despite_later_additions(tmp_path):
    settings, remarks = started(tmp_path, ring())
    assert not settings["reactive_limits"]
    assert "Every branch agrees" in remarks
    (tmp_path / "net.json").unlink()
    assert "Every branch agrees" in checked(tmp_path / "study")[0]

    users = tmp_path / "study" / "users.csv"
    rows = pl.read_csv(users, infer_schema=False)
    added = rows.filter(user_id="load_0").with_columns(user_id=pl.lit("newcomer"))
    pl.concat([rows, added]).write_csv(users)
    assert "Every branch agrees" in checked(tmp_path / "study")[0]


def test_reactive_limits_go_on_where_the_state_needs_them(tmp_path):
    settings, remarks = started(tmp_path, ring(5), enforce_q_lims=True)
    assert settings["reactive_limits"]
    assert "Every branch agrees" in remarks

    (tmp_path / "study.toml").write_text('[network]\nfile = "net.json"')
    issue = checked(tmp_path)[1]["network_state_differs"]
    assert "gen_0 is at 1.0400 pu" in issue.detail
    assert "network.reactive_limits = true" in issue.detail
    assert "Every branch agrees" in checked(tmp_path, "network.reactive_limits=true")[0]


def test_each_dated_network_file_is_compared(tmp_path):
    started(tmp_path, ring())
    later = tmp_path / "changes" / "2026-07"
    later.mkdir(parents=True)
    started(later, ring(5), enforce_q_lims=True)
    shutil.rmtree(later / "study")
    for folder in (tmp_path, later):
        (folder / "study.toml").write_text('[network]\nfile = "net.json"')
    remarks, issues = checked(tmp_path)
    assert remarks.startswith("net.json: Every branch agrees")
    assert issues["network_state_differs"].detail.startswith("changes/2026-07/net.json: ")


def test_units_beyond_their_limits_are_named_otherwise(tmp_path):
    net = ring(5)
    settings, remarks = started(tmp_path, net)
    assert not settings["reactive_limits"]
    assert f"gen_0 by {net.res_gen.q_mvar[0] - 5:.1f} Mvar" in remarks


def test_a_set_point_gives_way_to_the_voltage_that_was_solved(tmp_path):
    _, remarks = started(tmp_path, ring(), lambda net: net.gen.__setitem__("vm_pu", 1.0))
    assert "the voltage of gen_0" in remarks
    assert "Every branch agrees" in remarks
    assert pl.read_csv(tmp_path / "study" / "users.csv").filter(user_id="gen_0")["v_pu"].item() == pytest.approx(1.04)


def test_a_misfit_at_one_bus_is_a_data_issue_with_its_place(tmp_path):
    net = ring()
    for bus in pp.create_buses(net, 2, 220):
        pp.create_line_from_parameters(net, 1, bus, 10, 0.12, 0.4, 9, 1)
        pp.create_load(net, bus, 10)
    _, remarks = started(tmp_path, net, lambda net: net.load.__setitem__("p_mw", [180, 10, 35]))
    assert "25.00 MW unbalanced at bus 4" in remarks
    assert checked(tmp_path / "study")[1]["network_state_differs"].subject == "line_4"


def test_voltages_of_another_operating_point_are_not_compared(tmp_path):
    def redispatch(net):
        net.load.p_mw, net.gen.p_mw = 90, 20

    settings, remarks = started(tmp_path, ring(), redispatch)
    assert "no solution of these tables" in remarks
    assert not settings["reactive_limits"]
    assert not (tmp_path / "study" / "stored-state.csv").exists()


def test_generation_that_is_no_dispatch_is_told_so(tmp_path):
    weak = [("0.12  0.03", "3 0"), ("0.16  0.04", "3 0"), ("20  60  0", "20 5 0"), ("1  1  5", "1 1 0")]
    (tmp_path / "case.m").write_bytes(changed(CASE_M, *weak).encode())
    (tmp_path / "study.toml").write_text('[network]\nfile = "case.m"')
    assert "no dispatch" in checked(tmp_path)[1]["network_snapshot_unsolved"].detail
    with pytest.raises(transcost.InputError, match=r'no dispatch.*network\.balance = "shared"'):
        transcost.price_month(tmp_path, "2026-01")
    files, remarks = start_study(tmp_path / "study", tmp_path / "case.m")
    assert "no dispatch" in remarks[0]
    assert transcost.price_month(files[0], "2026-01").user_power.filter(user_id="gen_20_1")["injection_mw"][0] > 165
