"""Pricing a study in memory, without Prefect or a warehouse."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from transcost.billing import Biller, Rates
from transcost.costs import TrueUp
from transcost.hours.job import on_threads
from transcost.meters.reader import MeterReader
from transcost.periods import Month
from transcost.results.bill import Bill
from transcost.results.frames import conformed, issue_frame
from transcost.study.load import load_study
from transcost.study.model import Study


def price_month(study: Study | str | Path, month: str, *, workers: int | None = None) -> Bill:
    """Bill one month, such as "2020-01". Rates are set from the study's forecast, if it has one."""
    return _price(_loaded(study), [Month.parse(month)], workers)


def price_year(study: Study | str | Path, fiscal_year: int, *, workers: int | None = None) -> Bill:
    """Bill the twelve months of a fiscal year, with no true-up from the year before."""
    study = _loaded(study)
    return _price(study, study.calendar.months(fiscal_year), workers)


def _loaded(study: Study | str | Path) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def _price(study: Study, months: Sequence[Month], workers: int | None) -> Bill:
    biller, meters = Biller(study, on_threads(workers)), MeterReader(study)
    rates = Rates({})
    if meters.has_forecast and biller.ratings:
        fiscal_year = study.calendar.fiscal_year(months[0])
        rates = biller.set_rates(fiscal_year, list(biller.ratings), meters.forecast, TrueUp())
    bills = [biller.price(meters.actual(month), rates.tables, TrueUp()) for month in months]
    yearly = {biller.ratings[method].table: table for method, table in rates.tables.items()}
    yearly["data_issues"] = conformed("data_issues", [issue_frame(rates.issues)], period=None)
    bills.append(Bill(yearly))
    return Bill({name: pl.concat(bill[name] for bill in bills) for name in bills[0]})
