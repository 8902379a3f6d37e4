"""`connection`: the yearly cost of a standard connection per MVA, or of the user's own."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.problems import Problem
from transcost.common.schema import AMOUNT, TEXT, USER, monthly
from transcost.inputs.columns import USERS
from transcost.inputs.study.access import numbers
from transcost.inputs.study.model import Study
from transcost.tariffs.base import Allocation, Component, Kind, Method, Revenue, SolvedMonth
from transcost.tariffs.connection.costs import ConnectionSettings, components, part_of_year, service_shares
from transcost.tariffs.connection.ledger import ADJUSTMENT, ADJUSTMENTS

HAS_NO_OWN = pl.col("connection_investment").is_null()


CONNECTION_ADJUSTED = IssueKind(
    "connection_adjusted", "A yearly connection charge has changed since it fell due, and the difference is settled"
)
TABLES = {
    ADJUSTMENTS: monthly(
        "What settles the year's connection charges after a change; in charges it is the component adjustment",
        ("for_period", "user_id", "customer"),
        for_period=(TEXT, "The month in which it fell due"),
        user_id=USER,
        customer=(TEXT, "Who pays it, or gets it back"),
        amount=AMOUNT,
    )
}


def charge(solved: SolvedMonth[None]) -> Allocation:
    study, adjustments = solved.study, solved.terms.adjustments
    months = study.calendar.months(study.calendar.fiscal_year(solved.month))
    part = part_of_year(study, service_shares(study, months), months.index(solved.month))
    parts = [Component(name, amounts) for name, amounts in components(study, part).items()]
    due = float((sum(components(study, np.ones(len(part))).values()) * part).sum() + adjustments["amount"].sum())
    settled = (
        adjustments.group_by("user_id", "customer")
        .agg(pl.sum("amount"), pl.min("for_period"))
        .sort("user_id", "customer")
    )
    parts.append(Component(ADJUSTMENT, numbers(settled, "amount"), payers=settled.select("user_id", "customer")))
    issues = [
        DataIssue(CONNECTION_ADJUSTED, f"{amount:+,.2f} for {customer} settles what fell due from {period} on", user)
        for user, customer, amount, period in settled.rows()
    ]
    return Allocation(parts, [Revenue("connection", due, due)], {ADJUSTMENTS: adjustments}, issues)


def check(study: Study) -> Iterator[Problem]:
    settings = ConnectionSettings.of(study.settings)
    if settings.investment is None:
        needed_by = "the connection charge, without connection.investment,"
        yield from study.blanks(USERS, "connection_investment", needed_by, pl.col("in_service"))
    if settings.investment is None and settings.metering_investment is None:
        return
    if settings.capacity_mva is None:
        cause = "connection.capacity_mva is missing"
        yield Problem(cause, "Give the MVA of the standard connection that the investment is for", "study.toml")
    per_mva = pl.col("in_service") & (HAS_NO_OWN | (settings.metering_investment is not None))
    yield from study.blanks(USERS, "capacity_mva", "the connection charge", per_mva)


METHOD = Method("connection", charge, check, settings=ConnectionSettings, tables=TABLES, kind=Kind.OPTIONAL)
