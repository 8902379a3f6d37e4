"""The network file's own solution, which `init` keeps beside the tables for `check` and as a load flow's start."""

import io
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from transcost.common import limits
from transcost.common.problems import InputError, Problem
from transcost.inputs.files.text import read_bytes, to_utf8
from transcost.inputs.networks.read import read_network
from transcost.inputs.networks.tables import NetworkTables, StoredState
from transcost.inputs.study.model import Study

STATE_FILE = "stored-state.csv"

_NUMBERS = ("v_pu", "angle_deg", "p_from_mw", "p_to_mw")
_SCHEMA = pl.Schema({"kind": pl.String(), "id": pl.String(), **dict.fromkeys(_NUMBERS, pl.Float64())})


@dataclass(frozen=True, eq=False)
class Reference:
    """A stored state, and the branches and users that its file had. Those added later are no part of it."""

    state: StoredState
    branch_ids: list[str]
    user_ids: list[str]

    @classmethod
    def of(cls, network: NetworkTables) -> "Reference":
        return cls(network.state, network.branches["branch_id"].to_list(), network.users["user_id"].to_list())


def state_frame(network: NetworkTables) -> pl.DataFrame:
    state, blank = network.state, (None, None)
    rows = [
        *(("bus", id_, *voltage, *blank) for id_, voltage in state.voltages.items()),
        *(("branch", id_, *blank, *state.flows.get(id_, blank)) for id_ in network.branches["branch_id"]),
        *(("user", id_, *blank, *blank) for id_ in network.users["user_id"]),
    ]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def reference_of(study: Study) -> Reference | None:
    if file := study.settings.network.file:
        return Reference.of(read_network(study.folder / file, study.settings.network.base_mva))
    return _read(study.folder)


def stored_voltages(folder: Path) -> dict[str, tuple[float, float]]:
    """They only help a load flow to start, so a damaged file is left for `check` to report."""
    try:
        reference = _read(folder)
    except InputError:
        return {}
    return reference.state.voltages if reference else {}


def _read(folder: Path) -> Reference | None:
    if not (folder / STATE_FILE).exists():
        return None
    data, _ = to_utf8(read_bytes(folder / STATE_FILE, STATE_FILE, limits.TABLE_BYTES), STATE_FILE, "cp1252")
    try:
        rows = pl.read_csv(io.BytesIO(data), infer_schema=False).select(_SCHEMA.names()).cast(_SCHEMA)
    except pl.exceptions.PolarsError:
        cause = "the file is no longer as init wrote it"
        raise InputError(Problem(cause, "Restore it, or delete it", STATE_FILE)) from None
    rows = rows.with_columns(pl.col("id").str.replace(r"^'([=+\-@#])", "$1"), pl.col(*_NUMBERS).fill_nan(None))

    def pairs(kind: str, *columns: str) -> dict[str, tuple[float, float]]:
        return {id_: (a, b) for id_, a, b in rows.filter(kind=kind).select("id", *columns).drop_nulls().iter_rows()}

    state = StoredState(pairs("bus", *_NUMBERS[:2]), pairs("branch", *_NUMBERS[2:]))
    return Reference(state, *(rows.filter(kind=kind)["id"].to_list() for kind in ("branch", "user")))
