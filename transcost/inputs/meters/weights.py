"""The weights file of an estimate: how many hours of the year each snapshot stands for."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from transcost.common.arrays import Floats, Instants
from transcost.common.data_issues import DataIssue
from transcost.common.periods import HOUR
from transcost.common.problems import Problem, refuse
from transcost.inputs.columns import Column, Table, Type
from transcost.inputs.study.access import numbers
from transcost.inputs.study.cells import ROW
from transcost.inputs.study.findings import Findings
from transcost.inputs.study.model import Study
from transcost.inputs.study.table_files import adopt, read_table

WEIGHTS = Table(
    "weights",
    None,
    (
        Column("timestamp", Type.START, "The hour, stamped as in the meter files", required=True),
        Column("hours", Type.NUMBER, "How many hours of the year it stands for", required=True, at_least=0),
    ),
)


@dataclass(frozen=True, eq=False)
class Weights:
    ts: Instants  # each hour's start, in order
    hours: Floats  # above 0
    issues: list[DataIssue]


def read_weights(given: str | Path | pl.DataFrame, study: Study, metered: Instants | None) -> Weights:
    """Each row must name one of the `metered` hours, if the study has meter files."""
    meters, findings = study.settings.meters, Findings()
    settings = study.settings.model_copy(update={"timezone": meters.timezone or study.settings.timezone})
    if isinstance(given, pl.DataFrame):
        file, rows = WEIGHTS.name, adopt(given, WEIGHTS, WEIGHTS.name, settings, findings)
    else:
        file, rows = str(given), read_table(Path(), str(given), WEIGHTS, settings, findings, overrides=False)
    refuse(findings.problems)

    def reject(wrong: pl.DataFrame, column: str, cause: str, remedy: str) -> None:
        for row, instant in wrong.select(ROW, "timestamp").rows():
            when = study.calendar.label(np.datetime64(instant)) if instant else ""
            findings.add(Problem(cause.format(when), remedy, file, row, column), cause)

    shift = HOUR * (meters.stamps == "end" and metered is not None)
    rows = rows.with_columns(pl.col("timestamp").dt.replace_time_zone(None) - shift.item())
    for column in ("timestamp", "hours"):
        reject(rows.filter(pl.col(column).is_null()), column, f"{column} is missing", "Fill it in")
    rows = rows.drop_nulls(["timestamp", "hours"])
    repeated = rows.filter(~pl.col("timestamp").is_first_distinct())
    reject(repeated, "timestamp", "the hour from {} has a weight already", "Keep one row for it")
    rows = rows.filter(pl.col("hours") > 0).sort("timestamp")
    if metered is not None:
        absent = rows.filter(~np.isin(rows["timestamp"].to_numpy(), metered))
        reject(absent, "timestamp", "the meter files have no hour from {}", "Stamp it as they do, or add its readings")
    refuse(findings.problems or ([] if rows.height else [Problem("no hour has a weight", "Give one above 0", file)]))
    return Weights(rows["timestamp"].to_numpy(), numbers(rows, "hours"), findings.issues)
