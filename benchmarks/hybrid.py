"""What an hour of `hybrid` takes on a network file with offers and ratings. CPU time on one thread.

python -m benchmarks.hybrid NETWORK_FILE [--hours 24]
"""

import argparse
import resource
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.file_case import grid_name, made_up_month
from benchmarks.measure import RUNS, Row, cpu_seconds, report
from transcost.inputs.study.model import Study
from transcost.physics.hours.inputs import Chunk
from transcost.physics.hours.job import Analysis, Found, Hours
from transcost.tariffs.hybrid.capacity import SplitCapacity
from transcost.tariffs.hybrid.markets import market_terms
from transcost.tariffs.hybrid.survey import SurveyMarkets


def _with_new_factors(analysis: Analysis[Found], hours: Hours) -> Found:
    """On a new thread, since each keeps its latest distribution factors."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(analysis, hours).result()


def hour_seconds(study: Study, chunk: Chunk) -> float:
    """Both passes over the chunk, each building its distribution factors, per hour. The median of RUNS."""
    terms, ones = market_terms(study), np.ones(study.branches.height)

    def passes() -> None:
        hours, markets = Hours(chunk, study.settings), SurveyMarkets(terms, ones)
        survey = _with_new_factors(markets, hours)
        valid_mw = np.fmin(terms.rating_mw, 1.1 * survey.largest.mw)
        split = SplitCapacity(markets, survey.hours, valid_mw, np.nan_to_num(valid_mw / terms.rating_mw))
        _with_new_factors(split, hours)

    return median(cpu_seconds(passes)[0] for _ in range(RUNS)) / len(chunk.ts)


def rows(path: Path, hours: int = 24) -> Iterator[Row]:
    inputs = made_up_month(path)
    study, seconds = inputs.study, hour_seconds(inputs.study, inputs.chunks(hours)[0])
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    yield Row(
        f"{grid_name(path)}: an hour of `hybrid`, "
        f"{study.buses.height:,} buses and {study.branches.height + 1:,} markets",
        f"{seconds:.2f} s, which makes {seconds * 744 / 60:.1f} minutes a month on one core; {gigabytes:.2f} GB",
        "none",
        True,
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, help="such as MATPOWER's case_ACTIVSg2000.m")
    parser.add_argument("--hours", type=int, default=24, help="how many are timed")
    given = parser.parse_args(arguments)
    report(rows(given.network, given.hours))


if __name__ == "__main__":
    main()
