"""AC N-1 with reactive limits on a network file, against none and beside OpenLoadFlow. CPU time, one thread each.

python -m benchmarks.reactive_limits NETWORK_FILE [--hours 24] [--outages N] [--only own|peer]
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.file_case import made_up_month
from benchmarks.measure import Ratio, Row, cpu_seconds, in_turns, report
from benchmarks.open_load_flow import OpenLoadFlow
from transcost.common.arrays import Floats, Ints
from transcost.physics.contingency.analysis import OutageAnalysis
from transcost.physics.contingency.routes import find_routes
from transcost.physics.contingency.tracker import new_tracker
from transcost.physics.hours.job import Hours

TARGET, GOAL = 4, 2
HOURS = 24
# Shunts and set voltages stay the peak's. With a deeper night, some of ACTIVSg2000's intact hours have no solution.
SWING = 0.3
PEER_HOURS, PEER_OUTAGES = 8, 100


class Day:
    """Hours spread through a day, with their intact load flows solved, and outages spread through the routes."""

    def __init__(self, path: Path, hours: int, outages: int | None, reactive_limits: bool) -> None:
        inputs = made_up_month(path, hours, SWING, reactive_limits)
        self.hours = Hours(inputs.chunks(hours)[0], inputs.study.settings)
        self.routes = find_routes(inputs.grid)
        self.analysis = OutageAnalysis(self.routes, by_dc=False)
        every = np.flatnonzero(~self.routes.splitting(self.hours.chunk.schedule.topology))
        count = min(outages or len(every), len(every))
        self.outages = every[np.arange(count) * len(every) // count]
        self.solves, self.size = count * hours, f"{count:,} routes × {hours} hours"
        self._solve(self.outages[:8])  # also loads the kernels

    def solve_s(self) -> float:
        """Per outage and hour."""
        seconds, (self.peak_mw, self.unsolved) = cpu_seconds(lambda: self._solve(self.outages))
        return seconds / self.solves

    def _solve(self, outages: Ints) -> tuple[Floats, int]:
        tracker = new_tracker(outages, np.zeros(len(self.routes)), len(self.hours.grid.branch_ids))
        unsolved = self.analysis.solve(self.hours, tracker)
        return tracker.peak_mw, int(unsolved.sum())


def own_rows(path: Path, hours: int = HOURS, outages: int | None = None) -> Iterator[Row]:
    limited, free = (Day(path, hours, outages, reactive_limits) for reactive_limits in (True, False))
    limited_s, free_s = in_turns(limited.solve_s, free.solve_s)
    ratio = Ratio.of(limited_s, free_s)
    yield Row(
        f"{path.stem}: one AC outage solve with reactive limits, against without ({limited.size})",
        f"{median(limited_s) * 1e6:,.0f} µs against {median(free_s) * 1e6:,.0f} µs: {ratio}; "
        f"{limited.unsolved} and {free.unsolved} cases have no solution",
        f"at most {TARGET} times; the goal is {GOAL}",
        ratio.median <= TARGET,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, help="such as MATPOWER's case_ACTIVSg2000.m")
    parser.add_argument("--hours", type=int, default=HOURS)
    parser.add_argument("--outages", type=int, help="a sample of this many; by default, all")
    given = parser.parse_args()
    report(own_rows(given.network, given.hours, given.outages))
