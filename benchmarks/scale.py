"""Whole commands on national grids, Prefect and writing included."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import load_flow, n_minus_1
from benchmarks.measure import TRANSCOST, Row, fastest, run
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
        backfill = TRANSCOST, "backfill", study, "--year", YEAR, "--warehouse"
        ours, runpp_s = run(*backfill, study / "plain"), 2 * HOURS * load_flow.runpp_seconds()
        yield Row(
            "SimBench: rates and 12 months of delivery and demand, whole command",
            f"{ours}; `runpp` alone over {2 * HOURS:,} hours {runpp_s:.0f} s: {runpp_s / ours.seconds:.1f} times",
            "10 times, 2 GB",
            runpp_s / ours.seconds >= 10 and ours.gigabytes < 2,
        )
        ours, peer = run(*backfill, study / "outages", *WITH_OUTAGES), n_minus_1.compare()
        peer_s = peer.theirs_s * peer.outages * HOURS / available_cores()
        yield Row(
            f"the same with hourly AC N-1 ({peer.outages * HOURS:,} outage solves)",
            f"{ours}; lightsim2grid's N-1 alone {peer_s:.0f} s: {peer_s / ours.seconds:.1f} times",
            "3 times, 3 GB",
            peer_s / ours.seconds >= 3 and ours.gigabytes < 3,
        )
        month = run(TRANSCOST, "run", study, "--month", JANUARY, "--warehouse", study / "month", *WITH_OUTAGES)
        yield Row("one month of that, with its year's rates", str(month), "2 GB", month.gigabytes < 2)


def _hour_and_size(inputs: MonthInputs) -> tuple[float, int]:
    """One thread's seconds per hour of load flow and tracing, and branches × users that have any power."""
    chunks = inputs.chunks()[:2]
    job = Job("", inputs.study.settings, {"totals": summaries.totals, "usage": summaries.usage})
    seconds = fastest(lambda: merged(on_threads(1)(job, chunks)), 2) / sum(len(chunk.ts) for chunk in chunks)
    return seconds, len(inputs.grid.branch_ids) * int(chunks[0].schedule.p_mw.any(axis=0).sum())


def pegase_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        write_pegase(Path(scratch))
        ours = run(TRANSCOST, "run", scratch, "--month", JANUARY)
        study = load_study(scratch)
        large_s, large = _hour_and_size(MonthInputs(study, build_grid(study), MeterReader(study).actual(JANUARY)))
    small_s, small = _hour_and_size(load_case().january(load_case().study()))
    yield Row(
        "case9241pegase: a month of delivery, whole command",
        f"{ours}; an hour takes {large_s * 1e3:.0f} ms, {large_s / small_s:.0f} times SimBench's, "
        f"for {large / small:.0f} times the branches × active users",
        "6 GB, no worse than linear",
        ours.gigabytes < 6 and large_s / small_s <= large / small,
    )


def year_rows(study: Path, year: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        ours = run(TRANSCOST, "backfill", study, "--year", year, "--warehouse", scratch)
    yield Row(f"RTS-GMLC: backfill of {year}, whole command", str(ours), "1.5 GB", ours.gigabytes < 1.5)
