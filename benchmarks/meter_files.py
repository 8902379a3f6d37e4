"""Reading made-up long CSV files of 1,000 hourly series: one of a year, and one of three years."""

import os
import sys
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Row, report, run

SERIES = 1000
# All the months of the file, as a backfill asks for them.
READ = """
import sys, transcost
from transcost.inputs.meters.reader import MeterReader
meters = MeterReader(transcost.load_study(sys.argv[1]))
for month in meters.actual_months():
    meters.actual(month)
"""


def write_study(folder: Path, years: int) -> None:
    """The meter file's rows go meter by meter, so each month lies all over it."""
    ids = [f"LOAD{number:04}" for number in range(SERIES)]
    (folder / "study.toml").write_text('name = "Made up"\nmeters.actual = "readings.csv"\n')
    (folder / "buses.csv").write_text("bus_id\nN\nS\n")
    (folder / "branches.csv").write_text("branch_id,from_bus,to_bus,x_pu\nNS,N,S,0.01\n")
    (folder / "users.csv").write_text(
        "user_id,kind,bus_id\nG,generator,N\n" + "".join(f"{i},consumer,S\n" for i in ids)
    )
    hours = pl.datetime_range(datetime(2025, 1, 1), datetime(2025 + years, 1, 1), "1h", closed="left", eager=True)
    stamps, random = hours.dt.strftime("%Y-%m-%d %H:%M").to_frame("timestamp"), np.random.default_rng(1)
    with (folder / "readings.csv").open("wb") as stream:
        for id_ in ids:
            rows = stamps.with_columns(meter_id=pl.lit(id_), value=random.uniform(1, 90, len(hours)).round(3))
            rows.write_csv(stream, include_header=id_ == ids[0])


def rows() -> Iterator[Row]:
    (cpu_seconds, one_gb), (_, three_gb) = _cost(years=1), _cost(years=3)
    case = f"a year's long CSV of {SERIES:,} series: reading every month"
    yield Row(case, f"{cpu_seconds:.1f} s of CPU, {one_gb:.2f} GB", "1 GB", one_gb < 1)
    yield Row("the same with three years in the file", f"{three_gb:.2f} GB", "memory flat", three_gb < 1.15 * one_gb)


def _cost(years: int) -> tuple[float, float]:
    """Seconds of CPU, and GB."""
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch), years)
        before = sum(os.times()[2:4])  # of child processes
        gigabytes = run(sys.executable, "-c", READ, scratch).gigabytes
        return sum(os.times()[2:4]) - before, gigabytes


if __name__ == "__main__":
    report(rows())
