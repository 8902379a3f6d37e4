"""Today's public interface, as one line for each name. `python -m tests.commands.interface` prints it."""

import inspect
import tempfile
from importlib import import_module
from pathlib import Path

import transcost
from flows.cli import app
from flows.request import Request
from tests.helpers import DATA, query, store_month
from transcost.inputs.columns import TABLES
from transcost.inputs.study.settings_file import known_settings
from transcost.tariffs.registry import FullSettings

FLOWS = ("billing:set_rates", "billing:bill_month", "billing:backfill_year", "schedule:monthly_bill")


def _parameters(label, function):
    """A parameter that a caller can give by position keeps that position."""
    yield label
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        yield f"{label} {name}" + ("" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}")


def python_names():
    for name in transcost.__all__:
        value = getattr(transcost, name)
        if inspect.isfunction(value) or name == "Problem":
            yield from _parameters(f"python {name}", value)
        else:
            members = {*vars(value), *getattr(value, "__annotations__", ())}
            yield f"python {name}"
            yield from (f"python {name}.{member}" for member in members if not member.startswith("_"))
    yield from (f"bill {table}" for table in transcost.Bill({}))


def flow_names():
    for entry_point in FLOWS:
        module, name = entry_point.split(":")
        flow = getattr(import_module(f"flows.{module}"), name)
        yield from _parameters(f"flow flows.{entry_point} {flow.name}", flow.fn)
    yield from (f"flow request.{field}" for field in Request.model_fields)


def command_names():
    for command in (name for name in app if not name.startswith("-")):
        yield f"command {command}"
        positional = inspect.signature(app[command].default_command).parameters.values()
        yield from (
            f"command {command} {p.name} at {n}" for n, p in enumerate(positional) if p.kind is p.POSITIONAL_ONLY
        )
        for argument in app[command].assemble_argument_collection(default_parameter=app.default_parameter):
            yield from (f"command {command} {name}" for name in argument.names if "*" not in name)


def study_names():
    yield from (f"setting {'.'.join(key)}" for key in known_settings(FullSettings))
    yield from (f"column {table.name}.{column.name}" for table in TABLES for column in table.columns)


def view_names():
    with tempfile.TemporaryDirectory() as folder:
        store_month(transcost.load_study(DATA / "four-bus"), Path(folder))
        columns = "select table_schema, table_name, column_name from information_schema.columns"
        return [f"view {'.'.join(row)}" for row in query(Path(folder), columns)]


def interface():
    return sorted({*python_names(), *flow_names(), *command_names(), *study_names(), *view_names()})


if __name__ == "__main__":
    print(*interface(), sep="\n")
