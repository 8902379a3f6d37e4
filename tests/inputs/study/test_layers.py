"""Dated changes and scenarios, as they are read."""

from datetime import UTC, datetime

import pytest

from tests.inputs.helpers import only_problem
from tests.three_bus import DEARER, METERED, NEW_LINE, ThreeBus
from transcost import load_study

JULY = "changes/2024-07/"
CASE = """\
function mpc = case
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 220 1 1.1 0.9; 3 1 20 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 70 0 99 -99 1 100 1 200 0];
mpc.branch = [{}];
"""


def case(*branches):
    return CASE.format("; ".join(f"{a} {b} 0 {x} 0 {mw} 0 0 0 0 1 -360 360" for a, b, x, mw in branches))


WINTER = case((1, 2, 0.1, 200), (1, 3, 0.1, 200), (2, 3, 0.1, 200))
SUMMER = case((1, 2, 0.2, 150), (1, 3, 0.1, 200))


@pytest.fixture
def study(tmp_path):
    return ThreeBus(tmp_path)


def cells(study, table, column):
    rows = getattr(study, table)
    return dict(zip(rows.to_series(0), rows[column], strict=True))


def kinds(study):
    return [issue.kind.name for issue in study.issues]


def test_changes_override_the_cells_that_they_fill_from_their_month_on_and_in_order(study):
    study.write("changes/2025-01/branches.csv", "branch_id,annuity,owner\na,1500000,\nd,,Delta\n")
    study.write(JULY + "branches.csv", NEW_LINE)
    study.write(JULY + "study.toml", "[tariff]\ngenerator_share = 0.2\n")
    study.write("changes/2025-01/study.toml", '[tariff]\nmethod = "tracing"\n')
    loaded = load_study(study.folder, ["tariff.net_at_bus=true"])
    june, july, later = (loaded.at(month) for month in ("2024-06", "2024-07", "2031-01"))
    assert loaded.branches.equals(june.branches) and list(june.branches["branch_id"]) == ["a", "b", "c"]
    assert cells(july, "branches", "in_service_from")["d"] == datetime(2024, 7, 1, tzinfo=UTC)
    assert later.branches.select("annuity", "owner").rows()[::3] == [(1.5e6, "Alpha"), (6e5, "Delta")]
    tariffs = [each.settings.tariff for each in (june, july, later)]
    assert [(t.method, t.generator_share, t.net_at_bus) for t in tariffs] == [
        ("delivery", 0.5, True),
        ("delivery", 0.2, True),
        ("tracing", 0.2, True),
    ]


def test_a_change_can_lift_an_end_finish_an_outage_and_sell_a_shared_branch(study):
    study.write("outages.csv", "branch_id,from,until\na,2024-03-01,\nd,2024-09-01,2024-09-02\n")
    study.write("owners.csv", "branch_id,owner,percent\na,X,50\na,Y,50\nb,X,50\nb,Y,50\nc,X,50\nc,Y,50\n")
    study.write("changes/2024-02/users.csv", "user_id,in_service_until\nmill,2024-12-31\n")
    study.write(JULY + "users.csv", "user_id,in_service_until\nmill,9999-12-31\n")
    study.write(JULY + "branches.csv", NEW_LINE + "a,,,,,,Z\n")
    study.write(JULY + "owners.csv", "branch_id,owner,percent\nb,W,100\n")
    study.write(JULY + "outages.csv", "branch_id,from,until\na,2024-03-01,2024-07-10\n")
    june, july = map(load_study(study.folder).at, ("2024-06", "2024-07"))
    assert [cells(each, "users", "in_service_until")["mill"] is None for each in (june, july)] == [False, True]
    assert cells(june, "outages", "until") == {"a": None}
    assert {id_: until.day for id_, until in cells(july, "outages", "until").items()} == {"a": 11, "d": 3}
    assert july.owners.rows() == [("b", "W", 100), ("c", "X", 50), ("c", "Y", 50)]


def test_a_change_can_start_wheeling_and_bring_its_own_meter_files(tmp_path):
    study = ThreeBus(tmp_path, METERED)
    study.write(JULY + "study.toml", "[wheeling]\n")
    study.write(JULY + "transactions.csv", "transaction_id,from_bus,to_bus,mw\nT,1,2,5\n")
    study.readings(JULY + "meters/t.parquet", 2024, T=4)
    june, july = map(load_study(tmp_path).at, ("2024-06", "2024-07"))
    assert (june.transactions.height, july.transactions.height, july.issues) == (0, 1, ())
    assert july.settings.meters.actual == ["meters/*.parquet", JULY + "meters/*.parquet"]


