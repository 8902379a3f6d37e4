import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client

from tests.commands.processes import all_tables, eventually, finish, start
from tests.grids import write_metered_study
from tests.helpers import DATA, query

RELIABILITY = ["--set", "tariff.compare=['reliability']", "--set", "meters.forecast=[]", "--chunk-hours", "24"]


@pytest.fixture
def cluster(prefect_url, free_port, tmp_path):
    """A scheduler and two worker processes, each in a folder of its own."""
    address = f"tcp://127.0.0.1:{free_port()}"
    with ExitStack() as cleanup:

        def dask(name, *arguments):
            (tmp_path / name).mkdir()
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = cleanup.enter_context(subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL))
            cleanup.callback(process.kill)
            return process

        dask("scheduler", "scheduler", "--port", address.rpartition(":")[2])
        workers = [dask(f"worker{number}", "worker", address, "--nthreads", "1", "--no-nanny") for number in range(2)]
        client = cleanup.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, workers


def test_two_workers_give_the_local_result_also_when_one_is_killed(transcost, cluster, tmp_path):
    address, client, workers = cluster
    study = write_metered_study(tmp_path / "study")
    run = ["run", study, "--month", "2024-03", *RELIABILITY, "--warehouse"]
    transcost(*run, tmp_path / "local")
    expected = all_tables(tmp_path / "local")

    status, _, err = finish(start(*run, tmp_path / "dask", "--runner", "dask", "--scheduler", address))
    assert (status, len(err.splitlines())) == (0, 2), err
    assert all_tables(tmp_path / "dask") == expected
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    process = start(*run, tmp_path / "killed", "--runner", "dask", "--scheduler", address)
    victim = next(worker for worker, pid in client.run(os.getpid).items() if pid == workers[0].pid)
    eventually(lambda: client.processing()[victim])
    workers[0].kill()
    status, _, err = finish(process)
    assert status == 0, err
    assert all_tables(tmp_path / "killed") == expected


def test_without_an_address_a_local_cluster_starts(prefect_url, tmp_path):
    status, _, err = finish(
        start(
            "run",
            DATA / "four-bus",
            "--month",
            "2026-01",
            "--warehouse",
            tmp_path,
            "--runner",
            "dask",
            "--workers",
            1,
        )
    )
    assert (status, len(err.splitlines())) == (0, 2), err
    assert query(tmp_path, "select round(sum(amount)) from charges") == [(833_333,)]
