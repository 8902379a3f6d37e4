"""From the files that a utility has to a bill, through the command line."""

import csv

import polars as pl
import pytest

from tests.grids import write_metered_study
from tests.helpers import SHARED, needs_shared, query, sums
from tests.inputs.networks.samples import CASE_M
from transcost import load_study, price_month


def test_a_network_file_alone_gives_flows_and_usage_and_says_that_there_are_no_costs(transcost, tmp_path):
    (tmp_path / "case.m").write_text(CASE_M, encoding="utf-8")
    (tmp_path / "study.toml").write_text('[network]\nfile = "case.m"\n')
    assert "no costs to bill" in transcost("run", tmp_path, "--month", "2026-01").out
    counts = "select (select count(*) from branch_flows), (select count(distinct side) from branch_usage), "
    counts += "(select count(*) from charges)"
    assert query(tmp_path / "warehouse", counts) == [(6 * 744, 2, 0)]


def test_init_then_check_then_costs_give_a_bill(transcost, tmp_path):
    (tmp_path / "case.m").write_text(CASE_M, encoding="utf-8")
    study = tmp_path / "study"
    transcost("init", study, "--network", tmp_path / "case.m")
    assert "Still to fill in: the branches' annuity" in transcost("check", study).out
    pl.read_csv(study / "branches.csv", infer_schema=False).with_columns(annuity=1200).write_csv(study / "branches.csv")
    assert "annuity" not in transcost("check", study).out
    transcost("run", study, "--month", "2026-01")
    assert query(study / "warehouse", "select sum(amount) from charges") == [(pytest.approx(600),)]


@needs_shared
@pytest.mark.parametrize("name", ["rts-gmlc.m", "rts-gmlc.RAW"])
def test_init_and_run_give_matpowers_flows(transcost, tmp_path, name):
    transcost("init", tmp_path, "--network", SHARED / "networks" / name)
    transcost("run", tmp_path, "--month", "2026-01")
    between = "select from_bus, to_bus, sum(p_from_mw) / 744 from branch_flows "
    between += "join branches using (branch_id) where kind <> 'dc_link' group by all"
    expected = {}
    with (SHARED / "networks" / "rts-gmlc-matpower-flows.csv").open() as file:
        for row in csv.DictReader(file):
            expected.setdefault((row["from_bus"], row["to_bus"]), []).append(float(row["p_from_mw"]))
    found = {(a, b): mw / len(expected[a, b]) for a, b, mw in query(tmp_path / "warehouse", between)}
    assert found == pytest.approx({ends: sum(flows) / len(flows) for ends, flows in expected.items()}, abs=0.01)


@pytest.mark.parametrize("month", ["2024-03", "2024-10"])
def test_quarter_hour_kwh_with_end_stamps_in_a_semicolon_file_give_the_same_bill(tmp_path, month):
    study = write_metered_study(tmp_path)
    hourly = pl.read_csv(study / "meters" / f"{month}.csv", try_parse_dates=True)
    quarters = pl.concat(
        hourly.with_columns(pl.col("timestamp") + pl.duration(minutes=minutes), pl.col(pl.Float64) * 1000 * part)
        for minutes, part in ((15, 0.1), (30, 0.2), (45, 0.3), (60, 0.4))
    ).sort("timestamp")
    local = quarters.with_columns(
        pl.col("timestamp").dt.convert_time_zone("Europe/Berlin").dt.strftime("%d.%m.%Y %H:%M")
    )
    local.write_csv(study / "export.csv", separator=";", decimal_comma=True, float_precision=4)
    settings = ["actual='export.csv'", "unit='kWh'", "stamps='end'", "forecast_unit='MW'", "forecast_stamps='start'"]
    exported = price_month(load_study(study, [f"meters.{setting}" for setting in settings]), month)
    clean = price_month(study, month)
    assert sums(exported.charges, "user_id", "component") == pytest.approx(
        sums(clean.charges, "user_id", "component"), rel=1e-9
    )
