"""Pricing a study in memory, without Prefect or a warehouse."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from transcost.common.periods import Month
from transcost.inputs.meters.reader import MeterReader
from transcost.inputs.study.model import Study
from transcost.physics.hours.job import on_threads
from transcost.results.bill import Bill
from transcost.results.billing import Pricer, Rates
from transcost.results.frames import conformed, issue_frame
from transcost.results.loading import load_study
from transcost.tariffs.costs import TrueUp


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
    pricer, meters = Pricer(study, on_threads(workers)), MeterReader(study)
    rates = Rates({})
    if meters.has_forecast and pricer.ratings:
        fiscal_year = study.calendar.fiscal_year(months[0])
        rates = pricer.set_rates(fiscal_year, list(pricer.ratings), meters.forecast, TrueUp())
    bills = [pricer.price(meters.actual(month), rates.tables, TrueUp()) for month in months]
    yearly = {pricer.ratings[method].table: table for method, table in rates.tables.items()}
    yearly["data_issues"] = conformed("data_issues", [issue_frame(rates.issues)], period=None)
    bills.append(Bill(yearly))
    return Bill({name: pl.concat(bill[name] for bill in bills) for name in bills[0]})
