"""One `serve` with a server of its own, behind a proxy, takes these tests in turn."""

import json
import shutil
import signal
import stat
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
import yaml
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import get_client
from prefect.events.schemas.automations import AutomationCore
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings
from prefect.states import Cancelled, Scheduled
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from flows.schedule import deployment_name, last_due, month_before, monthly_bill
from tests.commands.processes import COMMAND, documented, eventually, without_server
from tests.grids import replace_in
from tests.helpers import DATA, query
from transcost import load_study
from transcost.tariffs.registry import FullSettings
from warehouse.record.store import Warehouse

pytestmark = [pytest.mark.prefect, pytest.mark.xdist_group("prefect")]
ZONE = "Pacific/Auckland"
FOREIGN = "https://elsewhere.example"


def billed(folder):
    return [str(month) for month in Warehouse(folder).months()]


@contextmanager
def serving(log, *arguments, **options):
    with (
        log.open("w") as file,
        psutil.Popen([COMMAND, "serve", *map(str, arguments)], stdout=file, stderr=file, **options) as process,
    ):
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def logged(process, log, text):
    """The one line with `text`, once it is there."""
    eventually(lambda: process.poll() is not None or text in log.read_text(), 90)
    lines = [line for line in log.read_text().splitlines() if text in line]
    assert len(lines) == 1, log.read_text()
    return lines[0]


@pytest.fixture(scope="module")
def service(tmp_path_factory, free_port, web):
    """Once its schedule has fired, and has then been switched off."""
    root, port = tmp_path_factory.mktemp("serve"), free_port()
    study = shutil.copytree(DATA / "four-bus", root / "study", ignore=shutil.ignore_patterns("warehouse"))
    for folder in ("project/flows", "tmp"):
        (root / folder).mkdir(parents=True)
    (root / "project/flows/__init__.py").write_text("raise RuntimeError('not ours')")
    env = {**without_server(), **web.as_proxy, "PREFECT_HOME": str(root / "prefect"), "TMPDIR": str(root / "tmp")}
    arguments = ["--set", f"timezone='{ZONE}'", "--port", port]
    log, url = root / "log", f"http://127.0.0.1:{port}/api"
    # The sixth field is seconds.
    with serving(log, "../study", *arguments, "--cron", "* * * * * */10", cwd=root / "project", env=env) as process:
        secret_file = Path(logged(process, log, "Sign in with the text of ").split(" of ")[1])
        secret = secret_file.read_text().strip()
        with temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: secret}):
            client = get_client(sync_client=True)
        with client:
            eventually(
                lambda: (
                    process.poll() is not None
                    or any(run.state.is_pending() or run.start_time for run in client.read_flow_runs())
                )
            )
            (deployment,) = client.read_deployments()
            client.update_deployment_schedule(deployment.id, deployment.schedules[0].id, active=False)
            logged(process, log, "billed as revision 1")

            def run(due, **parameters):
                state = Scheduled(scheduled_time=datetime.fromisoformat(f"{due}Z"))
                return client.create_flow_run_from_deployment(deployment.id, state=state, parameters=parameters)

            yield SimpleNamespace(
                root=root, study=study, warehouse=study / "warehouse", arguments=arguments, env=env, port=port, url=url,
                secret_file=secret_file, secret=secret, process=process, client=client, deployment=deployment, run=run,
                log=log, logged=lambda text: logged(process, log, text),
            )  # fmt: skip


def test_the_schedule_fires_and_bills_the_month_before(service):
    ((month, run_id),) = query(service.warehouse, "select period, flow_run_id from runs")
    due = service.client.read_flow_run(run_id).expected_start_time
    assert month == str(month_before(due, ZONE))
    assert service.logged("billed as revision 1").endswith(f" UTC completed. {month}: billed as revision 1.")


def test_the_server_asks_for_a_secret_that_only_its_owner_can_read(service):
    assert stat.S_IMODE(service.secret_file.stat().st_mode) == 0o600
    assert service.secret not in service.log.read_text()
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        for path in ("artifacts/filter", f"deployments/{service.deployment.id}/create_flow_run"):
            assert http.post(path, json={}).status_code == 401
            assert http.post(path, json={}, auth=("transcost", "wrong")).status_code == 401
        assert "Largest payers" in http.post("artifacts/filter", auth=tuple(service.secret.split(":"))).text
    with (
        pytest.raises((InvalidStatus, ConnectionClosed)),
        connect(f"ws{service.url[4:]}/events/out", proxy=None) as events,
    ):
        events.recv(10)


def test_a_foreign_origin_is_refused_even_with_the_secret(service):
    origins = {FOREIGN: 403, "null": 403, "http://127.0.0.1:1": 403, f"http://localhost:{service.port}": 200}
    with httpx.Client(base_url=service.url, auth=tuple(service.secret.split(":")), trust_env=False) as http:
        assert {
            origin: http.post("artifacts/filter", headers={"Origin": origin}).status_code for origin in origins
        } == origins
        asked = http.options("artifacts/filter", headers={"Origin": FOREIGN, "Access-Control-Request-Method": "POST"})
        assert asked.status_code == 403 and "access-control-allow-origin" not in asked.headers
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws{service.url[4:]}/events/out", origin=FOREIGN, subprotocols=["prefect"], proxy=None)


