"""A study of given flows beside InfraFair 1.3.2, which is run on the same data written in its own format."""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd
import polars as pl

from benchmarks.measure import TRANSCOST, Cost, Ratio, Row, fastest, in_turns, run

# Its results by user, by country and aggregated, without the intermediate ones.
CONTROLS = {
    "Nodal Aggregation": 0,
    "Demand Cost Responsibility (%)": 50,
    "Generation Cost Responsibility (%)": 50,
    "Demand Socialized Cost Responsibility (%)": 50,
    "Generation Socialized Cost Responsibility (%)": 50,
    "Asset Types": "Line:1",
    "Number of Snapshots": 1,
    "Snapshots Weights": "Equal",
    "Voltage Threshold (kV)": 0,
    "Cost Allocation Option": 1,
    "Utilization Threshold (%)": 0,
    "Snapshots Results": 0,
    "Agent Results": 1,
    "Country Results": 1,
    "SO Results": 0,
    "Aggregated Results": 1,
    "Intermediary Results": 0,
    "Cost of Unused Capacity": 0,
}


def _write_case(study: Any, folder: Path) -> None:
    def power(kind: str) -> pl.Expr:
        at_bus = study.users.filter(kind=kind).group_by("bus_id").agg(pl.sum("p_mw"))
        return pl.col("bus_id").replace_strict(at_bus["bus_id"], at_bus["p_mw"], default=0.0)

    nodes = study.buses.select(
        Node=pl.col("bus_id").cast(int),
        Country="zone",
        **{"Generation sn1": power("generator"), "Demand sn1": power("consumer")},
    )
    lines = study.branches.with_columns(Line=pl.format("{}-{}", "from_bus", "to_bus"))
    lines = lines.with_columns(ID=pl.int_range(1, pl.len() + 1).over("Line"), Capacity=pl.col("flow_mw").abs() + 1)
    sheets = {
        "Network": nodes,
        "Flows": lines.select("Line", "ID", pl.col("flow_mw").alias("Flow sn1")),
        "Assets attributes": lines.select("Line", "ID", "Capacity", Cost="annuity"),
    }
    with pd.ExcelWriter(folder / "case.xlsx") as workbook:
        for name, table in sheets.items():
            table.to_pandas().to_excel(workbook, sheet_name=name)
    pd.DataFrame(CONTROLS.items(), columns=["Inputs", "Value"]).to_excel(folder / "controls.xlsx")


def _run_infrafair(folder: Path) -> None:
    """Also notes how long its tracing takes: from building its matrices until it first groups their result."""
    warnings.simplefilter("ignore")
    module, first_call = import_module("InfraFair.InfraFair"), dict[str, float]()

    def noting(name: str) -> Any:
        function = getattr(module, name)
        return lambda *args, **named: first_call.setdefault(name, time.perf_counter()) and function(*args, **named)

    start, end = "get_input_matrices", "get_contribution_per_asset"
    for name in (start, end):
        setattr(module, name, noting(name))
    module.InfraFair_run(str(folder), "case", "controls")
    (folder / "tracing_seconds").write_text(str(first_call[end] - first_call[start]))


def rows(path: Path) -> Iterator[Row]:
    from transcost import load_study
    from transcost.common.periods import Month
    from transcost.inputs.meters.readings import MonthReadings
    from transcost.physics.grid.model import build_grid
    from transcost.physics.hours import summaries
    from transcost.physics.hours.inputs import MonthInputs
    from transcost.physics.hours.job import Hours

    study = load_study(path)
    (chunk,) = MonthInputs(study, build_grid(study), MonthReadings(Month(2026, 1))).chunks()
    with tempfile.TemporaryDirectory() as scratch:
        _write_case(study, Path(scratch))
        our_runs, our_tracing_s, their_runs, their_tracing_s = in_turns(
            lambda: run(TRANSCOST, "run", path, "--month", "2026-01", "--warehouse", tempfile.mkdtemp(dir=scratch)),
            lambda: fastest(lambda: summaries.usage(Hours(chunk, study.settings)), 10),
            lambda: run(sys.executable, "-m", "benchmarks.infrafair", scratch),
            lambda: float(Path(scratch, "tracing_seconds").read_text()),  # of the run just before
        )
    ours, ratio = Cost.of(our_runs), Ratio.of(their_runs, our_runs)
    name = f"Europe, {study.buses.height:,} buses of given flows"
    yield Row(
        f"{name}: whole command",
        f"{ours}; InfraFair {Cost.of(their_runs)}: {ratio}",
        "8 times, 1 GB",
        ratio.median >= 8 and ours.gigabytes < 1,
    )
    ratio = Ratio.of(their_tracing_s, our_tracing_s)
    yield Row(
        f"{name}: both tracings",
        f"{median(our_tracing_s) * 1e3:.1f} ms; InfraFair's {median(their_tracing_s):.0f} s: {ratio}",
        "1,000 times",
        ratio.median >= 1000,
    )


if __name__ == "__main__":
    _run_infrafair(Path(sys.argv[1]))