@pytest.mark.parametrize(
    ("files", "place", "words"),
    [
        ({"changes/2024-7/branches.csv": DEARER}, ("changes/2024-7", None), "not a month"),
        ({"changes/2024-13/branches.csv": DEARER}, ("changes/2024-13", None), "not a month"),
        ({"changes/july/branches.csv": DEARER}, ("changes/july", None), "YYYY-MM"),
        ({"change/2024-07/branches.csv": DEARER}, ("change", None), "Rename it to changes"),
        ({"changes/branches.csv": DEARER}, ("changes/branches.csv", None), "in no month's folder"),
        ({JULY + "branch.csv": DEARER}, (JULY + "branch.csv", None), "Name it branches.csv"),
        ({JULY + "costs.csv": DEARER}, (JULY + "costs.csv", None), "changes nothing"),
        ({JULY + "summer.m": SUMMER}, (JULY + "summer.m", None), "network.file"),
        ({JULY + "users.csv": "user_id,customer\ntown,X\nmil,Y\n"}, (JULY + "users.csv", 3), "the nearest is"),
        ({JULY + "buses.csv": "bus_id,zone\n33,N\n"}, (JULY + "buses.csv", 2), "connect something"),
        ({JULY + "users.csv": "user_id,bus_id\nmill,9\n"}, (JULY + "users.csv", 2), "not among the buses"),
        ({JULY + "branches.csv": "branch_id,annuity\na,lots\n"}, (JULY + "branches.csv", 2), "lots"),
        (
            {JULY + "branches.csv": "branch_id,annuity\nd,1\n", "changes/2025-01/branches.csv": NEW_LINE},
            (JULY + "branches.csv", 2),
            "not in the study in 2024-07",
        ),
        ({JULY + "study.toml": '\ncurrency = "USD"\n'}, (JULY + "study.toml", 2), "currency cannot change"),
        ({JULY + "study.toml": 'timezone = "Asia/Seoul"\n'}, (JULY + "study.toml", 1), "timezone cannot"),
        ({JULY + "study.toml": "fiscal_year_starts = 4\n"}, (JULY + "study.toml", 1), "fiscal_year_starts cannot"),
        ({JULY + "study.toml": "[tariff]\ntrue_up = false\n"}, (JULY + "study.toml", 2), "a year's first month"),
        ({JULY + "study.toml": "[tariff]\nmetod = 'tracing'\n"}, (JULY + "study.toml", 2), "tariff.method"),
        ({JULY + "study.toml": "[tariff\n"}, (JULY + "study.toml", 1), "not valid TOML"),
    ],
)
def test_a_bad_layer_is_named_by_file_and_row(study, files, place, words):
    for name, text in {**files, "changes/2030-01/users.csv": "user_id,customer\ntown,X\n"}.items():
        study.write(name, text)
    problem = only_problem(load_study, study.folder)
    assert (problem.file, problem.row) == place and words in str(problem)


def test_other_things_may_lie_among_the_changes(study):
    for name in ("changes/README.md", "changes/letters/a.pdf", JULY + "ruling.pdf", JULY + "workings.xlsx"):
        study.write(name, "text")
    study.write(JULY + "study.toml", 'currency = "EUR"\n')
    assert [issue.detail for issue in load_study(study.folder).at("2024-07").issues] == [
        f"nothing reads {JULY}workings.xlsx"
    ]


def test_a_row_that_starts_before_its_change_is_reported(study):
    study.write(JULY + "users.csv", "user_id,kind,bus_id,p_mw,in_service_from\nnew,consumer,2,5,2024-05-01\n")
    assert kinds(load_study(study.folder).at("2024-07")) == ["before_its_change"]


@pytest.fixture(params=["over a network file", "alone"])
def seasons(request, tmp_path):
    """The summer's model has another reactance and rating for 1-2, and lacks 2-3."""
    study = ThreeBus(tmp_path / "study")
    for name in ("buses", "branches", "users"):
        (study.folder / f"{name}.csv").unlink()
    study.write("study.toml", '[network]\nfile = "winter.m"\n')
    study.write("winter.m", WINTER)
    loaded = load_study(study.folder)
    ids = loaded.branches["branch_id"].to_list()
    study.write("branches.csv", "branch_id,annuity,owner\n" + "".join(f"{id_},1200,Alpha\n" for id_ in ids))
    study.write("users.csv", f"user_id,customer\n{loaded.users['user_id'][-1]},Paper\n")
    if request.param == "alone":
        loaded = load_study(study.folder)
        study.write("study.toml", 'name = "Tables"\n')
        for name in ("buses", "branches", "users"):
            getattr(loaded, name).write_csv(study.folder / f"{name}.csv")
    study.write(JULY + "study.toml", '[network]\nfile = "summer.m"\n')
    study.write(JULY + "summer.m", SUMMER)
    return study, ids


def test_a_branch_with_a_cost_cannot_vanish_without_an_end(seasons):
    study, ids = seasons
    problem = only_problem(load_study, study.folder)
    assert (problem.file, problem.row, problem.column) == ("branches.csv", 4, "in_service_until")
    assert f"{ids[2]} has a cost, and is not in {JULY}summer.m" in problem.cause


