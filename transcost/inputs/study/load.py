"""From a study's folder, or from frames in memory, to a validated Study."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from transcost.common import limits
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.problems import InputError, Problem, refuse, some
from transcost.inputs.columns import BRANCHES, BUSES, OUTAGES, TABLES, TRANSACTIONS, USERS, Table
from transcost.inputs.dtypes import schema
from transcost.inputs.files.formats import read_sheet
from transcost.inputs.files.sheet import Sheet
from transcost.inputs.files.text import read_bytes
from transcost.inputs.study.cells import FILE, ROW, typed_rows
from transcost.inputs.study.defaults import completed
from transcost.inputs.study.findings import Findings
from transcost.inputs.study.headers import data_rows, match_columns, wanted
from transcost.inputs.study.model import Origin, Study
from transcost.inputs.study.overlay import overlay
from transcost.inputs.study.settings import Settings
from transcost.inputs.study.settings_file import settings_and_problems
from transcost.inputs.study.validation import validate, with_unique_ids

GRID_TABLES = (BUSES, BRANCHES, USERS)
SUFFIXES = (".csv", ".xlsx", ".parquet")

NO_WHEELING = IssueKind("no_wheeling", "There is a transactions table, but no wheeling settings")


def read_folder(
    path: str | Path, overrides: Sequence[str], model: type[Settings]
) -> tuple[Study | None, list[Problem]]:
    """As much of a study as can be read, beside its problems. It is fit for billing only without any."""
    try:
        folder, settings, problems = settings_and_problems(path, overrides, model)
    except InputError as error:
        return None, list(error.problems)
    findings = Findings()
    tables: dict[str, pl.DataFrame] = {}
    for table in TABLES:
        with findings.catching():
            if file := _table_file(folder, table, settings):
                tables[table.name] = _read_table(folder, file, table, settings, findings)
    for unread in folder.glob("[Tt]ransactions.*") if TRANSACTIONS.name not in settings.table_files() else ():
        findings.issues.append(
            DataIssue(NO_WHEELING, f"{unread.name} is not billed, because study.toml has no [wheeling]")
        )
    files = {name: rows[FILE][0] for name, rows in tables.items() if rows.height}
    if network_file := settings.network.file:
        own, tables = tables, {name: tables[name] for name in tables if name not in _names(GRID_TABLES)}
        with findings.catching():
            tables = overlay(_read_network(folder, network_file, settings, findings), own, network_file, findings)
        files = dict.fromkeys(_names(GRID_TABLES), network_file) | files
    return _build(folder, settings, tables, files, findings), problems + findings.problems


def make_study(
    settings: Settings,
    buses: pl.DataFrame,
    branches: pl.DataFrame,
    users: pl.DataFrame,
    transactions: pl.DataFrame | None = None,
    outages: pl.DataFrame | None = None,
    owners: pl.DataFrame | None = None,
    folder: Path = Path(),
    meter_register: pl.DataFrame | None = None,
) -> Study:
    """A study from frames with any subset of the columns. `folder` is where meter patterns start."""
    findings = Findings()
    tables = {}
    for table, frame in zip(
        TABLES, (buses, branches, users, transactions, outages, owners, meter_register), strict=True
    ):
        if frame is not None:
            with findings.catching():
                tables[table.name] = _adopt(frame, table, table.name, settings, findings)
    study = _build(folder, settings, tables, {}, findings)
    refuse(findings.problems)
    assert study is not None
    return study


def _names(tables: Sequence[Table]) -> list[str]:
    return [table.name for table in tables]


def _table_file(folder: Path, table: Table, settings: Settings) -> str | None:
    """The table's path from the study's folder; None if the study does without it."""
    named = settings.table_files().get(table.name)
    if named or (table is TRANSACTIONS and named is not None):
        return _in_any_case(folder, named)
    if table is TRANSACTIONS:
        return None
    spellings = (f"{table.name}.", "outage.", "outages_") if table is OUTAGES else f"{table.name}."
    alike = sorted(path.name for path in folder.iterdir() if path.name.lower().startswith(spellings))
    found = [name for name in alike if name.lower().removeprefix(table.name) in SUFFIXES]
    if len(found) > 1:
        raise InputError(Problem(f"there are several files for {table.name}: {some(found)}", "Keep only one"))
    if found:
        return found[0]
    # Going on without an optional table that the user did supply would change the bill unseen.
    if misnamed := [name for name in alike if name.lower().endswith((*SUFFIXES, ".xls", ".ods", ".tsv", ".txt"))]:
        remedy = f"Save it as {table.name}.csv, .xlsx or .parquet, or move it away"
        raise InputError(Problem(f"this is not a name that the {table.name} table can have", remedy, misnamed[0]))
    if table in GRID_TABLES and not settings.network.file:
        remedy = f"Add {table.name}.csv, .xlsx or .parquet, or set network.file"
        raise InputError(Problem(f"the study has no {table.name} table", remedy))
    return None


def _in_any_case(folder: Path, file: str) -> str:
    """A path as the disk spells it, for studies made on Windows."""
    path = Path(file.replace("\\", "/"))
    alike = [other.name for other in (folder / path.parent).glob("*") if other.name.lower() == path.name.lower()]
    return (path.with_name(alike[0]) if len(alike) == 1 else path).as_posix()


def _read_table(folder: Path, file: str, table: Table, settings: Settings, findings: Findings) -> pl.DataFrame:
    sheet = read_sheet(read_bytes(folder / file, file, limits.TABLE_BYTES), file, wanted(table), settings.files)
    findings.issues += sheet.issues
    overrides_network = table in GRID_TABLES and bool(settings.network.file)
    positions = _columns(sheet, table, findings, only_key=overrides_network)
    sheet = data_rows(sheet, table, positions, findings)
    _check_size(sheet, table)
    if table in GRID_TABLES and not overrides_network and not sheet.cells.height:
        raise InputError(Problem("the table has no rows", f"List the {table.name} below the header", file))
    return with_unique_ids(typed_rows(sheet, table, positions, settings, findings, True), table, findings)


def _adopt(frame: pl.DataFrame, table: Table, source: str, settings: Settings, findings: Findings) -> pl.DataFrame:
    """A frame from memory or from a network file, through the same checks as a file's table."""
    sheet = Sheet.of(frame if frame.height else pl.DataFrame(schema=schema(table)), source)
    _check_size(sheet, table)
    positions = _columns(sheet, table, findings, only_key=False)
    return with_unique_ids(typed_rows(sheet, table, positions, settings, findings, False), table, findings)