def test_run_parameters_cannot_change_the_study_or_its_settings(service):
    request = {"study": str(service.study), "settings": ["tariff.generator_share=0"]}
    service.run("2022-06-05 06:00", month="2022-05", request=request)
    line = service.logged("The run of 2022-06-05 06:00 UTC")
    assert "UTC failed." in line and "request" in line
    assert "2022-05" not in billed(service.warehouse)


def test_it_bills_across_a_years_end_after_its_folders_are_cleaned_away_and_names_outdated_months(service):
    for folder in (service.root / "project", service.root / "tmp", service.process.cwd()):
        assert Path(folder).is_relative_to(service.root)
        shutil.rmtree(folder)
    eventually(lambda: Path(service.process.cwd()).exists())
    (first,) = billed(service.warehouse)
    replace_in(service.study / "study.toml", "generator_share = 0.5", "generator_share = 0.4")
    run = service.run("2023-12-31 17:00")  # it is already January in Auckland
    assert service.logged("The run of 2023-12-31 17:00 UTC").endswith("completed. 2023-12: billed as revision 1.")
    assert service.client.read_flow_run(run.id).name == "Monthly bill, 2023-12-31 17:00 UTC"
    eventually(lambda: f"Warning: {first} is outdated" in service.log.read_text().partition("2023-12: billed")[2], 60)


def test_a_failed_run_is_one_line_with_its_cause_and_sends_the_documented_notice(service, web):
    channel = CustomWebhookNotificationBlock(name="ours", url=f"{web.url}/notices", json_data={"text": "{{body}}"})
    with temporary_settings({PREFECT_API_URL: service.url, PREFECT_API_AUTH_STRING: service.secret}):
        notice = documented("send-notification").replace("BLOCK_ID", str(channel.save("ours")))
    service.client.create_automation(AutomationCore.model_validate(yaml.safe_load(notice)))
    branches = service.study / "branches.csv"
    branches.rename(service.root / "away.csv")
    try:
        service.run("2022-07-05 06:00")
        line = service.logged("The run of 2022-07-05 06:00 UTC")
    finally:
        (service.root / "away.csv").rename(branches)
    assert "UTC failed. " in line and "branches" in line
    ((_, body),) = eventually(lambda: web.posted, 60)
    assert json.loads(body)["text"].startswith("Monthly bill, 2022-07-05 06:00 UTC: ") and "branches" in body
    assert web.proxied == []


def run_process(service, due):
    """Starts a run, and gives its process."""
    older = service.process.children()
    service.run(due)
    return eventually(lambda: [child for child in service.process.children() if child not in older])[0]


def test_a_run_whose_process_is_killed_is_logged_too(service):
    run_process(service, "2022-08-05 06:00").kill()
    assert "UTC crashed. Process exited with status code: -9" in service.logged("The run of 2022-08-05 06:00 UTC")


def test_it_exits_with_1_when_its_server_dies_during_a_run(service):
    under_way = run_process(service, "2022-09-05 06:00")
    (server,) = (child for child in service.process.children() if "flows.server_process" in child.cmdline())
    server.kill()
    assert service.process.wait(45) == 1
    log = service.log.read_text()
    assert "Traceback" not in log and log.splitlines()[-1].startswith("Prefect's server was ended by signal 9"), log
    assert not under_way.is_running()


def test_a_restart_keeps_the_secret_repeats_no_line_names_outdated_months_and_stops_on_ctrl_c(service, tmp_path):
    with suppress(psutil.NoSuchProcess):
        service.process.terminate()
    service.process.wait(60)
    log, restarted = tmp_path / "log", datetime.now(UTC)
    settings = ["--set", "schedule.first_month='2099-01'", "--set", "tariff.generator_share=0.1"]
    with serving(log, service.study, *service.arguments, *settings, env=service.env) as process:
        assert "generator_share" in logged(process, log, "2023-12")
        eventually(lambda: service.client.read_deployment(service.deployment.id).last_polled > restarted)
        service.client.create_flow_run_from_deployment(service.deployment.id, state=Cancelled(message="By hand."))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert logged(process, log, "The run of").endswith("UTC cancelled. By hand.")
    assert "Traceback" not in log.read_text()


def test_it_bills_at_once_what_fell_due_while_it_was_down(prefect_url, tmp_path):
    due, log = last_due(datetime.now(UTC), FullSettings()), tmp_path / "log"
    options = ["--warehouse", "w", "--set", f"schedule.first_month='{due + -1}'"]
    # As the first release left it, with a request among its parameters.
    name = deployment_name(
        load_study(DATA / "four-bus").settings, Warehouse.of_study(DATA / "four-bus", tmp_path / "w")
    )
    deployment = monthly_bill.to_deployment(name, parameters={"request": {"study": "elsewhere"}}).apply()
    with serving(log, DATA / "four-bus", *options, cwd=tmp_path) as process:
        assert logged(process, log, "The run of").endswith(
            f"{due + -1}: billed as revision 1. {due}: billed as revision 1."
        )
        process.terminate()
        assert process.wait(60) == 0
    assert billed(tmp_path / "w") == [str(due + -1), str(due)]
    with get_client(sync_client=True) as client:
        assert client.read_deployment(deployment).paused
    assert "Traceback" not in log.read_text()
