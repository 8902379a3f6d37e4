"""Issuing what a month's current revision adds to the documents already issued for it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import Any

import polars as pl

from transcost.common.periods import Month
from transcost.common.problems import ComputationError, InputError, Problem
from warehouse.record.query import connected
from warehouse.record.records import record
from warehouse.record.revision import Revision
from warehouse.record.store import Warehouse, revisions
from warehouse.record.writer import writing
from warehouse.settlement.closing import close
from warehouse.settlement.invoicing.currency import decimals_of
from warehouse.settlement.invoicing.rounding import Key, by_party, exact_units, nearest

_LINE = ("customer", "user_id", "method", "component")
_OWNER_LINE = ("owner", "method")


TodaysSettings = Callable[[Month], Mapping[str, Any] | None]  # a month's [invoice] table, if the study has one


@dataclass(frozen=True, eq=False)
class Batch:
    """The documents that bring a month up to one of its revisions."""

    month: Month
    number: int  # of that revision
    tables: dict[str, pl.DataFrame]
    facts: dict[str, Any]

    def documents(self) -> pl.DataFrame:
        return self.tables["invoices"].join(self.tables["invoice_details"], on="invoice_number", maintain_order="left")


def preview(warehouse: Warehouse, months: Iterable[Month], today: TodaysSettings = lambda _: None) -> Iterator[Batch]:
    """What `issue` would store. Without today's settings, a month has those that it was billed with."""
    issued = [batch.manifest for history in warehouse.for_settlement().histories("invoices/*") for batch in history]
    for month in months:
        billed, earlier = warehouse.billed(month), revisions(warehouse.invoice_folder(month))
        if not earlier or earlier[-1].number < billed.number:
            settings = {**billed.manifest["settings"], **({"invoice": own} if (own := today(month)) else {})}
            batch = _batch(warehouse, month, billed, earlier, settings, issued)
            issued.append(batch.facts)
            yield batch


def issue(
    warehouse: Warehouse, months: Sequence[Month], today: TodaysSettings = lambda _: None, and_close: bool = False
) -> list[Batch]:
    """The new batches."""
    batches = []
    # Under the lock, so that numbers have no gaps or twins.
    with writing(warehouse.for_settlement()) as writer:
        for batch in preview(warehouse, months, today):
            writer.publish(warehouse.invoice_folder(batch.month), batch.tables, batch.facts, batch.number)
            batches.append(batch)
        close(writer, months if and_close else ())
        writer.refresh_catalog()
    return batches


def _batch(
    warehouse: Warehouse,
    month: Month,
    billed: Revision,
    earlier: Sequence[Revision],
    settings: Mapping[str, Any],
    issued: Sequence[Mapping[str, Any]],
) -> Batch:
    prefix, decimals = settings["invoice"]["prefix"], decimals_of(settings)
    if issued and issued[0]["decimals"] != decimals:
        cause = (
            f"invoices have been issued with {issued[0]['decimals']} decimals, and the study now asks for {decimals}"
        )
        raise InputError(Problem(cause, "Change invoice.decimals back", "study.toml"))
    charges = _exact(billed.read("charges").filter("invoiced").select(*_LINE, "amount").rows(), decimals)
    total = nearest(sum(charges.values(), Fraction()))
    query = "select owner, method, fsum(amount) from who_pays_whom where period = ? group by all"
    with connected(warehouse, only_for=query) as connection:
        owed = _exact(connection.execute(query, [str(month)]).fetchall(), decimals)
    if abs(sum(owed.values(), Fraction()) - total) > 1 + abs(total) * 1e-12:
        raise ComputationError(f"{month}: the owners' amounts do not add up to the charges. Nothing was issued.")

    common = {
        "period": str(month),
        "currency": billed.manifest["settings"]["currency"],
        "issued_at": datetime.now(UTC),
    }
    counts = {name: sum(batch["counts"][name] for batch in issued) for name in ("invoices", "statements")}
    invoices, lines, statements = (list[dict[str, Any]]() for _ in range(3))
    invoiced = {name for batch in earlier if "invoices" in batch.tables for name in batch.read("invoices")["customer"]}
    for customer, own in _differences(total, charges, earlier, "invoice_lines", _LINE, decimals):
        amount = sum(line["amount"] for line in own)
        kind = "credit_note" if amount < 0 else "debit_note" if customer in invoiced else "invoice"
        number = f"{prefix}-{counts['invoices'] + len(invoices) + 1:06}"
        invoices.append({**common, "invoice_number": number, "kind": kind, "customer": customer, "amount": amount})
        lines += [{**invoices[-1], **line} for line in own]
    owners = _differences(total, owed, earlier, "owner_statements", _OWNER_LINE, decimals)
    for count, (_, own) in enumerate(owners, counts["statements"] + 1):
        statements += [{**common, "statement_number": f"{prefix}-OWNER-{count:06}", **line} for line in own]

    reason = _reason(warehouse, month, earlier[-1].number if earlier else 0)
    details = [{**invoice, "reason": reason} for invoice in invoices]
    rows = {"invoices": invoices, "invoice_details": details, "invoice_lines": lines, "owner_statements": statements}
    facts = {
        "period": str(month),
        "decimals": decimals,
        "counts": {"invoices": len(invoices), "statements": len(owners)},
    }
    tables = {name: record(name, table, decimals) for name, table in rows.items()}
    return Batch(month, billed.number, tables, facts)


def _reason(warehouse: Warehouse, month: Month, after: int) -> str | None:
    """Of the restatements since the revision that was invoiced last."""
    reasons = (each.manifest.get("reason") for each in revisions(warehouse.month_folder(month)) if each.number > after)
    return "; ".join(dict.fromkeys(filter(None, reasons))) or None


def _exact(rows: Iterable[tuple[Any, ...]], decimals: int) -> dict[Key, Fraction]:
    return {row[:-1]: exact_units(row[-1], decimals) for row in rows}


def _differences(
    total: int,
    exact: Mapping[Key, Fraction],
    earlier: Sequence[Revision],
    table: str,
    key: Key,
    decimals: int,
) -> list[tuple[str, list[dict[str, Any]]]]:
    """By party: the lines that bring what `earlier` batches issued up to the rounded amounts."""
    before: Counter[Key] = Counter()
    for batch in (batch for batch in earlier if table in batch.tables):
        for *names, amount in batch.read(table).select(*key, "amount").rows():
            before[tuple(names)] += int(amount.scaleb(decimals))
    change = Counter(by_party(total, exact, before))
    change.subtract(before)
    lines = [
        {**dict(zip(key, names, strict=True)), "amount": Decimal(units).scaleb(-decimals)}
        for names, units in sorted(change.items())
        if units
    ]
    return [(str(party), list(own)) for party, own in groupby(lines, lambda line: line[key[0]])]
