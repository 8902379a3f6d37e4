"""What does not depend on the grid: start-up, Prefect, and a warehouse that grows."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from benchmarks.measure import TRANSCOST, Cost, Row, quick, run
from flows.server import configure_prefect
from tests.grids import write_metered_study
from transcost.results.demo.examples import EXAMPLES

EMPTY_FLOW = "from prefect import flow\n@flow\ndef empty(): pass\nempty()"
BY_CUSTOMER = "select customer, sum(amount) from charges where invoiced group by all"
YEARS = range(2015, 2025)


def decade_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        one, ten = (
            write_metered_study(Path(scratch, "one"), YEARS[:1]),
            write_metered_study(Path(scratch, "ten"), YEARS),
        )
        singles, years = [], []
        # In turns, so that the machine's drift and Prefect's growing database weigh on both alike.
        for year in YEARS:
            if year % 2:
                singles.append(run(TRANSCOST, "backfill", one, "--year", YEARS[0], "--warehouse", one / str(year)))
            years.append(run(TRANSCOST, "backfill", ten, "--year", year))
    single = Cost(fmean(cost.seconds for cost in singles), max(cost.gigabytes for cost in singles))
    seconds, gigabytes = sum(year.seconds for year in years), max(year.gigabytes for year in years)
    yield Row(
        "four buses: ten years' backfills into one warehouse, against one year's",
        f"{seconds:.0f} s, {gigabytes:.2f} GB against {single}: {seconds / single.seconds:.1f} times",
        "11 times, memory flat",
        seconds <= 11 * single.seconds and gigabytes <= 1.15 * single.gigabytes,
    )


def start_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        run(TRANSCOST, "demo", scratch)
        imports_s = quick(sys.executable, "-c", "import duckdb, polars")
        for name, command in (("--help", ["--help"]), ("sql", ["sql", scratch, BY_CUSTOMER])):
            ours_s = quick(TRANSCOST, *command)
            yield Row(
                f"`transcost {name}`" + (", the demo's year by customer" if name == "sql" else ""),
                f"{ours_s:.2f} s; `import duckdb, polars` {imports_s:.2f} s: {ours_s / imports_s:.1f} times",
                "at most 3 times",
                ours_s <= 3 * imports_s,
            )
        configure_prefect()
        os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "120")
        empty_s = quick(sys.executable, "-c", EMPTY_FLOW, repeats=3)
        bill = (
            TRANSCOST,
            "run",
            EXAMPLES / "four-bus",
            "--month",
            "2026-01",
            "--warehouse",
            Path(scratch, "four-bus"),
        )
        ours_s = quick(*bill, "--force", repeats=3)
    yield Row(
        "a second `transcost run --force` of the four-bus study",
        f"{ours_s:.1f} s; an empty Prefect flow {empty_s:.1f} s: {ours_s / empty_s:.2f} times",
        "at most 1.3 times",
        ours_s <= 1.3 * empty_s,
    )