def _check_size(sheet: Sheet, table: Table) -> None:
    remedy = "Check that it is the right file, or reduce the grid"
    limits.check_limit(sheet.cells.height, limits.ROWS[table.name], table.name, remedy, sheet.file)


def _columns(sheet: Sheet, table: Table, findings: Findings, only_key: bool) -> dict[str, int]:
    positions = match_columns(sheet, table, findings)
    needed = [str(table.key)] if only_key else [column.name for column in table.columns if column.required]
    refuse(
        Problem(f"there is no {name} column", "Add it", sheet.file, sheet.header_row)
        for name in needed
        if name not in positions
    )
    return positions


def _read_network(folder: Path, file: str, settings: Settings, findings: Findings) -> dict[str, pl.DataFrame]:
    from transcost.inputs.networks.read import read_network

    path = folder / file
    if not path.exists():
        raise InputError(Problem("there is no such file", "Correct network.file", file))
    network = read_network(path, settings.network.base_mva)
    findings.issues += network.issues
    return {table.name: _adopt(getattr(network, table.name), table, file, settings, findings) for table in GRID_TABLES}


def _build(
    folder: Path,
    settings: Settings,
    tables: Mapping[str, pl.DataFrame],
    files: Mapping[str, str],
    findings: Findings,
) -> Study | None:
    sound = validate(tables, findings)
    if any(table.name not in sound for table in GRID_TABLES):
        return None
    origins = {}
    for table in TABLES:
        if table.name in files:
            rows = sound[table.name].select(table.key, ROW).drop_nulls().iter_rows() if table.key else ()
            origins[table.name] = Origin(files[table.name], dict(rows))
    return Study(folder, settings, **completed(sound), origins=origins, issues=tuple(findings.issues))
