from dataclasses import dataclass

import pytest

from flows.cli import run


@dataclass
class Done:
    status: int
    out: str
    err: str


@pytest.fixture
def transcost(prefect_url, capsys):
    """The command line, in this process, on the shared Prefect server."""

    def call(*arguments, expect=0):
        capsys.readouterr()
        done = Done(run([str(argument) for argument in arguments]), *capsys.readouterr())
        assert done.status == expect, done.err
        assert "Traceback" not in done.err
        return done

    return call
