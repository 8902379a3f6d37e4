"""Arrays as the long polars frames of `schemas`."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from scipy import sparse

from transcost.arrays import Instants
from transcost.data_issues import DataIssue
from transcost.results.schemas import FLAG, INSTANT, INTEGER, NUMBER, SCHEMAS, TEXT

DTYPES: dict[str, pl.DataType] = {
    TEXT: pl.String(),
    NUMBER: pl.Float64(),
    INTEGER: pl.Int64(),
    FLAG: pl.Boolean(),
    INSTANT: pl.Datetime("us", "UTC"),
}


def conformed(name: str, parts: Iterable[pl.DataFrame] = (), **constants: object) -> pl.DataFrame:
    """The parts as one table with exactly the columns, types and order of schema `name`."""
    schema = SCHEMAS[name]
    types = {column: DTYPES[sql_type] for column, (sql_type, _) in schema.columns.items()}
    own = {column: dtype for column, dtype in types.items() if column not in constants}
    table = pl.concat(
        [pl.DataFrame(schema=own), *(part.select(*own).cast(pl.Schema(own)) for part in parts if part.height)]
    )
    # Last, so that a constant stays one value in memory.
    table = table.with_columns(pl.lit(value, types[name]).alias(name) for name, value in constants.items())[list(types)]
    return table.sort(schema.order, maintain_order=True) if schema.order else table


def instants(ts: Instants) -> pl.Series:
    return pl.Series(ts.astype("datetime64[us]", copy=False).view(np.int64)).cast(DTYPES[INSTANT])


def labels(ids: Sequence[str] | pl.Series, index: np.ndarray) -> pl.Series:
    return pl.Series(ids, dtype=pl.String).to_frame()[pl.Series(index)].to_series()


def hourly_frame(ts: Instants, id_column: str, ids: Sequence[str], **matrices: np.ndarray) -> pl.DataFrame:
    """hours × ids → a row for each, id by id, which is the order that compresses best."""
    return pl.DataFrame(
        {
            "ts": instants(np.tile(ts, len(ids))),
            id_column: labels(ids, np.repeat(np.arange(len(ids), dtype=np.uint32), len(ts))),
            **{name: matrix.T.ravel() for name, matrix in matrices.items()},
        }
    )


def branch_frame(matrix: sparse.sparray, branch_ids: Sequence[str], user_ids: pl.Series, value: str) -> pl.DataFrame:
    """branches × users → a row for each entry that is not 0."""
    entries = sparse.csr_array(matrix).sorted_indices().tocoo()
    frame = {"branch_id": labels(branch_ids, entries.row), "user_id": labels(user_ids, entries.col)}
    return pl.DataFrame({**frame, value: entries.data}).filter(pl.col(value) != 0)


def issue_frame(issues: Iterable[DataIssue]) -> pl.DataFrame:
    rows = [(i.kind.name, i.subject, i.ts, i.hours, i.detail, i.kind.meaning) for i in dict.fromkeys(issues)]
    schema = conformed("data_issues").drop("period").schema
    return pl.DataFrame(rows, schema=schema, orient="row")
