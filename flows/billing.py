"""The flows: set a year's rates, bill a month, backfill a year."""

from collections.abc import Sequence

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact

from flows.request import Request
from flows.session import Session, session
from tasks.steps import open_rates, publish_month, publish_rates, read_month
from transcost.billing import Rates
from transcost.periods import Month
from transcost.problems import TranscostError
from warehouse.months import Stored


class Incomplete(TranscostError):
    """Some of several months failed. The others are billed."""

    def __init__(self, failed: dict[Month, TranscostError]) -> None:
        super().__init__(failed)
        self.failed = failed

    def __str__(self) -> str:
        return "\n".join(f"{month} is not billed: {error}" for month, error in self.failed.items())


@flow(name="set-rates", flow_run_name="Rates of {year}", persist_result=False)
def set_rates(request: Request, year: int, replace: bool = False) -> None:
    """Set a fiscal year's rates from its forecast, unless they are frozen."""
    with session(request) as work:
        books = work.books
        book = books.rate_books.get(year) or open_rates(books, year, replace)
        rates = Rates({})
        if methods := book.to_set():
            rates = books.biller.set_rates(year, methods, books.meters.forecast, book.true_up)
            work.watcher.say(f"Set the {' and '.join(methods)} rates of {year}.")
        if book.has_news:
            publish_rates(book, rates)


@flow(name="bill-month", flow_run_name="Bill {month}", persist_result=False)
def bill_month(request: Request, month: str, force: bool = False) -> None:
    """Bill one month, unless it is already billed from the same inputs."""
    with session(request) as work:
        books, period = work.books, Month.parse(month)
        _settle_rates(work, period)
        draft = read_month(books, period)
        if not force and (same := draft.already_billed()):
            stored = Stored(same, is_new=False)
        else:
            rates = draft.rates
            bill = books.biller.price(draft.readings, rates.tables(), rates.true_up, rates.notices)
            stored = publish_month(books, draft, bill, force)
        work.billed[period] = stored.revision
        news = "billed as" if stored.is_new else "already billed from the same inputs, as"
        work.watcher.say(f"{period}: {news} revision {stored.revision.number}.")
        create_markdown_artifact(work.summary([period]).markdown(), key=f"bill-{period}")


@flow(name="backfill-year", flow_run_name="Backfill {year}", persist_result=False)
def backfill_year(request: Request, year: int, force: bool = False) -> None:
    """Bill every month of a fiscal year."""
    with session(request) as work:
        bill_months(work, work.books.study.calendar.months(year), f"backfill-{year}", force)


def bill_months(work: Session, months: Sequence[Month], artifact: str, force: bool = False) -> None:
    """A month that fails does not stop the others; Incomplete is raised at the end."""
    failed = {}
    for month in months:
        _settle_rates(work, month)
        try:
            work.on_workers(bill_month)(work.request, str(month), force)
        except TranscostError as error:
            get_run_logger().error("%s is not billed: %s", month, error)
            work.watcher.say(f"{month}: not billed.")
            failed[month] = error.with_traceback(None)
    create_markdown_artifact(work.summary(months).markdown(), key=artifact)
    if failed:
        raise Incomplete(failed)


def _settle_rates(work: Session, month: Month) -> None:
    year = work.books.study.calendar.fiscal_year(month)
    book = work.books.rate_books.get(year) or open_rates(work.books, year, replace=False)
    if book.has_news:
        work.on_workers(set_rates)(work.request, year)
