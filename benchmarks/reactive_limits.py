"""AC N-1 with reactive limits on a network file, against none and beside OpenLoadFlow. CPU time, one thread each.

python -m benchmarks.reactive_limits NETWORK_FILE [--only own|peer] [--hours N] [--outages N]
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from statistics import fmean, median

import numpy as np

from benchmarks.file_case import grid_name, made_up_month
from benchmarks.measure import Ratio, Row, by_speed, cpu_seconds, in_turns, report
from benchmarks.open_load_flow import SOLVERS, OpenLoadFlow, Solver
from transcost.common.arrays import Bools, Floats, Ints
from transcost.physics.contingency.analysis import OutageAnalysis
from transcost.physics.contingency.routes import find_routes
from transcost.physics.contingency.tracker import new_tracker
from transcost.physics.hours.job import Hours

TARGET, GOAL = 4, 2
HOURS = 24
# Shunts and set voltages stay the peak's. With a deeper night, some of ACTIVSg2000's intact hours have no solution.
SWING = 0.3
PEER_HOURS, PEER_OUTAGES = 8, 100
LIKE_OURS = Solver("NEWTON_RAPHSON", switches_back=False)
TRIAL_STEP = 3  # the peer's solvers are tried on every third outage of noon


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
        self._solve(self.outages[:8])  # also loads the kernels

    @property
    def size(self) -> str:
        return f"{len(self.outages):,} routes × {len(self.hours.chunk.ts)} hours"

    def solve_s(self) -> float:
        """Per outage and hour."""
        seconds, (self.peak_mw, self.unsolved) = cpu_seconds(lambda: self._solve(self.outages))
        return seconds / self.unsolved.size

    def _solve(self, outages: Ints) -> tuple[Floats, Bools]:
        tracker = new_tracker(outages, np.zeros(len(self.routes)), len(self.hours.grid.branch_ids))
        unsolved = self.analysis.solve(self.hours, tracker)
        return tracker.peak_mw, unsolved


def own_rows(path: Path, hours: int = HOURS, outages: int | None = None) -> Iterator[Row]:
    limited, free = (Day(path, hours, outages, reactive_limits) for reactive_limits in (True, False))
    limited_s, free_s = in_turns(limited.solve_s, free.solve_s)
    ratio = Ratio.of(limited_s, free_s)
    yield Row(
        f"{grid_name(path)}: one AC outage solve with reactive limits, against without ({limited.size})",
        f"{median(limited_s) * 1e6:,.0f} µs against {median(free_s) * 1e6:,.0f} µs: {ratio}; "
        f"{limited.unsolved.sum()} and {free.unsolved.sum()} cases have no solution",
        f"at most {TARGET} times; the goal is {GOAL}",
        ratio.median <= TARGET,
    )


def peer_rows(path: Path, hours: int = PEER_HOURS, outages: int = PEER_OUTAGES) -> Iterator[Row]:
    day = Day(path, hours, outages, reactive_limits=True)
    peer = OpenLoadFlow(day.hours, [day.routes.branches(route) for route in day.outages])
    day.solve_s()
    # A case with no solution takes as long as a tool chooses to try, so its route is left out for both.
    kept = np.all([peer.solves(hour, LIKE_OURS) for hour in range(hours)] & ~day.unsolved, axis=0)
    day.outages, peer.outages = day.outages[kept], list(compress(peer.outages, kept))
    ranked = by_speed(SOLVERS, lambda solver: peer.seconds(hours // 2, solver, TRIAL_STEP))
    solver, peak_mw = next((one, peaks) for one in ranked if (peaks := _their_peaks(day, peer, one)) is not None)
    ours_s, theirs_s = in_turns(day.solve_s, lambda: fmean(peer.seconds(hour, solver) for hour in range(hours)))
    off_mw = np.abs(day.peak_mw - peak_mw)
    yield Row(
        f"{grid_name(path)}: one AC outage solve with reactive limits ({day.size})",
        f"{median(ours_s) * 1e3:.2f} ms; OpenLoadFlow's {solver} {median(theirs_s) * 1e3:.1f} ms: "
        f"{Ratio.of(theirs_s, ours_s)}; 99 % of peaks within {np.quantile(off_mw, 0.99):.2f} MW, "
        f"all within {off_mw.max():.1f} MW",
        "none",
        True,
    )


def _their_peaks(day: Day, peer: OpenLoadFlow, solver: Solver) -> Floats | None:
    peak_mw = np.zeros((len(day.outages), len(day.routes)))
    for hour in range(len(day.hours.chunk.ts)):
        if (flows_mw := peer.flows_mw(hour, solver)) is None:
            return None
        peak_mw = np.maximum(peak_mw, day.routes.sending_mw(flows_mw[..., 0], flows_mw[..., 1]))
    return peak_mw


def rows(path: Path) -> Iterator[Row]:
    yield from own_rows(path)
    yield from peer_rows(path)


def main(arguments: Sequence[str] | None = None) -> None:
    parts = {"own": own_rows, "peer": peer_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, help="such as MATPOWER's case_ACTIVSg2000.m")
    parser.add_argument("--only", choices=parts, help="one of the two rows")
    parser.add_argument("--hours", type=int, help=f"by default {HOURS}, and {PEER_HOURS} beside the peer")
    parser.add_argument("--outages", type=int, help=f"by default all, and {PEER_OUTAGES} beside the peer")
    given = parser.parse_args(arguments)
    sizes = {name: size for name in ("hours", "outages") if (size := getattr(given, name))}
    report(row for name in ([given.only] if given.only else parts) for row in parts[name](given.network, **sizes))


if __name__ == "__main__":
    main()
