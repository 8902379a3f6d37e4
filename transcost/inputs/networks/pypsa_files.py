"""Reads a PyPSA network, saved as netCDF or as a folder of CSV files, without PyPSA."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from transcost.common import limits
from transcost.common.arrays import Floats
from transcost.common.problems import InputError, Problem
from transcost.inputs.files.text import read_bytes
from transcost.inputs.networks.values import Row, records

_COMPONENTS = (
    *("buses", "lines", "transformers", "links", "generators", "loads", "storage_units", "stores"),
    *("shunt_impedances", "line_types", "transformer_types"),
)
_SERIES = re.compile(r"p\d*|p_set|q|q0|q_set|v_mag_pu|v_ang")
_TEXTS = ("bus", *(f"bus{port}" for port in range(10)), "type", "carrier", "control", "model", "country")
_EXPORT = "Write it again with PyPSA's export_to_netcdf"


@dataclass(frozen=True, eq=False)
class PypsaNetwork:
    """PyPSA leaves out every column and series that has its default."""

    stamps: pd.DatetimeIndex | None  # None if the snapshots are not times
    hours: Floats  # that each snapshot stands for
    tables: dict[str, dict[str, Row]] = field(default_factory=dict)  # by component and name
    series: dict[tuple[str, str], dict[str, Floats]] = field(default_factory=dict)  # by component, attribute and name

    def rows(self, component: str) -> dict[str, Row]:
        return self.tables.get(component, {})

    def values(self, component: str, attribute: str, name: str, default: float = 0.0) -> Floats:
        """For each snapshot: the series, or else the constant."""
        constant = float(self.tables[component][name].get(attribute, default))
        return self.series.get((component, attribute), {}).get(name, np.full(len(self.hours), constant))


def read_netcdf(content: bytes) -> PypsaNetwork:
    try:
        import h5py
    except ImportError:
        remedy = "Install it from transcost's folder with: pip install '.[formats]'"
        raise InputError(Problem("reading netCDF needs h5py, which is not installed", remedy)) from None
    if not content.startswith(b"\x89HDF"):
        raise InputError(Problem("the file is in netCDF's old version 3", f"{_EXPORT}, with netCDF4 installed"))
    with h5py.File(io.BytesIO(content)) as file:
        # Links and external storage would have other files opened.
        found = {key: file[key] for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)}
        data = {key: each for key, each in found.items() if isinstance(each, h5py.Dataset)}
        data = {key: each for key, each in data.items() if not (each.external or each.is_virtual)}
        if "buses_i" not in data:
            raise InputError(Problem("the file is not a PyPSA network: it has no buses", _EXPORT))
        limits.check_limit(max(each.size for each in data.values()), limits.CELLS, "values", "Save fewer snapshots")

        def column(key: str) -> Any:
            return data[key].asstr()[()] if h5py.check_string_dtype(data[key].dtype) else data[key][()]

        def frame(prefix: str, index: Any) -> pd.DataFrame:
            keys = (key for key in data if key.startswith(f"{prefix}_") and not key.startswith(f"{prefix}_t_"))
            return pd.DataFrame({key[len(prefix) + 1 :]: column(key) for key in keys if data[key].ndim == 1}, index)

        snapshots = frame("snapshots", None)
        clock = next((key for key in ("snapshots_snapshot", "snapshots_timestep", "snapshots") if key in data), None)
        stamps = _stamps(column(clock), data[clock].attrs.get("units", b"")) if clock else None
        network = _network(stamps, snapshots, data[clock].size if clock else 1)
        for component in (component for component in _COMPONENTS if f"{component}_i" in data):
            _add_table(network, component, frame(component, column(f"{component}_i")))
            for key in data:
                if _SERIES.fullmatch(attribute := key.removeprefix(f"{component}_t_")):
                    _add_series(network, component, attribute, pd.DataFrame(column(key), None, column(f"{key}_i")))
    return network


def _stamps(values: Any, units: bytes | str) -> pd.DatetimeIndex | None:
    since = re.fullmatch(r"(\w+) since (.+)", units.decode() if isinstance(units, bytes) else units)
    return pd.Timestamp(since[2]) + pd.to_timedelta(values, since[1]) if since else None


def read_csv_folder(folder: Path) -> PypsaNetwork:
    def frame(path: Path) -> pd.DataFrame:
        content = io.BytesIO(read_bytes(path, path.name, limits.METER_BYTES))
        cells = pd.read_csv(content, dtype=str, keep_default_na=False)
        return cells.set_index(cells.columns[0])

    path = folder / "snapshots.csv"
    snapshots = frame(path) if path.exists() else pd.DataFrame(index=["now"])
    times = next((snapshots[name] for name in ("snapshot", "timestep") if name in snapshots), snapshots.index)
    is_timed = all(re.match(r"\d{4}-\d\d-\d\d", time) for time in times)
    stamps = pd.DatetimeIndex(pd.to_datetime(list(times), format="ISO8601", utc=True)) if is_timed else None
    network = _network(stamps, snapshots, len(snapshots))
    for component in (component for component in _COMPONENTS if (folder / f"{component}.csv").exists()):
        _add_table(network, component, frame(folder / f"{component}.csv"))
        for path in sorted(folder.glob(f"{component}-*.csv")):
            if _SERIES.fullmatch(attribute := path.stem.removeprefix(f"{component}-")):
                _add_series(network, component, attribute, frame(path))
    return network


def _network(stamps: pd.DatetimeIndex | None, snapshots: pd.DataFrame, count: int) -> PypsaNetwork:
    if "period" in snapshots and snapshots["period"].nunique() > 1:
        raise InputError(Problem("the network has several investment periods", "Export one period's network"))
    weights = next((snapshots[name] for name in ("generators", "weightings") if name in snapshots), None)
    return PypsaNetwork(stamps, np.ones(count) if weights is None else weights.to_numpy(float))


def _add_table(network: PypsaNetwork, component: str, frame: pd.DataFrame) -> None:
    if frame.index.has_duplicates:
        cause = f"{component} has {frame.index[frame.index.duplicated()][0]} more than once"
        raise InputError(Problem(cause, "Give each its own name"))
    network.tables[component] = {
        str(name): {key: cell for key, value in row.items() if (cell := _cell(key, value)) is not None}
        for name, row in records(frame)
    }


def _cell(column: str, value: Any) -> Any:
    if value == "" or value != value:
        return None
    if column in _TEXTS:
        return str(value)
    try:
        return float({"True": 1, "False": 0}.get(value, value))
    except ValueError:
        return value


def _add_series(network: PypsaNetwork, component: str, attribute: str, frame: pd.DataFrame) -> None:
    if len(frame) != len(network.hours):
        cause = f"{component}-{attribute} has {len(frame):,} rows for {len(network.hours):,} snapshots"
        raise InputError(Problem(cause, "Export the whole network again"))
    values = frame.replace("", "nan").to_numpy(float)
    network.series[component, attribute] = {str(name): values[:, at] for at, name in enumerate(frame.columns)}
