"""An hour's markets on SimBench with made-up offers, beside HiGHS. CPU time, one thread each, in turns.

python -m benchmarks.markets
"""

from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.highs_market import HighsMarket
from benchmarks.hybrid import hour_seconds
from benchmarks.measure import RUNS, Row, cpu_seconds, report
from benchmarks.simbench_case import load_case
from transcost.physics.hours.job import Hours
from transcost.physics.market.clearing import Market
from transcost.physics.market.model import INTACT
from transcost.tariffs.hybrid.markets import market_terms

TARGET, GOAL = 20, 100
HOURS = 0, 248, 496  # of January: ten days and eight hours apart
SAME_COST = 1e-7


def rows() -> Iterator[Row]:
    case = load_case()
    study = case.study(offers=True)
    inputs, terms = case.january(study), market_terms(study)
    hours = Hours(inputs.chunks(744)[0], study.settings)
    market, runs, off, at_limit = Market(terms, hours), [], [], []
    market.clear(0)  # loads the kernels
    for _ in range(RUNS):
        ours_s = theirs_s = 0.0
        for row in HOURS:
            peer = HighsMarket(terms, hours, row)
            seconds, costs = cpu_seconds(peer.clear)
            theirs_s += seconds / len(HOURS)
            seconds, cleared = cpu_seconds(lambda row=row: market.clear(row))
            ours_s += seconds / len(HOURS)
            off.append(np.abs((cleared.taken_mw * peer.bids.price).sum(axis=1) / costs - 1))
            at_limit.append(int((np.abs(cleared.flow_mw[INTACT]) > terms.rating_mw).sum()))
        runs.append((theirs_s / ours_s, ours_s, theirs_s))
    (times, ours_s, theirs_s), most_off = median(runs), float(np.max(off))
    yield Row(
        f"SimBench with offers: an hour's {len(costs):,} markets, {min(at_limit)} to {max(at_limit)} full branches",
        f"{ours_s * 1e3:.1f} ms; HiGHS's warm dual simplex {theirs_s:.2f} s: {times:.0f} times "
        f"({min(runs)[0]:.0f} to {max(runs)[0]:.0f}); costs within {most_off:.0e} of its",
        f"{TARGET} times; the goal is {GOAL}",
        times >= TARGET and most_off <= SAME_COST,
    )
    seconds = hour_seconds(study, inputs.chunks(24)[0])
    yield Row(
        "the same: an hour of `hybrid`, with its shares",
        f"{seconds * 1e3:.0f} ms, which makes {seconds * 8784 / 60:.0f} minutes a year on one core",
        "less than HiGHS's markets alone",
        seconds < theirs_s,
    )


if __name__ == "__main__":
    report(rows())
