"""Cuts a PSS/E RAW file into sections and records, keeping each record's line."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from transcost.common.problems import InputError, Problem

_SECTIONS = (
    *("system", "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"),
    *("area", "two-terminal dc", "vsc dc", "impedance correction", "multi-terminal dc", "multi-section line"),
    *("zone", "transfer", "owner", "facts", "switched shunt", "gne", "induction machine", "substation"),
)
_SINCE_35 = ("system", "switching device", "substation")
_FIELD = re.compile(r"""'[^']*'|"[^"]*"|/.*|,|[^\s,/]+""")
_SAVE_AGAIN = "Save the case again as RAW version 33 or 35"


@dataclass(frozen=True)
class Line:
    """Fields as written, with quotes; one left to its default is empty."""

    fields: list[str]
    row: int

    def text(self, position: int) -> str:
        return self.fields[position].strip("'\"").strip() if position < len(self.fields) else ""

    def number(self, position: int, default: float = 0) -> float:
        try:
            number = float(self.text(position) or default)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            cause = f"field {position + 1} is {self.text(position)[:40]!r}, not a number"
            raise InputError(Problem(cause, "Correct it", row=self.row))
        return number

    def bus(self, position: int) -> str:
        """A minus sign only marks the metered end."""
        return f"{abs(self.number(position)):.0f}"

    def set(self, position: int, value: str) -> None:
        self.fields.extend([""] * (position + 1 - len(self.fields)))
        self.fields[position] = value


Record = list[Line]


@dataclass(frozen=True)
class RawCase:
    header: Line
    version: int
    sections: dict[str, list[Record]]

    def firsts(self, section: str) -> list[Line]:
        """The first line of each record."""
        return [record[0] for record in self.sections.get(section, ())]

    def at(self, before_35: int, since_35: int) -> int:
        """The position of a field that version 35 moved."""
        return since_35 if self.version >= 35 else before_35

    def text(self) -> str:
        lines = [",".join(self.header.fields), "", ""]
        for records in self.sections.values():
            lines += [*(",".join(line.fields) for record in records for line in record), "0 /"]
        return "\n".join([*lines, "Q", ""])


def parse_raw(text: str) -> RawCase:
    numbered = [(row, line) for row, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    start = next((at for at, (_, line) in enumerate(numbered) if line.strip()), None)
    header = Line([], 1) if start is None else _line(*numbered[start])
    version = _version(header)
    # The two lines after the header are free text.
    lines = (line for row, text in numbered[(start or 0) + 3 :] if (line := _line(row, text)).fields)
    names = [name for name in _SECTIONS if version >= 35 or name not in _SINCE_35]
    sections: dict[str, list[Record]] = {name: [] for name in names}
    for name in names:
        for first in lines:
            if first.text(0).upper() == "Q":
                return RawCase(header, version, sections)
            if first.fields[0] == "0" and (name != "impedance correction" or len(first.fields) == 1):
                break
            sections[name].append(_record(name, first, lines))
        else:
            if names.index(name) <= names.index("switched shunt"):
                raise _cut_short(name, numbered[-1][0])
    return RawCase(header, version, sections)


def _version(header: Line) -> int:
    if header.text(0) not in ("0", "1") or not re.fullmatch(r"[0-9]{0,2}(\.[0-9]+)?", header.text(2)):
        raise InputError(Problem("the file does not start as a PSS/E RAW case", _SAVE_AGAIN, row=header.row))
    version = int(header.number(2))
    if version not in (32, 33, 35):
        cause = f"RAW version {version} is not read" if version else "the RAW file does not give its version"
        raise InputError(Problem(cause, _SAVE_AGAIN, row=header.row))
    if header.text(0) == "1":
        raise InputError(Problem("the file holds changes to another case", _SAVE_AGAIN, row=header.row))
    if header.number(1, 100) <= 0:
        raise InputError(Problem("the MVA base is not above 0", "Correct it", row=header.row))
    return version


def _line(row: int, text: str) -> Line:
    """Commas or blanks separate fields, and a slash starts a comment."""
    fields: list[str] = []
    after_comma = True
    for word in _FIELD.findall(text):
        if word == "," and after_comma:
            fields.append("")
        elif word[0] == '"':
            fields.append("'" + word.strip('"').replace("'", "’") + "'")
        elif word[0] not in ",/":
            fields.append(word)
        after_comma = word == ","
    return Line(fields, row)


def _record(section: str, first: Line, lines: Iterator[Line]) -> Record:
    if section == "substation":
        return [first, *_substation_switches(lines)]
    if section == "gne":  # its records have no fixed length, so nothing after it can be found
        cause = f"the user-written device {first.text(0)} cannot be modelled"
        raise InputError(Problem(cause, "Replace it with loads, generators or branches", row=first.row))
    more = 0
    if section == "transformer":
        more = 4 if first.number(2) else 3
    elif section in ("two-terminal dc", "vsc dc"):
        more = 2
    elif section == "multi-terminal dc":
        more = int(first.number(1) + first.number(2) + first.number(3))
    record = [first, *(line for _, line in zip(range(more), lines, strict=False))]
    if len(record) <= more:
        raise _cut_short(section, record[-1].row)
    return record


def _substation_switches(lines: Iterator[Line]) -> list[Line]:
    """A substation lists nodes, switches and terminals, each closed by a 0."""
    parts: list[list[Line]] = [[]]
    for line in lines:
        if line.fields[0] != "0":
            parts[-1].append(line)
        elif len(parts) == 3:
            return parts[1]
        else:
            parts.append([])
    raise _cut_short("substation", None)


def _cut_short(section: str, row: int | None) -> InputError:
    return InputError(Problem(f"the file ends inside its {section} data", "Copy the whole file again", row=row))
