"""CSV with any usual separator."""

import csv
import io
import re
from itertools import islice

import numpy as np
import polars as pl

from transcost import limits
from transcost.files.names import tidy
from transcost.files.sheet import HEADER_SEARCH_ROWS, Sheet, Wanted
from transcost.files.text import to_utf8
from transcost.problems import InputError, Problem, refuse

_SEPARATORS = ",;\t|"
_CODE_FENCE = re.compile(rb"\A(\s*)```[^\n]*(.*?)```\s*\Z", re.DOTALL)
_MOST_RAGGED_ROWS = 10


def read_delimited(data: bytes, file: str, wanted: Wanted, encoding: str | None) -> Sheet:
    data, issues = to_utf8(data, file, encoding)
    if fenced := _CODE_FENCE.match(data):
        data = fenced[1] + fenced[2]
    if not data or data.isspace():
        raise InputError(Problem("the file is empty", "Export it again, or remove it", file))

    lines = list(islice(io.BytesIO(data), HEADER_SEARCH_ROWS))
    separator, index, header = _find_header([line.decode() for line in lines], file, wanted)
    limits.check_limit(len(header), limits.COLUMNS, "columns", "Split the file", file)
    body = data[sum(map(len, lines[: index + 1])) :].rstrip(b"\n\x1a")
    height = body.count(b"\n") + 1 if body else 0
    limits.check_limit(height * len(header), limits.CELLS, "cells", "Split the file", file)

    first_row = index + 2
    short_rows: list[int] = []
    cells = _read_regular(body, separator, len(header), height)
    if cells is None:
        cells, short_rows = _read_irregular(body, separator, len(header), file, first_row)
    return Sheet(
        file,
        tuple(map(tidy, header)),
        cells,
        np.arange(first_row, first_row + cells.height),
        header_row=index + 1,
        title=b"".join(lines[:index]).decode(),
        comma_separated=separator == ",",
        short_rows=np.array(short_rows, np.int64),
        issues=issues,
    )


def _find_header(lines: list[str], file: str, wanted: Wanted) -> tuple[str, int, list[str]]:
    """The separator is the one under which some line names the most columns."""
    candidates = []
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines]
        score, index = wanted.best_row(rows)
        candidates.append((score, separator, index, rows[index]))
    score, separator, index, header = max(candidates, key=lambda found: (found[0], len(found[3])))
    if not score:
        raise wanted.not_found(file)
    return separator, index, header


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _text_schema(width: int) -> dict[str, pl.DataType]:
    return {str(position): pl.String() for position in range(width)}


def _read_regular(body: bytes, separator: str, width: int, height: int) -> pl.DataFrame | None:
    """The fast way, for files with one full row on each line. It would pad short rows unseen."""
    if not body:
        return pl.DataFrame(schema=_text_schema(width))
    if body.count(separator.encode()) != (width - 1) * height or (b'"' in body and b' "' in body):
        return None
    try:
        cells = pl.read_csv(body, has_header=False, separator=separator, schema=_text_schema(width))
    except pl.exceptions.PolarsError:
        return None
    return cells if cells.height == height else None


def _read_irregular(
    body: bytes, separator: str, width: int, file: str, first_row: int
) -> tuple[pl.DataFrame, list[int]]:
    """Rewrite the rows at the header's width, and list those that were short."""
    regular = io.StringIO()
    writer = csv.writer(regular, lineterminator="\n")
    source = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
    problems, short_rows = [], []
    row = first_row - 1
    try:
        for cells in csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True):
            row += 1
            if len(cells) < width:
                short_rows.append(row)
                cells += [""] * (width - len(cells))
            elif len(cells) > width and "".join(cells[width:]).strip():
                cause = f"the row has {len(cells)} cells, but the header has {width}"
                problems.append(
                    Problem(cause, f"Put quotes around cells that contain {separator!r}", file, row)
                )
            writer.writerow(cells[:width])
    except csv.Error:
        cause = "a quotation mark is not closed, or text follows it"
        problems.insert(0, Problem(cause, 'Close it, and write a mark inside a cell as ""', file, row + 1))
    refuse(problems[:_MOST_RAGGED_ROWS])
    return pl.read_csv(regular.getvalue().encode(), has_header=False, schema=_text_schema(width)), short_rows
