"""A month of `hybrid`, beside one pandapower `rundcopp` for each hour and outage. One thread each.

python -m benchmarks.hybrid STUDY [--month 2020-07] [--sample 40]
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandapower

from benchmarks.market_case import MarketNet
from benchmarks.measure import Row, fastest, report
from transcost.common.periods import Month
from transcost.inputs.meters.reader import MeterReader
from transcost.physics.grid.model import build_grid
from transcost.physics.hours.inputs import MonthInputs
from transcost.physics.hours.job import Hours, on_threads
from transcost.physics.market.clearing import Market
from transcost.results.billing import Pricer
from transcost.results.loading import load_study
from transcost.tariffs.costs import TrueUp
from transcost.tariffs.hybrid.markets import market_terms

TARGET = 50
SETTINGS = ('tariff.method="hybrid"', "tariff.compare=[]", 'hybrid.horizon="month"')


def rows(path: Path, month: str = "2020-07", sample: int = 40) -> Iterator[Row]:
    study = load_study(path, SETTINGS)
    readings, pricer = MeterReader(study).actual(Month.parse(month)), Pricer(study, on_threads(1))
    # The whole bill: both passes over the markets, and the load flow, tracing and tables too.
    ours = fastest(lambda: pricer.price(readings, {}, TrueUp()), 2)

    chunks, terms = MonthInputs(study, build_grid(study), readings).chunks(), market_terms(study)
    cases = sum(int(chunk.duration_h.sum()) * (1 + int(chunk.schedule.topology.branch_on.sum())) for chunk in chunks)
    rng, seconds, off = np.random.default_rng(0), [], 0.0
    for _ in range(sample + 1):
        chunk = chunks[rng.integers(len(chunks))]
        hours, row = Hours(chunk, study.settings), int(rng.integers(len(chunk.ts)))
        market = Market(terms, hours)
        outage = int(rng.choice(np.flatnonzero(chunk.schedule.topology.ac_on & ~market.factors.outages.splits)))
        case = MarketNet(terms, hours, row, outage)
        start = time.perf_counter()
        try:
            pandapower.rundcopp(case.net)
        except pandapower.OPFNotConverged:
            continue
        seconds.append(time.perf_counter() - start)
        off = max(off, float(np.abs(case.prices() - market.clear(row).price[outage]).max()))
    each = float(np.median(seconds[1:]))  # the first call warms pandapower up
    times = each * cases / ours
    yield Row(
        f"{study.settings.name}: hybrid for {month}, {cases:,} markets",
        f"{ours:.1f} s against {each * cases:,.0f} s ({1000 * each:.0f} ms each): {times:,.0f} times as fast",
        f"{TARGET} times",
        times >= TARGET,
    )
    yield Row(
        f"nodal prices in the {len(seconds)} sampled markets",
        f"within {off:.1g} per MWh",
        "0.01",
        off <= 0.01,
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="a study with offers and ratings")
    parser.add_argument("--month", default="2020-07")
    parser.add_argument("--sample", type=int, default=40, help="how many markets pandapower solves")
    given = parser.parse_args(arguments)
    report(rows(given.study, given.month, given.sample))


if __name__ == "__main__":
    main()
