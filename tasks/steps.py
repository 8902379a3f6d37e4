"""The tasks that read and write files. They run beside the flow, never on a cluster's workers."""

from prefect import runtime, task

from tasks.policy import STEP, is_late
from transcost.common.periods import Month
from transcost.inputs.meters.reader import MeterReader
from transcost.results.bill import Bill
from transcost.results.billing import Pricer, Rates
from warehouse.record.meter_index import MeterIndex
from warehouse.record.store import Warehouse
from warehouse.settlement.months import MonthDraft, Stored
from warehouse.settlement.rates import RateBook


class Workspace:
    """A study and its warehouse, opened once for all the steps of a command."""

    def __init__(self, warehouse: Warehouse, pricer: Pricer) -> None:
        self.warehouse, self.pricer, self.study = warehouse, pricer, pricer.study
        self.meter_index = MeterIndex(warehouse)
        self.meters = MeterReader(pricer.study, self.meter_index)
        self.rate_books: dict[int, RateBook] = {}  # by fiscal year


@task(name="check-rates", task_run_name="Check the rates of {year}", **STEP)
def open_rates(workspace: Workspace, year: int, replace: bool) -> RateBook:
    workspace.rate_books[year] = RateBook(workspace.warehouse, workspace.pricer, workspace.meters, year, replace)
    return workspace.rate_books[year]


@task(name="publish-rates", task_run_name="Publish the rates of {book.year}", **STEP)
def publish_rates(book: RateBook, rates: Rates) -> None:
    book.publish(rates)


@task(
    name="await-meters",
    task_run_name="Wait for the meters of {month}",
    **{**STEP, "retry_condition_fn": is_late},
)
def await_meters(workspace: Workspace, month: Month) -> None:
    workspace.meters = MeterReader(workspace.study, workspace.meter_index)  # a reader remembers which files there were
    workspace.meters.actual(month)


@task(name="read-meters", task_run_name="Read the meters of {month}", **STEP)
def read_month(workspace: Workspace, month: Month) -> MonthDraft:
    rates = workspace.rate_books[workspace.study.calendar.fiscal_year(month)].in_force()
    return MonthDraft(workspace.warehouse, workspace.study, workspace.meters.actual(month), rates)


@task(name="publish-month", task_run_name="Publish {draft.month}", **STEP)
def publish_month(workspace: Workspace, draft: MonthDraft, bill: Bill, force: bool) -> Stored:
    return draft.publish(bill, workspace.meters.files(draft.month), runtime.flow_run.id, force)