def test_costs_owners_and_customers_follow_the_ids_into_another_network_file(seasons):
    study, ids = seasons
    study.write(JULY + "branches.csv", f"branch_id,in_service_until\n{ids[2]},2024-06-30\n")
    study.write("outages.csv", f"branch_id,from,until\n{ids[2]},2024-02-01,2024-02-02\n")
    study.write("changes/2024-11/study.toml", '[network]\nfile = "winter.m"\n')
    study.write("changes/2024-11/branches.csv", f"branch_id,in_service_until\n{ids[2]},9999-12-31\n")
    june, july, november = map(load_study(study.folder).at, ("2024-06", "2024-07", "2024-11"))
    columns = "x_pu", "rating_mw", "annuity", "owner"
    assert july.branches.select(columns).rows() == [(0.2, 150, 1200, "Alpha"), (0.1, 200, 1200, "Alpha")]
    assert july.users["customer"][-1] == "Paper" and july.outages.is_empty()
    assert november.branches.select(*columns, "in_service_until").equals(
        june.branches.select(*columns, "in_service_until")
    )


def test_a_branch_that_the_new_file_lacks_stays_until_its_end(seasons):
    study, ids = seasons
    study.write(JULY + "branches.csv", f"branch_id,in_service_until\n{ids[2]},2024-07-15\n")
    july = load_study(study.folder).at("2024-07")
    assert july.branches.select("x_pu", "in_service").row(2) == (0.1, True) and kinds(july) == ["left_network"]


def test_an_override_that_hides_a_new_files_value_is_reported(study):
    (study.folder / "users.csv").unlink()
    study.write("study.toml", '[network]\nfile = "grid.m"\n')
    study.write("grid.m", WINTER)
    study.write("branches.csv", "branch_id\n")
    study.write("branches.csv", f"branch_id,rating_mw\n{load_study(study.folder).branches['branch_id'][0]},180\n")
    study.write(JULY + "grid.m", SUMMER)
    july = load_study(study.folder).at("2024-07")
    assert july.branches["rating_mw"][0] == 180 and kinds(july) == ["masks_network", "left_network"]


def test_a_scenario_lies_on_every_period_and_waits_for_what_a_change_adds(study):
    study.write(JULY + "buses.csv", "bus_id,zone\n4,S\n")
    study.write(JULY + "branches.csv", NEW_LINE.replace("d,1,2", "d,3,4") + "a,,,,,9,\n")
    study.write("scenarios/what if/branches.csv", "branch_id,annuity\na,5\nd,7\n")
    study.write("scenarios/what if/users.csv", "user_id,kind,bus_id,p_mw\nfar,consumer,4,5\n")
    june, july = map(load_study(study.folder, scenario="what if").at, ("2024-06", "2024-07"))
    assert [list(each.branches["annuity"]) for each in (june, july)] == [[5, 1.2e6, 1.2e6], [5, 1.2e6, 1.2e6, 7]]
    assert ["far" in each.users["user_id"] for each in (june, july)] == [False, True]
    assert load_study(study.folder).at("2024-07").branches["annuity"][0] == 9


def test_an_unknown_scenario_or_id_is_refused(study):
    study.write("scenarios/dearer/branches.csv", "branch_id,annuity\nz,5\n")
    assert "Choose from dearer" in str(only_problem(lambda: load_study(study.folder, scenario="../changes")))
    problem = only_problem(lambda: load_study(study.folder, scenario="dearer"))
    assert (problem.file, problem.row) == ("scenarios/dearer/branches.csv", 2)


def test_a_lapsed_transaction_can_be_renewed(tmp_path):
    study = ThreeBus(tmp_path, "[wheeling]\n")
    study.write("transactions.csv", "transaction_id,from_bus,to_bus,mw,end\nT,1,2,5,2024-03-31\n")
    study.write("changes/2024-05/branches.csv", DEARER)
    study.write(JULY + "transactions.csv", "transaction_id,end\nT,2024-12-31\n")
    assert load_study(tmp_path).at("2024-07").transactions["end"][0].year == 2025


def test_a_seasonal_branch_that_stays_ended_and_an_end_before_its_change_are_reported(seasons):
    study, ids = seasons
    study.write(JULY + "branches.csv", f"branch_id,in_service_until\n{ids[2]},2024-06-30\n{ids[0]},2024-05-31\n")
    study.write("changes/2024-11/study.toml", '[network]\nfile = "winter.m"\n')
    assert kinds(load_study(study.folder).at("2024-11")) == ["before_its_change", "back_but_ended"]


def test_a_scenarios_file_may_stand_for_one_that_only_a_later_period_reads(seasons):
    study, _ = seasons
    study.write(JULY + "summer.m", WINTER)
    study.write("scenarios/x/summer.m", WINTER.replace("1 2 0 0.1", "1 2 0 0.3"))
    loaded = load_study(study.folder, scenario="x")
    assert [loaded.at(month).branches["x_pu"][0] for month in ("2024-06", "2024-07")] == [0.1, 0.3]
