"""What an hour of `hybrid` takes on a network file with offers and ratings. CPU time on one thread.

python -m benchmarks.hybrid NETWORK_FILE [--hours 24]
"""

import argparse
import resource
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import TypeVar

import numpy as np
import polars as pl

from benchmarks.measure import Row, report
from benchmarks.simbench_case import JANUARY
from transcost.inputs.meters.readings import MonthReadings, Readings
from transcost.inputs.networks.read import read_network
from transcost.inputs.study.access import numbers
from transcost.inputs.study.load import make_study
from transcost.inputs.study.model import Study
from transcost.physics.grid.model import build_grid
from transcost.physics.hours.inputs import Chunk, MonthInputs
from transcost.physics.hours.job import Hours
from transcost.results.demo import profiles
from transcost.tariffs.hybrid.capacity import SplitCapacity
from transcost.tariffs.hybrid.markets import market_terms
from transcost.tariffs.hybrid.survey import SurveyMarkets
from transcost.tariffs.registry import FullSettings

RUNS = 3
Result = TypeVar("Result")


def cpu_seconds(work: Callable[[], Result]) -> tuple[float, Result]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def hour_seconds(study: Study, chunk: Chunk) -> float:
    """Both passes over the chunk, with their distribution factors, per hour. The median of RUNS."""
    terms, ones = market_terms(study), np.ones(study.branches.height)

    def passes() -> None:
        hours, markets = Hours(chunk, study.settings), SurveyMarkets(terms, ones)
        survey = markets(hours)
        valid_mw = np.fmin(terms.rating_mw, 1.1 * survey.largest.mw)
        SplitCapacity(markets, survey.hours, valid_mw, np.nan_to_num(valid_mw / terms.rating_mw))(hours)

    return median(cpu_seconds(passes)[0] for _ in range(RUNS)) / len(chunk.ts)


def made_up_month(path: Path) -> MonthInputs:
    """Made-up costs, and made-up hourly power that peaks at the file's own."""
    tables = read_network(path, 100.0)
    study = make_study(FullSettings(), tables.buses, tables.branches.with_columns(annuity=1e5), tables.users)
    metered = study.users.filter(~pl.col("slack"))
    shape = profiles.load(np.random.default_rng(0), 8784, 1)[:744]
    power_mw = shape / shape.max() * numbers(metered, "p_mw", 0)
    readings = Readings(tuple(metered["user_id"]), power_mw, np.zeros(power_mw.shape, np.uint8))
    return MonthInputs(study, build_grid(study), MonthReadings(JANUARY, readings))


def rows(path: Path, hours: int = 24) -> Iterator[Row]:
    inputs = made_up_month(path)
    study, seconds = inputs.study, hour_seconds(inputs.study, inputs.chunks(hours)[0])
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    yield Row(
        f"{path.stem}: an hour of `hybrid`, {study.buses.height:,} buses and {study.branches.height + 1:,} markets",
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
