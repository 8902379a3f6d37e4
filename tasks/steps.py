"""The tasks that read and write files. They run beside the flow, never on a cluster's workers."""

from prefect import runtime, task

from tasks.policy import STEP, is_late
from transcost.billing import Biller, Rates
from transcost.meters.reader import MeterReader
from transcost.periods import Month
from transcost.results.bill import Bill
from warehouse.meter_index import MeterIndex
from warehouse.months import MonthDraft, Stored
from warehouse.rates import RateBook
from warehouse.store import Warehouse


class Books:
    """A study and its warehouse, opened once for all the steps of a command."""

    def __init__(self, warehouse: Warehouse, biller: Biller) -> None:
        self.warehouse, self.biller, self.study = warehouse, biller, biller.study
        self.meter_index = MeterIndex(warehouse)
        self.meters = MeterReader(biller.study, self.meter_index)
        self.rate_books: dict[int, RateBook] = {}  # by fiscal year


@task(name="check-rates", task_run_name="Check the rates of {year}", **STEP)
def open_rates(books: Books, year: int, replace: bool) -> RateBook:
    books.rate_books[year] = RateBook(books.warehouse, books.biller, books.meters, year, replace)
    return books.rate_books[year]


@task(name="publish-rates", task_run_name="Publish the rates of {book.year}", **STEP)
def publish_rates(book: RateBook, rates: Rates) -> None:
    book.publish(rates)


@task(
    name="await-meters",
    task_run_name="Wait for the meters of {month}",
    **{**STEP, "retry_condition_fn": is_late},
)
def await_meters(books: Books, month: Month) -> None:
    books.meters = MeterReader(books.study, books.meter_index)  # a reader remembers which files there were
    books.meters.actual(month)


@task(name="read-meters", task_run_name="Read the meters of {month}", **STEP)
def read_month(books: Books, month: Month) -> MonthDraft:
    rates = books.rate_books[books.study.calendar.fiscal_year(month)].in_force()
    return MonthDraft(books.warehouse, books.study, books.meters.actual(month), rates)


@task(name="publish-month", task_run_name="Publish {draft.month}", **STEP)
def publish_month(books: Books, draft: MonthDraft, bill: Bill, force: bool) -> Stored:
    return draft.publish(bill, books.meters.files(draft.month), runtime.flow_run.id, force)
