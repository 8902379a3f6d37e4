"""`connection`: the yearly cost of a standard connection per MVA, or of the user's own."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import polars as pl

from transcost.common.arrays import Floats
from transcost.common.problems import Problem
from transcost.common.section import NonNegative, Positive, Share
from transcost.inputs.columns import USERS
from transcost.inputs.study.access import numbers
from transcost.inputs.study.model import Study
from transcost.tariffs.base import Allocation, Component, Kind, Method, MethodSettings, Revenue, SolvedMonth
from transcost.tariffs.costs import service_share

HAS_NO_OWN = pl.col("connection_investment").is_null()


class ConnectionSettings(MethodSettings):
    table = "connection"

    investment: NonNegative | None = None
    capacity_mva: Positive | None = None
    years: Positive
    interest: Share
    om_share: Share = 0
    metering_investment: NonNegative | None = None
    billed: Literal["yearly", "monthly"] = "yearly"


def capital_recovery(interest: float, years: float) -> float:
    """i (1 + i)^y / ((1 + i)^y − 1), and 1 / y without interest."""
    return float(interest / -np.expm1(-years * np.log1p(interest))) if interest else 1 / years


def charge(solved: SolvedMonth[None]) -> Allocation:
    settings, users = ConnectionSettings.of(solved.settings), solved.study.users
    # How many standard connections each user's capacity amounts to, and the part of a year that is billed.
    standard = numbers(users, "capacity_mva", 0) / (settings.capacity_mva or 1)
    part = _part_of_year(solved, monthly=settings.billed == "monthly") * users["in_service"].to_numpy()
    own = numbers(users, "connection_investment")
    investment = np.where(np.isnan(own), standard * (settings.investment or 0), own) * part
    metering = standard * (settings.metering_investment or 0) * part
    recovery = capital_recovery(settings.interest, settings.years)
    components = [
        Component("capital", investment * recovery),
        Component("maintenance", investment * settings.om_share),
        Component("metering", metering * (recovery + settings.om_share)),
    ]
    due = float((investment.sum() + metering.sum()) * (recovery + settings.om_share))
    return Allocation(components, [Revenue("connection", due, due)])


def _part_of_year(solved: SolvedMonth[None], monthly: bool) -> Floats:
    study, month = solved.study, solved.month
    if monthly:
        return service_share(study, study.users, month) / 12
    months = study.calendar.months(study.calendar.fiscal_year(month))
    shares = np.array([service_share(study, study.users, each) for each in months])
    # In its first month of service, so that a user who connects in mid-year is billed too.
    return shares.mean(axis=0) * ((shares > 0).argmax(axis=0) == months.index(month))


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


METHOD = Method("connection", charge, check, settings=ConnectionSettings, kind=Kind.OPTIONAL)
