"""AC N-1 beside lightsim2grid: the same grid with one slack, outages, hours and tolerance, on one thread each.

Our time includes the factorisation, the flows and finding their peaks.
"""

from collections.abc import Iterator
from functools import cache, partial
from statistics import median

import numpy as np

from benchmarks import lightsim
from benchmarks.measure import Ratio, Row, by_speed, in_turns, report, wall_seconds
from benchmarks.simbench_case import load_case
from transcost.common.arrays import Floats
from transcost.physics.contingency.analysis import OutageAnalysis
from transcost.physics.contingency.routes import find_routes
from transcost.physics.contingency.tracker import new_tracker
from transcost.physics.hours.job import Hours, Job, merged, on_threads

HOURS = 48


class Comparison:
    """Both tools, set up and run once unmeasured. The peer has its fastest solver that solves every case."""

    def __init__(self) -> None:
        case = lightsim.single_slack()
        study = case.study()
        self.hours = hours = Hours(case.january(study).chunks(HOURS)[0], study.settings)
        self.routes = routes = find_routes(hours.grid)
        outages = np.flatnonzero(~routes.splitting(hours.chunk.schedule.topology))
        self.lost = [routes.branches(route) for route in outages]
        self.analysis = OutageAnalysis(routes, by_dc=False)
        tracker = new_tracker(outages, np.zeros(len(routes)), len(hours.grid.branch_ids))
        assert not self.analysis.solve(hours, tracker).any()
        ranked = by_speed(lightsim.SOLVERS, lambda solver: lightsim.outages(solver, 0, self.lost)[0])
        self.solver, peak_mw = next((one, peaks) for one in ranked if (peaks := self._their_peaks(one)) is not None)
        self.off_mw = np.abs(tracker.peak_mw - peak_mw).max()  # in any route's peak under any outage

    def ours_s(self) -> float:
        """Per outage and hour, like `theirs_s`."""
        return wall_seconds(lambda: self.analysis(self.hours)) / HOURS / len(self.lost)

    def theirs_s(self) -> float:
        return sum(lightsim.outages(self.solver, hour, self.lost)[0] for hour in range(HOURS)) / HOURS / len(self.lost)

    def _their_peaks(self, solver: lightsim.Solver) -> Floats | None:
        peak_mw = np.zeros((len(self.lost), len(self.routes)))
        for hour in range(HOURS):
            if (flows_mw := lightsim.outages(solver, hour, self.lost)[1]) is None:
                return None
            peak_mw = np.maximum(peak_mw, self.routes.sending_mw(flows_mw[..., 0], flows_mw[..., 1]))
        return peak_mw


compare = cache(Comparison)


def rows() -> Iterator[Row]:
    both = compare()
    ours_s, theirs_s = in_turns(both.ours_s, both.theirs_s)
    ratio = Ratio.of(theirs_s, ours_s)
    yield Row(
        f"SimBench: one AC outage solve in the kernel ({len(both.lost)} routes × {HOURS} hours)",
        f"{median(ours_s) * 1e6:.1f} µs; lightsim2grid's {both.solver} {median(theirs_s) * 1e6:.0f} µs: "
        f"{ratio}; peaks within {both.off_mw:.4f} MW",
        "3 times; the goal is 10",
        ratio.median >= 3 and both.off_mw < 0.01,
    )
    case = load_case()
    study = case.study()
    inputs = case.january(study)
    job = Job("", study.settings, {"outages": OutageAnalysis(find_routes(inputs.grid), by_dc=False)})

    def month_s(workers: int) -> float:
        return wall_seconds(lambda: merged(on_threads(workers)(job, inputs.chunks())))

    one_s, two_s = in_turns(partial(month_s, 1), partial(month_s, 2))
    ratio = Ratio.of(one_s, two_s)
    yield Row(
        "SimBench: a month's load flows and N-1, two workers against one",
        f"{median(two_s):.2f} s against {median(one_s):.2f} s: {ratio}",
        "1.7 times",
        ratio.median >= 1.7,
    )


if __name__ == "__main__":
    report(rows())
