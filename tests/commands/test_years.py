"""Closing, restating, status and scenarios, through the command line."""

import csv

import pytest

from flows.cli import run
from tests.three_bus import CONNECTION, DEARER, FORECAST, METERED, STAMP, ThreeBus


@pytest.fixture
def study(tmp_path):
    return ThreeBus(tmp_path, METERED + STAMP + "[settlement]\nclose_on_invoice = true\n")


def test_a_run_names_what_it_leaves_out_what_it_restates_and_what_is_outdated(transcost, study):
    study.run("2024-01", "2024-02")
    assert "Closed 2024-01." in transcost("invoice", study.folder, "--month", "2024-01").err
    study.edit("branches.csv", "a,1,2,0.1,200,1200000", "a,1,2,0.1,200,1500000")
    left_out, outdated = transcost("run", study.folder, "--month", "2024-01").out.split("Left out")[1].split("Outdated")
    assert "2024-01 branches a annuity 1200000 1500000" in " ".join(left_out.split())
    assert "2024-02  branches a annuity: 1200000 → 1500000" in outdated
    assert "needs a reason" in transcost("run", study.folder, "--month", "2024-01", "--restate", " ", expect=2).err
    assert "Restated" in transcost("run", study.folder, "--month", "2024-01", "--restate", "A ruling").out
    done = transcost("invoice", study.folder, "--month", "2024-01", "--reason", "Our letter", "--format", "csv")
    assert {(row["kind"], row["reason"]) for row in csv.DictReader(done.out.splitlines())} == {
        ("debit_note", "A ruling; Our letter")
    }
    assert "2024-02 is outdated" in done.err


def test_a_scenario_is_run_and_read_by_the_same_commands(transcost, study):
    study.write("scenarios/dearer/branches.csv", DEARER)
    study.run("2024-01")
    where = study.folder, "--scenario", "dearer"
    assert "375,000.00" in transcost("run", *where, "--month", "2024-01").out
    assert "375,000.00" in transcost("sql", *where, "select sum(amount) from charges").out
    assert "Gen 150,000.00 187,500.00 37,500.00 25.00" in " ".join(transcost("compare", *where).out.split())
    explained = transcost("explain", *where, "--month", "2024-01", "--user", "G", "--against", "study").out
    assert "37,500.00" in explained and "a annuity: 1200000 → 1500000" in explained
    assert "the same" in transcost("verify", *where).out and "No problems" in transcost("check", *where).out
    assert "never invoiced" in transcost("invoice", *where, expect=2).err
    assert "for a scenario" in transcost("run", study.folder, "--month", "2024-01", "--frozen-rates", expect=2).err
    study.correct("2024-01")
    study.run("2024-01")
    assert "The scenario's 2024-01 differ from today's files (readings" in transcost("compare", *where).err


def test_status_shows_each_month(command, study):
    study.run("2024-01", "2024-02", "2024-05")
    study.run("2024-04", overrides=["tariff.generator_share=0"])
    command("invoice", "--month", "2024-01")
    assert "still open: 2024-03" in command("close", "--through", "2024-03").err
    study.correct("2024-01")
    study.edit("users.csv", "Paper", "Buyer")
    study.write("changes/2024-05/users.csv", "user_id,customer\nmill,Paper\n")
    rows = list(csv.reader(command("status", "--format", "csv").out.splitlines()))[1:]
    sold = "users mill customer: Paper → Buyer"
    assert rows[:5] == [
        ["2024-01", "outdated", "1", "yes", "yes", "readings: town by +1.000 MWh in 1 h", f"left out: {sold}"],
        ["2024-02", "billed", "1", "no", "yes", "", f"left out: {sold}"],
        ["2024-03", "not billed", "", "no", "no", "", ""],
        [
            *("2024-04", "outdated", "1", "no", "no"),
            "settings tariff.generator_share: 0 → 0.5 (and 1 more like it)",
            "billed with --set tariff.generator_share=0",
        ],
        ["2024-05", "billed", "1", "no", "no", "", ""],
    ]
    assert len(rows) == 12


def test_a_preview_names_an_override_and_neither_issues_nor_closes(command, study):
    study.run("2024-01", overrides=["tariff.method=tracing"])
    done = command("invoice", "--preview")
    assert "150000.00" in done.out and "2024-01 was billed with --set tariff.method=tracing" in done.err
    assert study.rows("select (select count(*) from invoices), (select count(*) from closings)") == [(0, 0)]


def test_invoice_needs_no_sound_tables_and_takes_each_months_own_prefix(command, study):
    study.run("2024-12")
    study.write("changes/2024-12/study.toml", '[invoice]\nprefix = "DEC"\n')
    (study.folder / "users.csv").unlink()
    done = command("invoice")
    assert "DEC-000001" in done.out and "is not known, because" in done.err


def test_close_needs_a_billed_month(command, study):
    study.run("2024-06")
    assert "The first billed month is 2024-06" in command("close", "--through", "2024-05", status=2).err


def test_a_month_that_takes_an_adjustment_back_revises_the_month_that_held_it(transcost, study):
    study.edit("study.toml", "[settlement]", CONNECTION + "[settlement]")
    study.run("2024-01", overrides=["connection.investment=2400000"])
    study.run("2024-02")
    assert "2024-02: billed again" in transcost("run", study.folder, "--month", "2024-01").err
    assert study.sums("period", "charges where method = 'connection'") == {"2024-01": 360_000}


def test_compare_says_when_the_scenario_only_has_fresher_rates(tmp_path, capsys):
    study = ThreeBus(tmp_path, FORECAST)
    study.write("scenarios/x/branches.csv", "branch_id,name\na,Renamed\n")
    study.run("2024-01")
    study.write("changes/2024-07/branches.csv", DEARER)
    study.run("2024-01", scenario="x")
    assert run(["compare", str(tmp_path), "--scenario", "x"]) == 0
    assert "--frozen-rates" in capsys.readouterr().err
