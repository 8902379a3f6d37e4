"""`serve` with a server of its own, behind a proxy."""

import json
import shutil
import stat
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import yaml
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import get_client
from prefect.events.schemas.automations import AutomationCore
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings
from prefect.states import Scheduled
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from flows.schedule import month_before
from tests.commands.processes import documented, eventually, without_server
from tests.commands.served import BRISK, billed, logged, serving
from tests.grids import replace_in
from tests.helpers import DATA, query

# On one worker, only so that they start one service between them.
pytestmark = [pytest.mark.prefect, pytest.mark.xdist_group("serve")]
ZONE = "Pacific/Auckland"
FOREIGN = "https://elsewhere.example"


@contextmanager
def own_service(root, port, web):
    """Once its schedule has fired, and has then been switched off."""
    study = shutil.copytree(DATA / "four-bus", root / "study", ignore=shutil.ignore_patterns("warehouse"))
    for folder in ("project/flows", "tmp"):
        (root / folder).mkdir(parents=True)
    (root / "project/flows/__init__.py").write_text("raise RuntimeError('not ours')")
    env = without_server() | web.as_proxy | BRISK | {"PREFECT_HOME": str(root / "prefect"), "TMPDIR": str(root / "tmp")}
    # The sixth field is seconds.
    arguments = ["../study", "--set", f"timezone='{ZONE}'", "--port", port, "--cron", "* * * * * */2"]
    log, url = root / "log", f"http://127.0.0.1:{port}/api"
    with serving(log, *arguments, cwd=root / "project", env=env) as process:
        secret_file = Path(logged(process, log, "Sign in with the text of ").split(" of ", 1)[1])
        secret = secret_file.read_text().strip()
        with temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: secret}):
            client = get_client(sync_client=True)
        with client:
            eventually(lambda: any(run.state.is_pending() or run.start_time for run in client.read_flow_runs()))
            (deployment,) = client.read_deployments()
            client.update_deployment_schedule(deployment.id, deployment.schedules[0].id, active=False)
            first_line = logged(process, log, "billed as revision 1")
            eventually(lambda: all(run.state.is_final() for run in client.read_flow_runs()))
            (first_month,) = billed(study / "warehouse")

            def run(due, **parameters):
                state = Scheduled(scheduled_time=datetime.fromisoformat(f"{due}Z"))
                return client.create_flow_run_from_deployment(deployment.id, state=state, parameters=parameters)

            yield SimpleNamespace(
                root=root, study=study, warehouse=study / "warehouse", port=port, url=url, secret_file=secret_file,
                secret=secret, process=process, client=client, deployment=deployment, run=run, log=log,
                first_line=first_line, first_month=first_month, logged=lambda text: logged(process, log, text),
            )  # fmt: skip


@pytest.fixture(scope="module")
def started():
    with ExitStack() as cleanup:
        yield SimpleNamespace(cleanup=cleanup, service=None)


@pytest.fixture
def service(started, tmp_path_factory, free_port, web):
    """The one that is running, or a new one if a test has ended it, so that any order will do."""
    if started.service is None or started.service.process.poll() is not None:
        started.service = started.cleanup.enter_context(own_service(tmp_path_factory.mktemp("serve"), free_port(), web))
    return started.service


def test_the_schedule_fires_and_bills_the_month_before(service):
    month = service.first_month
    ((run_id,),) = query(service.warehouse, f"select flow_run_id from runs where period = '{month}'")
    assert month == str(month_before(service.client.read_flow_run(run_id).expected_start_time, ZONE))
    assert service.first_line.endswith(f" UTC completed. {month}: billed as revision 1.")


def test_the_server_asks_for_a_secret_that_only_its_owner_can_read(service):
    assert stat.S_IMODE(service.secret_file.stat().st_mode) == 0o600
    password = service.secret.partition(":")[2]
    assert password not in " ".join(word for each in service.process.children() for word in each.cmdline())
    files = (file for file in service.root.rglob("*") if file.is_file())
    assert [file for file in files if password.encode() in file.read_bytes()] == [service.secret_file]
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
    replace_in(service.study / "study.toml", "generator_share = 0.5", "generator_share = 0.4")
    run = service.run("2023-12-31 17:00")  # it is already January in Auckland
    assert service.logged("The run of 2023-12-31 17:00 UTC").endswith("completed. 2023-12: billed as revision 1.")
    assert service.client.read_flow_run(run.id).name == "Monthly bill, 2023-12-31 17:00 UTC"
    warning = f"Warning: {service.first_month} is outdated"
    eventually(lambda: warning in service.log.read_text().partition("2023-12: billed")[2])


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
    (body,) = eventually(lambda: [body for _, body in web.posted if "2022-07-05" in body])
    assert json.loads(body)["text"].startswith("Monthly bill, 2022-07-05 06:00 UTC: ") and "branches" in body
    assert web.proxied == []


def run_process(service, due):
    """Starts a run, and gives its process."""
    older = service.process.children()
    service.run(due)
    process = eventually(lambda: [child for child in service.process.children() if child not in older])[0]
    eventually(lambda: process.cpu_times().user > 0.3)  # by then it has been handed its run
    return process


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
