"""A month's outage peaks as the tables that planners query."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from transcost.arrays import Instants, Ints
from transcost.contingency.analysis import OutagePeaks
from transcost.data_issues import DataIssue, IssueKind
from transcost.results.frames import instants

OUTAGE_SPLITS = IssueKind("outage_splits_network", "A route's outage would split the network, and has no impact")
OUTAGE_UNSOLVED = IssueKind(
    "outage_no_solution", "An outage has no load flow solution in some hours, which are left out"
)
_ISSUES = {
    "splits_network": (OUTAGE_SPLITS, "this outage splits the network, so it has no impact"),
    "no_solution": (
        OUTAGE_UNSOLVED,
        "no load flow solution with this route out; skipped_outages lists the hours",
    ),
}


def loadings_table(peaks: OutagePeaks, route_ids: pl.Series, branches: pl.DataFrame) -> pl.DataFrame:
    worst = peaks.worst
    rows = branches[worst.key].select("branch_id", "rating_mw")
    rows = rows.with_columns(outage_id=route_ids.gather(worst.outage), ts=instants(worst.ts), flow_mw=worst.mw)
    return rows.with_columns(loading=pl.col("flow_mw") / pl.col("rating_mw"))


def skipped_table(peaks: OutagePeaks, route_ids: pl.Series, ts: Instants, row_of_hour: Ints) -> pl.DataFrame:
    """A row for each run of consecutive hours."""
    _, first_hour, duration_h = np.unique(row_of_hour, return_index=True, return_counts=True)
    cases = pl.concat(
        pl.DataFrame({"row": rows, "outage": outages}).with_columns(splits=splits)
        for rows, outages, splits in peaks.skipped
    ).sort("outage", "splits", "row")
    cases = cases.with_columns(
        outage_id=route_ids.gather(cases["outage"]),
        ts=instants(ts[first_hour[cases["row"]]]),
        hours=duration_h[cases["row"]],
        run=pl.col("row") - pl.int_range(pl.len()),
        reason=pl.when("splits").then(pl.lit("splits_network")).otherwise(pl.lit("no_solution")),
    )
    return cases.group_by("outage_id", "reason", "run", maintain_order=True).agg(pl.min("ts"), pl.sum("hours"))


def skipped_issues(skipped: pl.DataFrame) -> Iterator[DataIssue]:
    for outage_id, reason, ts, hours in (
        skipped.group_by("outage_id", "reason").agg(pl.min("ts"), pl.sum("hours")).rows()
    ):
        yield DataIssue(*_ISSUES[reason], outage_id, ts, hours)
