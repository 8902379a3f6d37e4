"""`losses`: each branch's hourly loss, shared by traced flow. Always in MWh, and charged if it is priced."""

import numpy as np
import polars as pl

from transcost.arrays import ratio
from transcost.data_issues import DataIssue, IssueKind
from transcost.methods.base import Allocation, Billing, Component, Method, Revenue
from transcost.problems import InputError, Problem
from transcost.tracing.trace import Side

UNTRACED_LOSSES = IssueKind(
    "untraced_losses", "There are losses in hours with nobody on one side, so they are shared by energy"
)
NEGLIGIBLE_MWH = 0.001


def charge(billing: Billing) -> Allocation:
    settings, totals = billing.settings.losses, billing.totals
    anyones_mwh = sum(totals.energy_mwh.values(), np.zeros(billing.study.users.height))
    loss_mwh, issues = {}, []
    for side, traced in billing.traced.items():
        share = side.share(settings.generator_share)
        rest_mwh = share * (totals.loss_mwh - traced.loss_mwh.sum())
        energy_mwh = totals.energy_mwh[side] if totals.energy_mwh[side].any() else anyones_mwh
        loss_mwh[side] = share * traced.loss_mwh + rest_mwh * ratio(energy_mwh, energy_mwh.sum())
        if abs(rest_mwh) > NEGLIGIBLE_MWH:
            detail = f"{rest_mwh:,.3f} MWh of losses had no {side} to be traced to"
            issues.append(DataIssue(UNTRACED_LOSSES, detail))
    table = pl.concat(
        billing.study.users.select("user_id", side=pl.lit(side.value), loss_mwh=mwh) for side, mwh in loss_mwh.items()
    )
    tables = {"losses": table.filter(pl.col("loss_mwh") != 0)}
    if settings.price is None:
        return Allocation([], [], tables, issues)
    due = settings.price * totals.loss_mwh
    if due and not anyones_mwh.any():
        cause = f"{billing.month} has losses, and no user with any power to pay for them"
        raise InputError(Problem(cause, "Check the month's readings, or remove losses.price"))
    amounts = settings.price * (loss_mwh[Side.INJECTION] + loss_mwh[Side.WITHDRAWAL])
    return Allocation([Component("usage", amounts)], [Revenue("losses", due, due)], tables, issues)


METHOD = Method("losses", charge, applies=lambda _: True)
