"""Whole commands on national grids, Prefect and writing included."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import load_flow, n_minus_1
from benchmarks.measure import TRANSCOST, Cost, Ratio, Row, fastest, in_turns, run
from benchmarks.pegase_case import write_pegase
from benchmarks.simbench_case import HOURS, JANUARY, WITH_OUTAGES, YEAR, load_case
from transcost import load_study
from transcost.inputs.meters.reader import MeterReader
from transcost.physics.grid.model import build_grid
from transcost.physics.hours import summaries
from transcost.physics.hours.inputs import MonthInputs
from transcost.physics.hours.job import Job, available_cores, merged, on_threads


def simbench_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch)
        load_case().write(study)
        peer = n_minus_1.compare()
        solves = len(peer.lost) * HOURS

        def backfill(*settings: str) -> Cost:
            with tempfile.TemporaryDirectory() as warehouse:
                return run(TRANSCOST, "backfill", study, "--year", YEAR, "--warehouse", warehouse, *settings)

        plain, runpp_s, series_s, with_outages, peer_s = in_turns(
            backfill,
            lambda: 2 * HOURS * load_flow.runpp_seconds(),
            lambda: 2 * HOURS * load_flow.series_seconds(),
            partial(backfill, *WITH_OUTAGES),
            lambda: peer.theirs_s() * solves / available_cores(),
        )
        ours, ratio = Cost.of(plain), Ratio.of(runpp_s, plain)
        yield Row(
            "SimBench: rates and 12 months of delivery and demand, whole command",
            f"{ours}; the {2 * HOURS:,} load flows alone in lightsim2grid {median(series_s):.1f} s: "
            f"{Ratio.of(series_s, plain)}; in `runpp` {median(runpp_s):.0f} s: {ratio}",
            "10 times `runpp`, 2 GB",
            ratio.median >= 10 and ours.gigabytes < 2,
        )
        ours, ratio = Cost.of(with_outages), Ratio.of(peer_s, with_outages)
        yield Row(
            f"the same with hourly AC N-1 ({solves:,} outage solves), through the command line",
            f"{ours}; lightsim2grid's N-1 alone {median(peer_s):.0f} s: {ratio}",
            "3 times, 3 GB",
            ratio.median >= 3 and ours.gigabytes < 3,
        )
        month = run(TRANSCOST, "run", study, "--month", JANUARY, "--warehouse", study / "month", *WITH_OUTAGES)
        yield Row("one month of that, with its year's rates", str(month), "2 GB", month.gigabytes < 2)


def _hour_seconds(inputs: MonthInputs) -> float:
    """One thread's, of load flow and tracing."""
    chunks = inputs.chunks()[:2]
    job = Job("", inputs.study.settings, {"totals": summaries.totals, "usage": summaries.usage})
    return fastest(lambda: merged(on_threads(1)(job, chunks)), 2) / sum(len(chunk.ts) for chunk in chunks)


def _size(inputs: MonthInputs) -> int:
    """Branches × users that have any power."""
    return len(inputs.grid.branch_ids) * int(inputs.chunks()[0].schedule.p_mw.any(axis=0).sum())


def pegase_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        write_pegase(Path(scratch))
        ours = run(TRANSCOST, "run", scratch, "--month", JANUARY)
        study = load_study(scratch)
        large = MonthInputs(study, build_grid(study), MeterReader(study).actual(JANUARY))
    small = load_case().january(load_case().study())
    large_s, small_s = in_turns(partial(_hour_seconds, large), partial(_hour_seconds, small))
    ratio, larger = Ratio.of(large_s, small_s), _size(large) / _size(small)
    yield Row(
        "case9241pegase: a month of delivery, whole command",
        f"{ours}; an hour takes {median(large_s) * 1e3:.0f} ms, {ratio} SimBench's, "
        f"for {larger:.0f} times the branches × active users",
        "6 GB, no worse than linear",
        ours.gigabytes < 6 and ratio.median <= larger,
    )


def year_rows(study: Path, year: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        ours = run(TRANSCOST, "backfill", study, "--year", year, "--warehouse", scratch)
    yield Row(f"RTS-GMLC: backfill of {year}, whole command", str(ours), "1.5 GB", ours.gigabytes < 1.5)
