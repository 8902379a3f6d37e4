"""Reads a network file of any supported kind. Each reader is imported only when it is needed."""

import re
from dataclasses import replace
from pathlib import Path

from transcost.common import limits
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.problems import InputError, Problem
from transcost.inputs.files.text import read_bytes, to_utf8
from transcost.inputs.networks.tables import NetworkTables

NAMES_DECODED = IssueKind("network_encoding", "The network file is not Unicode, so accents in its names may be wrong")

_KINDS = "Give a pandapower JSON, MATPOWER .m or .mat, PSS/E RAW, UCTE or zipped CGMES file"
# A text format's suffixes, and what its start looks like. The start decides, since files get renamed.
_TEXT_FORMATS = {
    "pandapower": ((".json",), r"\A\s*\{"),
    "UCTE": ((".uct", ".ucte"), r"\A\s*##[CN]"),
    "CGMES": ((".xml", ".rdf"), r"\A\s*<"),
    "PSS/E": ((".raw",), r"\A\s*(@!.*\s*)?[01][ \t]*[, \t][ \t]*[0-9.]+"),
    "MATPOWER": ((".m",), r"(?m)^[ \t]*(function\b|mpc\.)"),
}


def read_network(path: Path, base_mva: float) -> NetworkTables:
    """The file's grid, with per-unit values on `base_mva`."""
    content = read_bytes(path, path.name, limits.NETWORK_BYTES)
    try:
        return _convert(content, path, base_mva)
    except InputError as error:
        raise InputError(replace(problem, file=path.name) for problem in error.problems) from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # the libraries underneath fail on damaged files in every way there is
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        cause = f"the file is damaged, or lacks something that its format needs ({reason})"
        raise InputError(Problem(cause, "Check that its own tool opens it, and save it again", path.name)) from error


def _convert(content: bytes, path: Path, base_mva: float) -> NetworkTables:
    if not content or content.isspace():
        raise InputError(Problem("the file is empty", "Save or copy it again"))
    if content.startswith(b"PK"):
        from transcost.inputs.networks.from_cgmes import convert_cgmes

        return convert_cgmes(content, base_mva)
    if content.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        from transcost.inputs.networks.from_matpower import convert_case
        from transcost.inputs.networks.matpower_case import parse_mat

        return convert_case(parse_mat(content), base_mva)
    if content.startswith(b"\x1f\x8b"):
        raise InputError(Problem("the file is compressed", "Unpack it"))
    if content.startswith(b"\x80"):
        cause = "the file is a Python pickle, which is never opened because it can run code"
        raise InputError(Problem(cause, "Save the net with pandapower.to_json"))

    text, issues = _decode(content, path.name)
    tables = _convert_text(text, _text_format(text, path.suffix.lower()), base_mva)
    return replace(tables, issues=issues + tables.issues)


def _decode(content: bytes, file: str) -> tuple[str, tuple[DataIssue, ...]]:
    """No number depends on the code page, so an unknown one is no reason to stop."""
    data, _ = to_utf8(content, file, fallback="utf-8")
    data = data.rstrip(b"\x00\x1a")
    try:
        return data.decode().lstrip("\ufeff"), ()
    except UnicodeError:
        detail = f"Lines of {file} were read as cp1252; if names look wrong, save it as UTF-8"
        return "\n".join(map(_decode_line, data.split(b"\n"))), (DataIssue(NAMES_DECODED, detail),)


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeError:
        return line.decode("cp1252", "replace")


def _text_format(text: str, suffix: str) -> str:
    by_start = [name for name, (_, start) in _TEXT_FORMATS.items() if re.search(start, text[:20_000])]
    by_suffix = [name for name, (suffixes, _) in _TEXT_FORMATS.items() if suffix in suffixes]
    if not by_start and ("\x00" in text[:2000] or not by_suffix):
        raise InputError(Problem("this is not a kind of network file that can be read", _KINDS))
    return (by_start + by_suffix)[0]


def _convert_text(text: str, format_name: str, base_mva: float) -> NetworkTables:
    if format_name == "pandapower":
        from transcost.inputs.networks.from_pandapower import convert_net
        from transcost.inputs.networks.pandapower_json import load_net

        return convert_net(load_net(text), base_mva)
    if format_name == "MATPOWER":
        from transcost.inputs.networks.from_matpower import convert_case
        from transcost.inputs.networks.matpower_case import parse_m

        return convert_case(parse_m(text), base_mva)
    if format_name == "PSS/E":
        from transcost.inputs.networks.from_raw import convert_raw

        return convert_raw(text, base_mva)
    if format_name == "UCTE":
        from transcost.inputs.networks.from_ucte import convert_ucte

        return convert_ucte(text, base_mva)
    from transcost.inputs.networks.from_cgmes import ZIP_PROFILES

    raise InputError(Problem("one XML file is not a whole CGMES case", ZIP_PROFILES))
