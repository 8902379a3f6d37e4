"""A study's tables laid over those of its network file."""

from collections.abc import Mapping

import polars as pl

from transcost.common.problems import Problem
from transcost.inputs.columns import BRANCHES, BUSES, TABLES, USERS, Table
from transcost.inputs.files.names import nearest, quoted
from transcost.inputs.study.cells import FAULTY, FILE, ROW
from transcost.inputs.study.findings import MOST_OF_A_KIND, Findings


def overlay(
    network: Mapping[str, pl.DataFrame], own: Mapping[str, pl.DataFrame], file: str, findings: Findings
) -> dict[str, pl.DataFrame]:
    """The study's own rows add elements, or override cells by id. A blank keeps the file's value."""
    merged = {**own, **network}
    for table in (BRANCHES, USERS, BUSES):  # buses last, to see what connects to a new one
        if table.name not in own:
            continue
        base, rows, key = network[table.name], own[table.name], str(table.key)
        new = rows.join(base, on=key, how="anti", maintain_order="left")
        stray = _is_stray(table, merged)
        _report_strays(new.filter(stray, ~pl.col(FAULTY)), table, base[key], file, findings)
        overridden = base.update(rows, on=key)
        merged[table.name] = pl.concat([overridden, new.with_columns((stray | pl.col(FAULTY)).alias(FAULTY))])
    return merged


def _is_stray(table: Table, tables: Mapping[str, pl.DataFrame]) -> pl.Expr:
    """Whether a new row cannot stand alone, and so was probably meant as an override."""
    if table is not BUSES:
        return pl.any_horizontal(pl.col(column.name).is_null() for column in table.columns if column.required)
    connected = pl.concat(
        tables[other.name][column.name].alias("bus_id")
        for other in TABLES
        for column in other.columns
        if column.refers_to == BUSES.name and other.name in tables
    )
    return ~pl.col("bus_id").is_in(connected.drop_nulls().implode()) & pl.col("joined_to").is_null()


def _report_strays(rows: pl.DataFrame, table: Table, known: pl.Series, file: str, findings: Findings) -> None:
    for count, row in enumerate(rows.iter_rows(named=True)):
        id_ = row[str(table.key)]
        lacking = ", ".join(column.name for column in table.columns if column.required and not row[column.name])
        close = nearest(id_, known, cutoff=0.4) if count < MOST_OF_A_KIND else None
        remedy = "Correct the id" + (f" (the nearest is {close})" if close else "")
        remedy += f", or give {lacking} to add it" if lacking else ", or connect something to it"
        findings.add(Problem(f"{quoted(id_)} is not in {file}", remedy, row[FILE], row[ROW], table.key), "stray")
