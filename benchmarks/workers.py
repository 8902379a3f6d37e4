"""What a second worker gains in a whole command."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measure import TRANSCOST, Cost, Row, run
from benchmarks.scale import WITH_OUTAGES
from benchmarks.simbench_case import YEAR, load_case

RUNS, TARGET, MOST_GIGABYTES = 3, 1.6, 3


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch)
        load_case().write(study)

        def backfill(workers: int) -> Cost:
            shutil.rmtree(study / "warehouse", ignore_errors=True)
            return run(TRANSCOST, "backfill", study, "--year", YEAR, "--workers", workers, *WITH_OUTAGES)

        # Unmeasured, so that no run compiles a kernel.
        run(TRANSCOST, "run", study, "--month", f"{YEAR}-01", *WITH_OUTAGES)
        # In turns, so that the machine's drift weighs on both alike.
        pairs = [(backfill(1), backfill(2)) for _ in range(RUNS)]
    ratios = [one.seconds / two.seconds for one, two in pairs]
    one, two = (
        Cost(median(cost.seconds for cost in costs), max(cost.gigabytes for cost in costs))
        for costs in zip(*pairs, strict=True)
    )
    yield Row(
        "SimBench: rates and 12 months with hourly AC N-1, whole command, two workers against one",
        f"{two} against {one}: {median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f})",
        f"{TARGET} times, {MOST_GIGABYTES} GB",
        median(ratios) >= TARGET and two.gigabytes < MOST_GIGABYTES,
    )
