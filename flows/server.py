"""Prefect's own server as a child process, for when none is configured.

Prefect would start one by itself, but only after its slow import, with its log on our terminal, and
outliving us if we are killed. This one starts while the inputs load, and ends when its input closes.
"""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from transcost.common.problems import TranscostError

READY = "ready"
STOP_SECONDS = 10
_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    # Failures reach the user as our own messages; Prefect's log still goes to its server.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
}
# By default it writes each event by itself, which takes as long as the billing of a small grid.
_SERVER_DEFAULTS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}


def configure_prefect() -> None:
    """Before Prefect is imported. What the user has set stays."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


class Server:
    """With `port` it is a full server, with the scheduler and the UI; without, an ephemeral one on any port."""

    def __init__(self, port: int | None = None) -> None:
        configure_prefect()
        self._process: subprocess.Popen[str] | None = None
        if not os.environ.get("PREFECT_API_URL"):
            self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115 - closed on exit
            # -P keeps a `flows` folder in the working directory from shadowing ours.
            command = [
                sys.executable,
                "-P",
                "-m",
                "flows.server_process",
                *([] if port is None else [str(port)]),
            ]
            pipe = subprocess.PIPE
            # The UI finds the API by the port setting.
            env = {**_SERVER_DEFAULTS, **os.environ, **({"PREFECT_SERVER_API_PORT": str(port)} if port else {})}
            self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=self._log, text=True, env=env, start_new_session=True
            )

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            try:
                self._process.communicate(timeout=STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.communicate()
            self._log.close()

    @contextmanager
    def connected(self) -> Iterator[str]:
        """Points Prefect at the server once it is up, and gives its address."""
        import httpx
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker
        from prefect.settings import (
            PREFECT_API_URL,
            get_current_settings,
            temporary_settings,
        )

        url = get_current_settings().api.url or self._own_url()
        _check_reachable(url)
        with temporary_settings({PREFECT_API_URL: url}):
            try:
                yield url
            except httpx.HTTPError as error:
                reason = str(error).partition("\n")[0]
                raise TranscostError(
                    f"The Prefect server at {url} failed: {reason}. Finished months are stored; run again."
                ) from None
            finally:
                for worker in (EventsWorker, APILogWorker):
                    worker.drain_all(timeout=STOP_SECONDS)

    def _own_url(self) -> str:
        assert self._process and self._process.stdout
        state, _, url = self._process.stdout.readline().strip().partition(" ")
        if state != READY:
            self._log.seek(0)
            last = self._log.read().strip().rpartition("\n")[2]
            raise TranscostError(
                f"Prefect's embedded server did not start: {last}\n"
                "If its database is damaged or from another version, set PREFECT_HOME to an empty folder."
            )
        return url


def _check_reachable(url: str) -> None:
    """Prefect's client would retry for a minute, and then show a traceback."""
    from urllib.parse import urlsplit
    from urllib.request import getproxies

    try:
        address = urlsplit(url)
        if not getproxies():
            socket.create_connection(
                (address.hostname, address.port or (443 if address.scheme == "https" else 80)), 10
            ).close()
    except (OSError, ValueError) as error:
        raise TranscostError(
            f"No Prefect server answers at {url}: {error}. Start it, or unset PREFECT_API_URL to use the embedded one."
        ) from None
