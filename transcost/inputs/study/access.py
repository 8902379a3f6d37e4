"""A table's columns as arrays, and its ids as positions."""

import numpy as np
import polars as pl

from transcost.common.arrays import Bools, Floats, Ints


def numbers(rows: pl.DataFrame, column: str, blank: float = np.nan) -> Floats:
    return rows[column].cast(pl.Float64).fill_null(blank).to_numpy(writable=True)


def flags(rows: pl.DataFrame, condition: pl.Expr) -> Bools:
    return rows.select(condition.fill_null(False)).to_series().to_numpy(writable=True)


def positions(ids: pl.Series, lookup: dict[str, int]) -> Ints:
    return np.array([lookup[id_] for id_ in ids], np.int64)


def index_of(ids: pl.Series | list[str]) -> dict[str, int]:
    return {id_: index for index, id_ in enumerate(ids)}
