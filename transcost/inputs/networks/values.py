"""A network file's optional numbers and names, as the tables take them."""

import math
from collections.abc import Iterator
from typing import Any

Row = dict[str, Any]

_NO_LIMIT = 1e8  # tools write 1e9 or more for "no limit"


def known(value: Any) -> float | None:
    """An optional number, or None where the file leaves it blank or unlimited."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if abs(number) < _NO_LIMIT else None


def positive(value: Any) -> float | None:
    """An optional number for which 0 means unknown."""
    number = known(value)
    return number if number is not None and number > 0 else None


def capacity(most_mw: Any) -> float | None:
    """A unit that can only draw power has no capacity to generate."""
    number = known(most_mw)
    return None if number is None else max(number, 0.0)


def label(value: Any) -> str | None:
    """An optional name as text. Whole numbers lose the '.0' that a column with blanks gives them."""
    if isinstance(value, float):
        return None if not math.isfinite(value) else f"{value:.15g}"
    text = "" if value is None else str(value).strip()
    return None if text in ("", "<NA>") else text


def records(frame: Any) -> Iterator[tuple[Any, Row]]:
    """A pandas frame's index and rows, as plain Python values."""
    columns = {name: frame[name].tolist() for name in frame.columns}
    for position, index in enumerate(frame.index.tolist()):
        yield index, {name: values[position] for name, values in columns.items()}
