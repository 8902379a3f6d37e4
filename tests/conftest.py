import os
import shutil
import socket
import tempfile

import pytest

from flows.server import Server, configure_prefect

# Before anything imports Prefect, so that tests never touch the developer's own server or database.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
PREFECT_HOME = os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="transcost-prefect-")
configure_prefect()


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.create_server(("127.0.0.1", 0)) as listener:
            return listener.getsockname()[1]

    return find


@pytest.fixture(scope="session")
def prefect_url(free_port):
    """One real server for all the tests, which commands find as a user's would."""
    with Server(free_port()) as server, server.connected() as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_API_URL", url)
        yield url
