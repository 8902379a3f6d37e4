"""The command line as a process of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path

from tests.helpers import query

COMMAND = str(Path(sys.executable).with_name("transcost"))
_TIMES = {"runs": "published_at, flow_run_id"}


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([COMMAND, *map(str, arguments)], **pipes, **options)


def finish(process, seconds=300):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return process.returncode, out, err


def without_server():
    return {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}


def eventually(found, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return result


def all_tables(folder):
    """Each view's row count and checksum, without what differs between two runs by nature."""
    views = [name for (name,) in query(folder, "show tables")]
    # Derived views sum in an order of DuckDB's choosing, so their last bits vary.
    stored = [
        name
        for (name,) in query(folder, "select view_name from duckdb_views() where schema_name = 'history'")
    ]
    return {
        name: query(
            folder,
            f"select count(*), sum(hash(t)) from (select * {f'exclude ({_TIMES[name]})' if name in _TIMES else ''} from history.{name}) t",
        )
        for name in views
        if name in stored
    }
