"""The commands that need no Prefect server, and the errors of those that do."""

import subprocess
import sys

import pytest

from flows.cli import run
from tests.commands.processes import finish, start, without_server
from tests.grids import replace_in, write_metered_study
from tests.helpers import DATA, store_month
from transcost import load_study


def test_check_reports_the_problems_of_settings_tables_meters_and_methods_at_once(tmp_path, capsys):
    study = write_metered_study(tmp_path)
    assert run(["check", str(study)]) == 0
    assert "with readings of 2024-01 to 2024-12" in capsys.readouterr().out
    replace_in(study / "study.toml", "currency", "curency")
    replace_in(study / "branches.csv", "2400000", "lots")
    replace_in(study / "buses.csv", "4,220,South", "4,220,")
    (study / "meters" / "2024-06.csv").unlink()
    assert run(["check", str(study)]) == 2
    problems = capsys.readouterr().err.splitlines()
    expected = ["currency", "branches.csv, row 3, column annuity", "buses.csv, row 5, column zone", "2024-06"]
    assert len(problems) == 4 and all(text in problem for text, problem in zip(expected, problems, strict=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere", "--month", "2026-01"], "nowhere"),
        (["run", DATA / "four-bus", "--month", "2026-13"], "'2026-13' is not a month"),
        (["run", DATA / "four-bus"], "--month"),
        (
            ["run", DATA / "four-bus", "--month", "2026-01", "--set", "tariff.metod='tracing'"],
            "tariff.method",
        ),
        (["run", DATA / "four-bus", "--month", "2026-01", "--workers", "0"], "--workers"),
        (["sql", DATA / "four-bus", "select 1"], "nothing has been billed"),
        (["demo", "--example", "seven-bus"], "Choose from"),
        (["demo", DATA], "already holds something else"),
        (["bill"], "bill"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(transcost, arguments, message):
    assert message in transcost(*arguments, expect=2).err


@pytest.mark.prefect
def test_a_configured_server_that_is_down_is_said_plainly(tmp_path, free_port):
    env = {**without_server(), "PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    status, _, err = finish(start("run", DATA / "four-bus", "--month", "2026-01", "--warehouse", tmp_path, env=env))
    assert (status, err.count("\n")) == (1, 1) and "No Prefect server answers" in err


def test_help_and_sql_load_neither_prefect_nor_the_numerics(tmp_path):
    store_month(load_study(DATA / "four-bus"), tmp_path)
    code = (
        "import sys; from flows.cli import run; "
        f"run(['--help']); run(['sql', '.', 'select count(*) as n from users', '--warehouse', {str(tmp_path)!r}]); "
        "print({'prefect', 'pandapower', 'numba', 'polars', 'scipy'} & set(sys.modules))"
    )
    lines = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert lines[-2:] == ["6", "set()"]


def test_the_library_loads_neither_prefect_nor_duckdb():
    code = f"import sys, transcost; transcost.price_month({str(DATA / 'four-bus')!r}, '2026-01'); "
    code += "print({'prefect', 'duckdb'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")


def test_an_example_is_written_and_billed(transcost, tmp_path):
    done = transcost("demo", tmp_path / "paper", "--example", "six-bus")
    assert "1,906,666.67" in done.out and "transcost sql" in done.out
    assert "already in" in transcost("demo", tmp_path / "paper", "--example", "six-bus").err
