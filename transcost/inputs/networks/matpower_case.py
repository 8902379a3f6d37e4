"""Reads the fields of a MATPOWER case from a `.m` or `.mat` file. Nothing in the file is run.

A `.m` file is a program. Readers that only search it for matrices miss the code that rescales them,
so this one accounts for every statement.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from transcost.common.problems import InputError, Problem, refuse

_SAVE_PLAIN = "Load the case in MATPOWER and write its plain numbers with savecase"
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?|[Ii]nf|NaN|nan)")
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_TOKEN = re.compile(rf"""{_STRING}|[%#].*|\.\.\..*|[\[\]{{}}();,=]|(?:(?!\.\.\.)[^\s\[\]{{}}();,=%#'"])+|\S""")
_NAME = re.compile(r"[A-Za-z]\w*(?:\.\w+)*")
_MATRICES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")


@dataclass(frozen=True)
class Field:
    """A case's matrix or cell array, with the line in the file of each row where it has one."""

    rows: list[list[Any]]
    lines: list[int] = field(default_factory=list)

    def line(self, position: int) -> int | None:
        return self.lines[position] if self.lines else None


Case = dict[str, Field]
Token = tuple[str, int]  # text and line


def parse_m(text: str) -> Case:
    case: Case = {}
    prefix = "mpc."
    code: list[list[Token]] = []
    for position, statement in enumerate(_statements(text)):
        words = [word for word, _ in statement[:3]]
        if words[0] == "function" and position == 0:
            # Version 1 returns each matrix on its own.
            prefix = "" if words[1:2] == ["["] and statement[3][0] != "]" else f"{words[-1 if '[' in words else 1]}."
        elif words in (["return"], ["end"], ["endfunction"]) and not code:
            break
        elif words in (["define_constants"], ["clear"], ["clc"]) and not case:
            continue
        elif words[1:2] == ["="] and _NAME.fullmatch(words[0]) and (value := _literal(words[0], statement[2:])):
            if words[0].startswith(prefix):
                case[words[0].removeprefix(prefix)] = value
            elif f"{words[0]}." == prefix:
                code.append(statement)
        else:
            code.append(statement)
    changes = [statement for statement in code if statement[0][0].startswith(prefix[:-1])]
    if code and not case and not changes and not re.search(r"\b(loadcase|mpc)\b", text):
        raise InputError(Problem("the file is not a MATPOWER case", _SAVE_PLAIN))
    refuse(_code_problem(statement) for statement in (changes or code)[:5])
    return case


def _code_problem(statement: list[Token]) -> Problem:
    code = " ".join(word for word, _ in statement if word != "\n")
    code = re.sub(r" (?=[(),;\]])|(?<=[(\[]) ", "", code)
    cause = f"the case's numbers depend on code, which is never run: {code[:70]}"
    return Problem(cause.rstrip("."), _SAVE_PLAIN, row=statement[0][1])


def _tokens(text: str) -> Iterator[Token]:
    comment_depth = 0
    for number, line in enumerate(text.split("\n"), 1):
        mark = line.strip()
        if mark in ("%{", "#{") or comment_depth:
            comment_depth += (mark in ("%{", "#{")) - (mark in ("%}", "#}"))
            continue
        words = _TOKEN.findall(line)
        if "," in words and _has_decimal_commas(line):
            cause = "the line mixes blanks and commas between numbers, as decimal commas do"
            raise InputError(Problem(cause, "Use a point as the decimal mark", row=number))
        continued = bool(words) and words[-1].startswith("...")
        yield from ((word, number) for word in words if not word.startswith(("%", "#", "...")))
        if not continued:
            yield "\n", number


def _has_decimal_commas(line: str) -> bool:
    """MATLAB would read 0,5 as two numbers and shift every column after it."""
    numbers = re.split(r"""[%#'"]""", line)[0]
    return bool(re.search(r"[0-9][ \t]+-?[0-9]+,[0-9]+(?![,.0-9])", numbers))


def _statements(text: str) -> Iterator[list[Token]]:
    statement: list[Token] = []
    depth = 0
    for word, line in _tokens(text):
        depth += (word in ("[", "{", "(")) - (word in ("]", "}", ")"))
        if depth > 0 or word not in (";", ",", "\n"):
            statement.append((word, line))
        elif statement:
            yield statement
            statement = []
    if statement:
        cause = f"the file ends inside {statement[0][0][:40]}, whose bracket is never closed"
        raise InputError(Problem(cause, "Copy the whole file again", row=statement[0][1]))


def _literal(name: str, tokens: list[Token]) -> Field | None:
    """The matrix, cell array, number or text that `tokens` spell, or None if they are an expression."""
    bracketed = len(tokens) > 1 and tokens[0][0] + tokens[-1][0] in ("[]", "{}")
    if not bracketed and len(tokens) != 1:
        return None
    value = Field([])
    row_is_open = False
    for word, line in tokens[1:-1] if bracketed else tokens:
        if word in (";", "\n"):
            row_is_open = False
        elif word != ",":
            cell = _cell(word)
            if cell is None and not bracketed:
                return None
            if cell is None:
                cause = f"{name} holds {word[:40]!r}, which is code or a slip rather than a number"
                raise InputError(Problem(cause, _SAVE_PLAIN, row=line))
            if not row_is_open:
                value.rows.append([])
                value.lines.append(line)
                row_is_open = True
            value.rows[-1].append(cell)
    return value


def _cell(word: str) -> float | str | None:
    if _NUMBER.fullmatch(word):
        return float(word.replace("d", "e").replace("D", "e"))
    if len(word) > 1 and word[0] == word[-1] and word[0] in "'\"":
        return word[1:-1].replace(word[0] * 2, word[0])
    return None


def parse_mat(content: bytes) -> Case:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(Problem("the file is in MATLAB's v7.3 format", "Save it again with the option -v7"))
    variables = {name: value for name, value in loadmat(io.BytesIO(content)).items() if name[0] != "_"}
    cases = [name for name, value in variables.items() if "bus" in (value.dtype.names or ())]
    if len(cases) > 1 or (cases and variables[cases[0]].size > 1):
        raise InputError(Problem(f"the file holds several cases: {', '.join(cases)}", "Save only one in it"))
    if cases:
        struct = variables[cases[0]].ravel()[0]
        variables = {name: struct[name] for name in struct.dtype.names}
    return {name: Field(_mat_rows(name, value)) for name, value in variables.items()}


def _mat_rows(name: str, value: Any) -> list[list[Any]]:
    if not isinstance(value, np.ndarray) or not value.size:
        return []
    if value.dtype.kind in "fiub":
        return np.atleast_2d(value).astype(float).tolist()
    if name in _MATRICES or not name.endswith("_name"):
        return [["not a number"]]
    names = value[:, 0] if value.ndim == 2 and value.shape[0] > 1 else value.ravel()
    return [["".join(map(str, np.ravel(text)))] for text in names]
