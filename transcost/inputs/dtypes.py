"""The polars types of a study's columns."""

import polars as pl

from transcost.inputs.columns import Table, Type

DTYPES: dict[Type, pl.DataType] = {
    Type.TEXT: pl.String(),
    Type.NUMBER: pl.Float64(),
    Type.INTEGER: pl.Int64(),
    Type.FLAG: pl.Boolean(),
    Type.START: pl.Datetime("us", "UTC"),
    Type.END: pl.Datetime("us", "UTC"),
}


def schema(table: Table) -> pl.Schema:
    return pl.Schema({column.name: DTYPES[column.type] for column in table.columns})
