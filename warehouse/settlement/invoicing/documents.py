"""Reading issued documents back."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

from transcost.common.periods import Month
from warehouse.record.revision import Revision
from warehouse.record.store import Warehouse, revisions
from warehouse.settlement.invoicing.terms import Today

Row = dict[str, Any]


@dataclass(frozen=True)
class Issued:
    """A stored batch."""

    batch: Revision
    documents: list[Row]  # the columns of invoices and invoice_details, `total`, and the document's `lines`
    statements: list[Row]
    issued_on: date
    accounts: dict[str, str]  # for tax and for owners


def issued_for(warehouse: Warehouse, month: Month) -> Iterator[Issued]:
    """Oldest first. A document of format 1 has no tax and no due date, and the study as its issuer."""
    first: dict[str, str] = {}
    for batch in revisions(warehouse.invoice_folder(month)):
        settings = Revision(warehouse.month_folder(month) / batch.path.name).manifest["settings"]
        invoices, statements, bare = (
            _rows(batch, "invoices"),
            _rows(batch, "owner_statements"),
            Today().terms(month, settings),
        )
        if not (invoices or statements):
            continue
        day = local_day((invoices or statements)[0]["issued_at"], settings["timezone"])
        details, lines = {row["invoice_number"]: row for row in _rows(batch, "invoice_details")}, defaultdict(list)
        for line in _rows(batch, "invoice_lines"):
            lines[line["invoice_number"]].append(line)
        documents = []
        for invoice in invoices:
            number, customer = invoice["invoice_number"], invoice["customer"]
            own = details.get(number) or {
                **bare.details(customer, day),
                "tax": Decimal(0).scaleb(-batch.manifest["decimals"]),
                "due_on": None,
                "reason": None,
                "corrects": first.get(customer),
            }
            first.setdefault(customer, number)
            documents.append({**invoice, **own, "total": invoice["amount"] + own["tax"], "lines": lines[number]})
        accounts = batch.manifest.get("accounts") or bare.accounts()
        yield Issued(batch, documents, statements, day, accounts)


def local_day(instant: datetime, timezone: str) -> date:
    return instant.astimezone(ZoneInfo(timezone)).date()


def _rows(batch: Revision, table: str) -> list[Row]:
    return batch.read(table).to_dicts() if table in batch.tables else []
