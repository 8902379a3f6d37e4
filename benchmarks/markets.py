"""An hour's markets on SimBench with made-up offers, beside HiGHS. CPU time, one thread each, in turns.

python -m benchmarks.markets
"""

from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

from benchmarks.highs_market import HighsMarket
from benchmarks.hybrid import hour_seconds
from benchmarks.measure import Ratio, Row, cpu_seconds, in_turns, report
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
    market, books = Market(terms, hours), {row: HighsMarket(terms, hours, row).bids for row in HOURS}
    market.clear(0)  # loads the kernels
    their_costs, our_costs, at_limit = {}, {}, {}

    def theirs(row: int) -> float:
        seconds, their_costs[row] = cpu_seconds(HighsMarket(terms, hours, row).clear)
        return seconds

    def ours(row: int) -> float:
        seconds, cleared = cpu_seconds(lambda: market.clear(row))
        our_costs[row] = (cleared.taken_mw * books[row].price).sum(axis=1)
        at_limit[row] = int((np.abs(cleared.flow_mw[INTACT]) > terms.rating_mw).sum())
        return seconds

    runs = np.array(in_turns(*(partial(side, row) for row in HOURS for side in (theirs, ours))))
    theirs_s, ours_s = runs[::2].mean(axis=0), runs[1::2].mean(axis=0)
    ratio, most_off = Ratio.of(theirs_s, ours_s), np.abs([our_costs[row] / their_costs[row] - 1 for row in HOURS]).max()
    yield Row(
        f"SimBench with offers: an hour's {len(our_costs[0]):,} markets, "
        f"{min(at_limit.values())} to {max(at_limit.values())} full branches",
        f"{median(ours_s) * 1e3:.1f} ms; HiGHS's warm dual simplex {median(theirs_s):.2f} s: {ratio}; "
        f"costs within {most_off:.0e} of its",
        f"{TARGET} times; the goal is {GOAL}",
        ratio.median >= TARGET and most_off <= SAME_COST,
    )
    seconds = hour_seconds(study, inputs.chunks(24)[0])
    yield Row(
        "the same: an hour of `hybrid`, with its shares",
        f"{seconds * 1e3:.0f} ms, which makes {seconds * 8784 / 60:.0f} minutes a year on one core",
        "less than HiGHS's markets alone",
        seconds < median(theirs_s),
    )


if __name__ == "__main__":
    report(rows())
