"""The command that issues invoices. It starts no Prefect."""

from typing import Annotated, Any

from cyclopts import Parameter

from flows.commands.options import Format, Raw, SomeMonth, SomeYear, StudyPath, WarehousePath
from flows.commands.periods import checked_standings, warn_of
from flows.commands.terminal import note, print_rows

Preview = Annotated[bool, Parameter(help="Show what would be issued, and issue nothing.")]
_DOCUMENT = ("invoice_number", "kind", "period", "customer", "amount", "currency")


def invoice(
    study: StudyPath,
    /,
    *,
    month: SomeMonth = None,
    year: SomeYear = None,
    preview: Preview = False,
    format: Format = "table",
    raw: Raw = False,
    scenario: Annotated[str | None, Parameter(show=False)] = None,  # only to say why not
    warehouse: WarehousePath = None,
) -> None:
    """Issue invoices and owners' statements for billed months; after a revision, only the difference."""
    from transcost.common.periods import Month
    from transcost.results.loading import read_staged_settings
    from warehouse.record.store import Warehouse
    from warehouse.reports.status import in_runs
    from warehouse.settlement.invoicing import issue as issuing

    store = Warehouse.of_study(study, warehouse, scenario).for_settlement()
    months, staged = store.months_of(month, year), read_staged_settings(study)

    def today(period: Month) -> dict[str, Any] | None:
        settings = staged.at(period)
        return settings.invoice.model_dump() if "invoice" in settings.model_fields_set else None

    standings, closes = checked_standings(study, store), staged.stages[0].settings.settlement.close_on_invoice
    batches = list(issuing.preview(store, months, today)) if preview else issuing.issue(store, months, today, closes)
    documents = [row for batch in batches for row in batch.documents().iter_rows(named=True)]
    header = (*_DOCUMENT, *(["reason"] if any(document["reason"] for document in documents) else []))
    unnumbered = {"invoice_number": None} if preview else {}
    if documents or format != "table":
        print_rows(header, ([(document | unnumbered)[name] for name in header] for document in documents), format, raw)
    warn_of(standings, [batch.month for batch in batches])
    statements = sum(batch.facts["counts"]["statements"] for batch in batches)
    counts = f"{len(documents):,} invoices or notes and {statements:,} owners' statements"
    if not (documents or statements):
        note("Nothing to issue: what has been billed is already invoiced.")
    else:
        note(
            f"This would issue {counts}. Nothing was issued." if preview else f"Issued {counts} (see owner_statements)."
        )
    if closes and (closed := [each.month for each in standings if each.month in months and not each.closed]):
        note(f"{'It would close' if preview else 'Closed'} {in_runs(closed)}.")
