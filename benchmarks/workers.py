"""What a second worker gains in a whole command."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measure import TRANSCOST, Cost, Ratio, Row, in_turns, run
from benchmarks.simbench_case import WITH_OUTAGES, YEAR, load_case

TARGET, MOST_GIGABYTES = 1.6, 3


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch)
        load_case().write(study)

        def backfill(workers: int) -> Cost:
            shutil.rmtree(study / "warehouse", ignore_errors=True)
            return run(TRANSCOST, "backfill", study, "--year", YEAR, "--workers", workers, *WITH_OUTAGES)

        # Unmeasured, so that no run compiles a kernel.
        run(TRANSCOST, "run", study, "--month", f"{YEAR}-01", *WITH_OUTAGES)
        one, two = in_turns(partial(backfill, 1), partial(backfill, 2))
    ratio = Ratio.of(one, two)
    yield Row(
        "SimBench: rates and 12 months with hourly AC N-1, whole command, two workers against one",
        f"{Cost.of(two)} against {Cost.of(one)}: {ratio}",
        f"{TARGET} times, {MOST_GIGABYTES} GB",
        ratio.median >= TARGET and Cost.of(two).gigabytes < MOST_GIGABYTES,
    )
