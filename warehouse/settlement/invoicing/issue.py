"""Issuing what a month's current revision adds to the documents already issued for it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import Any

import polars as pl

from transcost.common.frames import DTYPES
from transcost.common.periods import Month
from transcost.common.problems import ComputationError, InputError, Problem
from warehouse.record.query import connected
from warehouse.record.revision import Revision
from warehouse.record.schemas import MONEY, RECORDS
from warehouse.record.store import Warehouse, revisions
from warehouse.record.writer import Writer, writing
from warehouse.settlement.invoicing.currency import decimals_of
from warehouse.settlement.invoicing.rounding import Key, by_party, exact_units, nearest

_LINE = ("customer", "user_id", "method", "component")
_OWNER_LINE = ("owner", "method")


@dataclass(frozen=True)
class Numbering:
    prefix: str
    decimals: int


def issue(
    warehouse: Warehouse, months: Iterable[Month], invoice_settings: Mapping[str, Any] | None = None
) -> list[Revision]:
    """The new batches. `invoice_settings` are the study's today; by default, those that each month was billed with."""
    batches = []
    # Under the lock, so that numbers have no gaps or twins.
    with writing(warehouse.required()) as writer:
        for month in months:
            billed = warehouse.billed(month)
            earlier = revisions(warehouse.invoice_folder(month))
            if not earlier or earlier[-1].number < billed.number:
                settings = {
                    **billed.manifest["settings"],
                    **({"invoice": invoice_settings} if invoice_settings else {}),
                }
                numbering = Numbering(settings["invoice"]["prefix"], decimals_of(settings))
                batches.append(_issue_month(writer, month, billed, earlier, numbering))
        writer.refresh_catalog()
    return batches


def _issue_month(
    writer: Writer, month: Month, billed: Revision, earlier: Sequence[Revision], numbering: Numbering
) -> Revision:
    warehouse, decimals = writer.warehouse, numbering.decimals
    issued = [batch.manifest for history in warehouse.histories("invoices/*") for batch in history]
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
        number = f"{numbering.prefix}-{counts['invoices'] + len(invoices) + 1:06}"
        invoices.append({**common, "invoice_number": number, "kind": kind, "customer": customer, "amount": amount})
        lines += [{**invoices[-1], **line} for line in own]
    owners = _differences(total, owed, earlier, "owner_statements", _OWNER_LINE, decimals)
    for count, (_, own) in enumerate(owners, counts["statements"] + 1):
        statements += [{**common, "statement_number": f"{numbering.prefix}-OWNER-{count:06}", **line} for line in own]

    rows = {"invoices": invoices, "invoice_lines": lines, "owner_statements": statements}
    facts = {
        "period": str(month),
        "decimals": decimals,
        "counts": {"invoices": len(invoices), "statements": len(owners)},
    }
    tables = {name: _table(name, table, decimals) for name, table in rows.items()}
    return writer.publish(warehouse.invoice_folder(month), tables, facts, billed.number)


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


def _table(name: str, rows: list[dict[str, Any]], decimals: int) -> pl.DataFrame:
    types = {**DTYPES, MONEY: pl.Decimal(28, decimals)}
    schema = {column: types[kind] for column, (kind, _) in RECORDS[name].columns.items()}
    return pl.DataFrame([[row[column] for column in schema] for row in rows], schema=schema, orient="row")
