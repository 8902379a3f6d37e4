"""A month of SimBench's AC N-1 with a made-up outage schedule, against the same month with none.

python -m benchmarks.schedules [--only process|command]
"""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.measure import TRANSCOST, Cost, Ratio, Row, cpu_seconds, in_turns, report, run
from benchmarks.simbench_case import JANUARY, WITH_OUTAGES, load_case
from transcost.common.frames import instants
from transcost.inputs.study.model import Study
from transcost.physics.contingency.analysis import OutageAnalysis
from transcost.physics.contingency.routes import find_routes
from transcost.physics.grid.model import build_grid
from transcost.physics.grid.topology import Topology
from transcost.physics.hours.inputs import MonthInputs
from transcost.physics.hours.job import Job, merged, on_threads

OUTAGES, SHORTEST_H, LONGEST_H = 150, 4, 40
TARGET, GOAL = 1.5, 1.1


def made_up_schedule(study: Study) -> pl.DataFrame:
    """Random branches at random hours of January. One that is already out, or would split the grid, is drawn again."""
    grid, ts, random = build_grid(study), study.calendar.hours(JANUARY), np.random.default_rng(0)
    branch_on, user_on = np.ones((len(ts), len(grid.branch_ids)), bool), np.ones(len(grid.user_ids), bool)
    drawn: list[tuple[int, int, int]] = []
    while len(drawn) < OUTAGES:
        branch, length_h = random.integers(len(grid.branch_ids)), random.integers(SHORTEST_H, LONGEST_H + 1)
        first = random.integers(len(ts) - length_h)
        during = branch_on[first : first + length_h]
        topologies = (Topology(grid, on, user_on).without(branch) for on in np.unique(during, axis=0))
        if during[:, branch].all() and not any(topology.island.any() for topology in topologies):
            during[:, branch] = False
            drawn.append((branch, first, first + length_h))
    branches, starts, ends = np.array(drawn).T
    ids = study.branches["branch_id"].gather(branches)
    return pl.DataFrame({"branch_id": ids, "from": instants(ts[starts]), "until": instants(ts[ends])})


def _row(case: str, measured: str, ratio: Ratio) -> Row:
    return Row(case, f"{measured}: {ratio}", f"at most {TARGET} times; the goal is {GOAL}", ratio.median <= TARGET)


def process_rows() -> Iterator[Row]:
    case = load_case()
    plain, readings = case.study(), case.january_readings()
    scheduled, grid = case.study(outages=made_up_schedule(plain)), build_grid(plain)
    job = Job("", plain.settings, {"outages": OutageAnalysis(find_routes(grid), by_dc=False)})

    def month_s(study: Study) -> float:
        return cpu_seconds(lambda: merged(on_threads(1)(job, MonthInputs(study, grid, readings).chunks())))[0]

    for study in (scheduled, plain):  # loads the kernels
        job(MonthInputs(study, grid, readings).chunks(8)[0])
    with_s, without_s = in_turns(partial(month_s, scheduled), partial(month_s, plain))
    yield _row(
        f"SimBench: a month's load flows and N-1 with {OUTAGES} scheduled outages, against none",
        f"{median(with_s):.1f} s of CPU against {median(without_s):.1f} s",
        Ratio.of(with_s, without_s),
    )


def command_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as study:
        load_case().write(Path(study))
        made_up_schedule(load_case().study()).write_parquet(Path(study, "schedule.parquet"))

        def month(*settings: str) -> Cost:
            warehouse = tempfile.mkdtemp(dir=study)
            return run(TRANSCOST, "run", study, "--month", JANUARY, "--warehouse", warehouse, *WITH_OUTAGES, *settings)

        scheduled, plain = in_turns(partial(month, "--set", "network.outages=schedule.parquet"), month)
    yield _row(
        f"SimBench: a month with N-1 and {OUTAGES} scheduled outages, against none, whole command",
        f"{Cost.of(scheduled)} against {Cost.of(plain)}",
        Ratio.of(scheduled, plain),
    )


def rows() -> Iterator[Row]:
    yield from process_rows()
    yield from command_rows()


if __name__ == "__main__":
    parts = {"process": process_rows, "command": command_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="one of the two rows")
    report(parts.get(parser.parse_args().only, rows)())
