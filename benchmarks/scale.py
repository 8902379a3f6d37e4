"""Whole commands on national grids, Prefect and writing included."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandapower.networks
import polars as pl

from benchmarks import load_flow, n_minus_1
from benchmarks.measure import TRANSCOST, Row, fastest, run
from benchmarks.simbench_case import HOURS, JANUARY, YEAR, load_case
from transcost import load_study
from transcost.common.frames import instants
from transcost.common.periods import Calendar
from transcost.inputs.meters.reader import MeterReader
from transcost.inputs.networks.from_pandapower import convert_net
from transcost.inputs.study.access import numbers
from transcost.physics.grid.model import build_grid
from transcost.physics.hours import summaries
from transcost.physics.hours.inputs import MonthInputs
from transcost.physics.hours.job import Job, available_cores, merged, on_threads
from transcost.results.demo import profiles

WITH_OUTAGES = "--set", "tariff.compare=['reliability']"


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


def write_pegase(folder: Path) -> None:
    """Made-up hourly loads of up to the case's own, which the generators follow, and made-up costs."""
    tables = convert_net(pandapower.networks.case9241pegase())
    ts, users = Calendar().hours(JANUARY), tables.users.with_columns(capacity_mw=None, offer=None)
    metered = users.filter(~pl.col("slack").fill_null(False))
    shape = profiles.load(np.random.default_rng(9241), 8784, 1)[: len(ts)]
    noise = 1 + 0.01 * np.random.default_rng(1).standard_normal((len(ts), metered.height))
    power_mw = (0.85 + 0.15 * shape / shape.max()) * noise * numbers(metered, "p_mw")
    series = pl.DataFrame(power_mw, schema=metered["user_id"].to_list())
    series.insert_column(0, instants(ts).alias("timestamp")).write_parquet(folder / "meters.parquet")
    for name, table in (
        ("buses", tables.buses),
        ("branches", tables.branches.with_columns(pl.col("rating_mw").fill_null(1000), annuity=1e5)),
        ("users", users),
    ):
        table.write_parquet(folder / f"{name}.parquet")
    (folder / "study.toml").write_text('[meters]\nactual = "meters.parquet"\n[network]\nbalance = "shared"\n')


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
