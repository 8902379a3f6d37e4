"""The locational methods against tracing, and an estimate against Python's start. Times are CPU seconds."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.measure import TRANSCOST, Row, run
from benchmarks.pegase_case import write_pegase
from benchmarks.simbench_case import JANUARY, load_case
from transcost.physics.hours.job import on_threads
from transcost.results.billing import Pricer
from transcost.results.demo.examples import EXAMPLES
from transcost.tariffs.costs import TrueUp
from transcost.tariffs.registry import FullSettings

PARTICIPATION = "marginal_participation"
LIMITS = {"nodal": 2, PARTICIPATION: 10}
VARIANTS = {
    "nodal": {"peak": {}, "all hours": {"hours": "all"}},
    PARTICIPATION: {"users": {}, "traced": {"reference": "traced"}},
}


def _cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    """Of this process and its children, in the fastest of several runs."""

    def used() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    def once() -> float:
        start = used()
        work()
        return used() - start

    return min(once() for _ in range(repeats))


def simbench_rows() -> Iterator[Row]:
    study = load_case().study()
    readings = load_case().january(study).readings

    def month_s(method: str, **tables: object) -> float:
        settings = FullSettings.model_validate({"tariff": {"method": method}, **tables})
        pricer = Pricer(replace(study, settings=settings), on_threads(1))
        return _cpu_seconds(lambda: pricer.price(readings, {}, TrueUp()), 2)

    tracing_s = month_s("tracing")
    for method, variants in VARIANTS.items():
        times = {name: month_s(method, **{method: own}) / tracing_s for name, own in variants.items()}
        yield Row(
            f"SimBench: a month of `{method}`, against `tracing`'s {tracing_s:.2f} s of CPU",
            "; ".join(f"{name} {ratio:.1f} times" for name, ratio in times.items()),
            f"at most {LIMITS[method]} times",
            max(times.values()) <= LIMITS[method],
        )


def pegase_rows() -> Iterator[Row]:
    settings = "tariff.method=nodal", "nodal.hours=all", "tariff.compare=[delivery]", "losses.factors=true"
    with tempfile.TemporaryDirectory() as scratch:
        write_pegase(Path(scratch))
        ours = run(TRANSCOST, "run", scratch, "--month", JANUARY, *(f"--set={setting}" for setting in settings))
    case = "case9241pegase: a month of `nodal` on all hours, delivery, loss factors and site prices, whole command"
    yield Row(case, f"{ours.gigabytes:.2f} GB", "4 GB", ours.gigabytes < 4)


def estimate_rows() -> Iterator[Row]:
    def command_s(*words: object) -> float:
        return _cpu_seconds(lambda: subprocess.run(list(map(str, words)), check=True, capture_output=True), 3)

    imports_s = command_s(sys.executable, "-c", "import duckdb, polars, numba")
    ours_s = command_s(TRANSCOST, "estimate", EXAMPLES / "ieee30")
    yield Row(
        "`transcost estimate` of the 30-bus example",
        f"{ours_s:.2f} s of CPU; `import duckdb, polars, numba` {imports_s:.2f} s: {ours_s / imports_s:.1f} times",
        "at most 4 times",
        ours_s <= 4 * imports_s,
    )
