"""Splitting the change of a payer's charge between two revisions into its causes.

For each line, new − old = (change of quantity) × old rate + new quantity × (change of rate).
"""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from transcost.common.problems import some
from warehouse.record.revision import Revision
from warehouse.settlement.explaining.lines import KEY, SHARE, Payer, charge_lines
from warehouse.settlement.explaining.walk import label, largest
from warehouse.sheets import Sheet

NEGLIGIBLE = 0.005
_IN_ONE_ONLY = "billed in only one of the two"


def causes(new: pl.DataFrame, old: pl.DataFrame) -> pl.DataFrame:
    """KEY, cause and change, from two sets of charge lines."""
    both = new.join(old, on=[*KEY, "unit"], how="full", coalesce=True, suffix="_old")
    both = both.with_columns(
        pl.col("quantity", "quantity_old", "amount", "amount_old").fill_null(0),
        rate_old=pl.coalesce("rate_old", "rate"),
        in_both=(pl.col("amount").is_not_null().any() & pl.col("amount_old").is_not_null().any()).over(
            "method", "component"
        ),
    )
    change, by_share = pl.col("amount") - pl.col("amount_old"), pl.col("unit") == SHARE
    of_quantity = (pl.col("quantity") - pl.col("quantity_old")) * pl.col("rate_old")

    def part(rows: pl.DataFrame, amount: pl.Expr, physical: pl.Expr, shared: str) -> pl.DataFrame:
        return rows.select(*KEY, cause=pl.when(by_share).then(pl.lit(shared)).otherwise(physical), change=amount)

    common = both.filter("in_both")
    # A connection's rate per MVA includes the part of the year that is billed.
    of_rate = (
        pl.when(method="connection").then(pl.lit("the rate, or the time in service")).otherwise(pl.lit("the rate"))
    )
    return pl.concat(
        [
            part(common, of_quantity, pl.lit("its own use"), "its share"),
            part(common, change - of_quantity, of_rate, "the cost shared"),
            part(both.filter(~pl.col("in_both")), change, pl.lit(_IN_ONE_ONLY), _IN_ONE_ONLY),
        ]
    ).sort(*KEY, "cause")


def explain_change(new: Revision, old: Revision, payer: Payer, method: str | None, top: int) -> list[Sheet]:
    payer.check(new, old)
    chosen = pl.col("method") == method if method else pl.col("invoiced")
    now, then = (charge_lines(revision, payer.users(revision)).filter(chosen) for revision in (new, old))
    after, before = float(now["amount"].sum()), float(then["amount"].sum())
    found, matters = causes(now, then), pl.col("change").abs() > NEGLIGIBLE
    by_cause = found.group_by("method", "component", "cause", maintain_order=True).agg(pl.sum("change")).filter(matters)
    totals = [(label(old), before), (label(new), after), ("change", after - before)]
    lines = largest(found.filter(matters), "change", top)[0]
    sheets = [
        Sheet(f"{payer.name}, in {new.manifest['settings']['currency']}", ("", "amount"), totals),
        Sheet("Causes", ("method", "component", "cause", "change"), by_cause.rows()),
        Sheet(
            "Largest changes",
            ("method", "component", "user", "branch or zone", "cause", "change"),
            lines.rows(),
        ),
        Sheet("Inputs that differ", ("input", "how"), list(_changed_inputs(new, old))),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def _changed_inputs(new: Revision, old: Revision) -> Iterator[tuple[str, str]]:
    now, then = new.manifest, old.manifest
    for name in (name for name, value in now["input_hashes"].items() if then["input_hashes"].get(name) != value):
        if name == "readings":
            yield (
                name,
                _changed_readings(new, old) if now["period"] == then["period"] else "those of another month",
            )
        elif name in ("settings", "rates", "true_up"):
            is_now, was = _flat(now[name]), _flat(then[name])
            keys = sorted(key for key in {*is_now, *was} if is_now.get(key) != was.get(key))
            yield name, some(f"{key} {was.get(key)} → {is_now.get(key)}" for key in keys)
        else:
            rows = pl.concat([revision.read(name).drop("period") for revision in (new, old)])
            yield name, "rows " + some(rows.filter(rows.is_unique()).to_series(0).unique().sort())
    if now["code_version"] != then["code_version"]:
        yield "transcost", f"{then['code_version']} → {now['code_version']}"


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def _changed_readings(new: Revision, old: Revision) -> str:
    key = "quantity", "meter_id", "ts"
    both = new.read("meter_readings").join(old.read("meter_readings"), on=key, how="full", coalesce=True)
    change = pl.col("value").fill_null(0) - pl.col("value_right").fill_null(0)
    meters = both.filter(change != 0).group_by(key[:2]).agg(pl.len(), change.sum()).sort(key[:2])
    changed = [
        f"{meter} by {total:+,.3f} {'Mvarh' if quantity == 'reactive' else 'MWh'} in {hours:,} h"
        for quantity, meter, hours, total in meters.rows()
    ]
    return some(changed) or "only their flags"
