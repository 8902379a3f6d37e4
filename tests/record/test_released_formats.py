"""Warehouses written by earlier releases open whole. Never write these folders again: add one for a new format."""

import shutil
from decimal import Decimal

import duckdb
import pytest

from tests.helpers import ROOT, query
from transcost import load_study
from transcost.common.periods import Month
from transcost.inputs.meters.study_meters import StudyMeters
from warehouse.record.store import CATALOG_FILE, Warehouse
from warehouse.record.writer import refresh_catalog
from warehouse.reports.files import write_report
from warehouse.settlement.invoicing.issue import issue
from warehouse.settlement.months import MonthDraft
from warehouse.settlement.rates import RateBook
from warehouse.settlement.verify import faults

MONTH = Month(2024, 2)


@pytest.fixture
def study(tmp_path):
    """A made-up study with one month billed by every method, and invoiced."""
    return shutil.copytree(ROOT / "tests" / "storage" / "format-1", tmp_path / "study")


def test_format_1_is_queried_verified_and_reported(study):
    warehouse = Warehouse.of_study(study)
    assert query(warehouse.root, "select sum(amount) from invoice_lines") == [(Decimal("801646.99"),)]
    assert faults(warehouse, warehouse.billed(MONTH)) == []
    assert issue(warehouse, [MONTH]) == []
    assert "Big Power" in write_report(warehouse).read_text(encoding="utf-8")
    refresh_catalog(warehouse)
    with duckdb.connect(warehouse.root / CATALOG_FILE) as plain:
        assert plain.execute("select count(distinct method) from charges").fetchall() == [(12,)]


def test_format_1_still_counts_as_billed_from_the_same_inputs(study):
    warehouse, loaded = Warehouse.of_study(study), load_study(study)
    meters = StudyMeters(loaded)
    rates = RateBook(warehouse, loaded, meters, 2024, replace=False).in_force()
    assert rates.notices == []
    assert MonthDraft(warehouse, loaded, meters.actual(MONTH), rates).already_billed().number == 1
