"""What every network reader returns."""

from dataclasses import dataclass

import polars as pl

from transcost.common.data_issues import DataIssue


@dataclass(frozen=True, eq=False)
class NetworkTables:
    """The three tables with the columns that the file gives, typed as in `study.columns`."""

    buses: pl.DataFrame
    branches: pl.DataFrame
    users: pl.DataFrame
    issues: tuple[DataIssue, ...] = ()
