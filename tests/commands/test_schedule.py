import signal
import threading
from datetime import UTC, datetime

import pytest
from prefect.client.orchestration import SyncPrefectClient
from prefect.states import Scheduled

from flows.request import Request
from flows.schedule import last_due, month_before, monthly_bill, schedule_of
from tests.commands.processes import eventually, finish, start, without_server
from tests.grids import write_metered_study
from tests.helpers import DATA, query
from transcost.inputs.meters.reader import MeterReader
from transcost.tariffs.registry import FullSettings
from warehouse.record.store import Warehouse

ZONE = "Pacific/Auckland"


def billed(folder):
    return [str(month) for month in Warehouse(folder).months()]


def test_the_schedule_and_the_month_follow_the_studys_time_zone():
    settings = FullSettings.model_validate({"timezone": ZONE, "schedule": {"day": 1, "time": "06:30"}})
    schedule = schedule_of(settings, None)
    assert (schedule.cron, schedule.timezone) == ("30 6 1 * *", ZONE)
    fires = datetime(2025, 12, 31, 17, 30, tzinfo=UTC)
    assert [str(last_due(fires.replace(minute=minute), settings)) for minute in (29, 30)] == [
        "2025-11",
        "2025-12",
    ]


@pytest.mark.prefect
def test_serve_starts_a_server_fires_catches_up_and_bills_across_a_years_end(tmp_path, free_port):
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows" / "__init__.py").write_text("raise RuntimeError('not ours')")
    port, warehouse = free_port(), tmp_path / "w"
    options = ["--set", f"timezone='{ZONE}'", "--warehouse", "w", "--port", port]
    env = {**without_server(), "PREFECT_HOME": str(tmp_path / "prefect")}
    # The sixth field is seconds.
    serve = start("serve", DATA / "four-bus", *options, "--cron", "* * * * * */20", cwd=tmp_path, env=env)
    try:
        (first,) = eventually(lambda: serve.poll() is not None or billed(warehouse))
        with SyncPrefectClient(f"http://127.0.0.1:{port}/api") as client:
            fired = client.read_flow_run(
                client.read_flow_run(query(warehouse, "select flow_run_id from runs")[0][0]).id
            )
            assert first == str(month_before(fired.expected_start_time, ZONE))
            (deployment,) = client.read_deployments()
            client.update_deployment_schedule(deployment.id, deployment.schedules[0].id, active=False)
            # It is already January in Auckland.
            new_year = Scheduled(scheduled_time=datetime(2023, 12, 31, 17, tzinfo=UTC))
            run = client.create_flow_run_from_deployment(deployment.id, state=new_year)
            eventually(lambda: client.read_flow_run(run.id).state.is_final())
            assert client.read_flow_run(run.id).name == "Monthly bill, 2023-12-31 17:00 UTC"
        assert billed(warehouse)[0] == "2023-12"
    finally:
        serve.send_signal(signal.SIGINT)
        status, _, err = finish(serve)
    assert status == 0 and "Traceback" not in err, err


def test_serve_bills_at_once_what_fell_due_while_it_was_down(prefect_url, tmp_path):
    due = last_due(datetime.now(UTC), FullSettings())
    serve = start("serve", DATA / "four-bus", "--warehouse", tmp_path, "--set", f"schedule.first_month='{due + -1}'")
    try:
        eventually(lambda: serve.poll() is not None or len(billed(tmp_path)) == 2)
        assert billed(tmp_path) == [str(due + -1), str(due)]
    finally:
        serve.terminate()
        finish(serve)


@pytest.fixture
def late(tmp_path, prefect_url):
    """A study whose March readings have not arrived, and its request."""
    study = write_metered_study(
        tmp_path, toml='[schedule]\nfirst_month = "2024-01"\nretries = 2\nretry_minutes = 0.005\n'
    )
    (study / "meters" / "2024-03.csv").rename(study / "march.csv")
    return study, Request(study=str(study))


def test_late_meters_are_retried_and_then_fail_the_run_while_missed_months_are_billed(late, monkeypatch):
    (study, request), sound, months = late, MeterReader.actual, []
    monkeypatch.setattr(MeterReader, "actual", lambda reader, month: months.append(str(month)) or sound(reader, month))
    state = monthly_bill(request, "2024-03", return_state=True)
    assert state.is_failed() and "2024-03 is not billed" in state.message
    assert months.count("2024-03") == 3
    assert billed(study / "warehouse") == ["2024-01", "2024-02"]


def test_meters_that_arrive_during_the_retries_are_billed(late, monkeypatch):
    (study, request), sound, arrived = late, MeterReader.actual, threading.Event()

    def arriving(reader, month):
        try:
            return sound(reader, month)
        finally:
            if str(month) == "2024-03" and not arrived.is_set():
                (study / "march.csv").rename(study / "meters" / "2024-03.csv")
                arrived.set()

    monkeypatch.setattr(MeterReader, "actual", arriving)
    monthly_bill(request, "2024-03")
    assert billed(study / "warehouse") == ["2024-01", "2024-02", "2024-03"]
