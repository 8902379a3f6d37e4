"""Made-up files that leave something open, or contradict themselves."""

import io
import re
import shutil
import zipfile

import pytest

import transcost
from tests.inputs.networks.samples import changed, has, issue_names, read_text, refusal
from tests.inputs.networks.test_cgmes_and_ucte import zipped
from tests.inputs.networks.test_made_up import FOLDER
from transcost.inputs.networks.read import read_network

pypowsybl = pytest.importorskip("pypowsybl")


def loose_files():
    return {path.name: path.read_text("utf-8") for path in sorted((FOLDER / "cgmes-loose-files").iterdir())}


def read_folder(folder, files):
    for name, text in files.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_network(folder, 100)


@pytest.mark.parametrize(
    ("users", "slacks"),
    [("G2,1,", ["G2"]), ("G1,1,", ["G1"]), ("G2,0,", ["G1"]), ("G2,1,2030-01-01", ["G1", "G2"])],
    ids=["another", "the same", "none", "later"],
)
def test_a_chosen_slack_gives_way_to_the_studys_own(tmp_path, users, slacks):
    shutil.copy(FOLDER / "cgmes-no-voltage-control.zip", tmp_path / "case.zip")
    (tmp_path / "study.toml").write_text('[network]\nfile = "case.zip"')
    (tmp_path / "users.csv").write_text(f"user_id,slack,in_service_from\n{users}\n")
    study = transcost.load_study(tmp_path)
    assert study.users.filter("slack")["user_id"].to_list() == slacks
    assert ("network_own_slack" in issue_names(study)) == (slacks == ["G2"])


def test_a_slack_that_the_file_names_stays_beside_the_studys(tmp_path):
    shutil.copytree(FOLDER / "cgmes-loose-files", tmp_path / "case")
    (tmp_path / "study.toml").write_text('[network]\nfile = "case"')
    (tmp_path / "users.csv").write_text("user_id,slack\nG2,1\n")
    assert transcost.load_study(tmp_path).users["slack"].sum() == 2


def test_a_dc_line_to_a_missing_bus_is_left_out(tmp_path):
    text = (FOLDER / "dc-scheduled-at-inverter.raw").read_text("utf-8")
    tables = read_text(tmp_path, "case.raw", changed(text, ("3,2,20,17", "44,2,20,17")))
    assert tables.branches["kind"].to_list() == ["line"] * 3
    (issue,) = (issue for issue in tables.issues if issue.kind.name == "network_loose_dc_line")
    assert "LINK in line 20 is left out, because bus 44" in issue.detail


def test_a_profile_in_utf_16_is_not_passed_over(tmp_path):
    files = loose_files()
    files["grid_SSH.xml"] = files["grid_SSH.xml"].replace("UTF-8", "UTF-16").encode("utf-16")
    has(read_folder(tmp_path, files).users, "G1", p_mw=116)


def test_broken_xml_is_named_with_its_line(tmp_path):
    files = loose_files()
    files["grid_SSH.xml"] = files["grid_SSH.xml"].replace("</cim:Terminal>", "</cim:Terminl>", 1)
    cause = refusal(tmp_path, "case.zip", zipped(files)).cause
    assert cause == "grid_SSH.xml is damaged in line 6: mismatched tag"


def exported(grid):
    with zipfile.ZipFile(io.BytesIO(grid.save_to_binary_buffer("CGMES").getvalue())) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def test_a_shunt_that_the_stored_state_cannot_have_fed_is_left_out(tmp_path):
    grid = pypowsybl.network.create_ieee14()
    pypowsybl.loadflow.run_ac(grid)
    files, per_section = exported(grid), r"(?<=<cim:LinearShuntCompensator.gPerSection>)[^<]*"
    for siemens, is_left_out in (("0.001", False), ("900", True)):
        tables = read_folder(tmp_path, {name: re.sub(per_section, siemens, xml) for name, xml in files.items()})
        assert ("network_impossible_shunt" in issue_names(tables)) == is_left_out
        assert (tables.buses["shunt_mw"].sum() == pytest.approx(0, abs=1e-9)) == is_left_out


def test_a_links_loss_is_the_difference_of_its_stated_ends(tmp_path):
    files = exported(pypowsybl.network.create_four_substations_node_breaker_network())
    for id_, mw in (("VSC1", 10), ("VSC2", -9.25)):
        stated = rf'(?s)(<cim:VsConverter rdf:about="#_?{id_}">.*?<cim:ACDCConverter.p>)[^<]*'
        files = {name: re.sub(stated, rf"\g<1>{mw}", xml) for name, xml in files.items()}
    has(read_folder(tmp_path, files).branches, "HVDC1", flow_mw=10, loss_share=0.075)
