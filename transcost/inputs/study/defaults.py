"""Validated rows in the form that a Study promises."""

from collections.abc import Mapping

import polars as pl

from transcost.inputs.columns import BRANCHES, BUSES, TABLES, TRANSACTIONS, USERS, Table, Type
from transcost.inputs.dtypes import DTYPES, schema
from transcost.inputs.study.cells import NO_END


def completed(tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Every table, with defaults filled in and rows sorted."""
    done = {table.name: _filled(table, tables.get(table.name)) for table in TABLES}
    done[BUSES.name] = buses = done[BUSES.name].with_columns(pl.col("kv").replace(0, None))
    branches = done[BRANCHES.name].with_columns(pl.col("tap").replace(0, 1), pl.col("rating_mw").replace(0, None))
    done[BRANCHES.name] = branches.with_columns(pl.col("kind").fill_null(_inferred_kind(buses)))
    for table in (USERS, TRANSACTIONS):
        done[table.name] = done[table.name].with_columns(pl.coalesce("customer", str(table.key)))
    return done


def _filled(table: Table, rows: pl.DataFrame | None) -> pl.DataFrame:
    if rows is None:
        return pl.DataFrame(schema=schema(table))
    names = [column.name for column in table.columns]
    defaults = (
        pl.col(column.name).fill_null(pl.lit(column.default, DTYPES[column.type]))
        for column in table.columns
        if column.default is not None
    )
    ends = (pl.col(column.name).replace(NO_END, None) for column in table.columns if column.type is Type.END)
    return rows.select(names).with_columns(*defaults, *ends).sort(table.key or names).rechunk()


def _inferred_kind(buses: pl.DataFrame) -> pl.Expr:
    from_kv, to_kv = (
        pl.col(end).replace_strict(buses["bus_id"], buses["kv"], default=None, return_dtype=pl.Float64)
        for end in ("from_bus", "to_bus")
    )
    transforms = (pl.col("tap") != 1) | (pl.col("shift_deg") != 0) | (from_kv != to_kv)
    return pl.when(transforms).then(pl.lit("transformer")).otherwise(pl.lit("line"))
