"""The reference pages name every setting, column, quality and kind of data issue."""

import importlib
import pkgutil
from pathlib import Path

import pytest

from transcost.common.data_issues import IssueKind
from transcost.inputs.columns import CUSTOMERS, TABLES
from transcost.inputs.meters.readings import Quality
from transcost.inputs.study.settings_file import known_settings
from transcost.tariffs.registry import FullSettings

DOCS = Path(__file__).parents[2] / "docs"
STUDY, METERS, YEARS = ((DOCS / name).read_text(encoding="utf-8") for name in ("study.md", "meters.md", "years.md"))


def issue_kinds():
    kinds = set()
    for package in ("transcost.inputs.files", "transcost.inputs.study", "transcost.inputs.meters"):
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            names = vars(importlib.import_module(module.name))
            kinds |= {value for value in names.values() if isinstance(value, IssueKind)}
    return kinds


def test_every_setting_is_documented():
    keys = list(known_settings(FullSettings))
    tables = {key[:-1] for key in keys}
    assert [key for key in keys if key not in tables and f"\n| `{'.'.join(key)}` |" not in STUDY] == []


@pytest.mark.parametrize("table", [*TABLES, CUSTOMERS], ids=lambda table: table.name)
def test_every_column_is_documented(table):
    section = STUDY.split(f"### `{table.name}`\n")[1].split("\n#")[0]
    assert [column.name for column in table.columns if f"\n| `{column.name}` |" not in section] == []


def test_every_quality_and_kind_of_issue_is_documented():
    names = [quality.name.lower() for quality in Quality] + [kind.name for kind in issue_kinds()]
    assert [name for name in names if f"`{name}`" not in METERS + YEARS] == []
