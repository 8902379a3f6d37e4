"""The hybrid method's second pass: each hour's split and its payers, once the valid capacity is known."""

from dataclasses import dataclass

import numpy as np

from transcost.common.arrays import Floats, ratio
from transcost.physics.hours.job import Hours
from transcost.physics.market.clearing import Market
from transcost.physics.market.factors import Factors
from transcost.physics.market.model import INTACT
from transcost.tariffs.hybrid.settings import HybridSettings
from transcost.tariffs.hybrid.shares import add_shares, paying_totals
from transcost.tariffs.hybrid.survey import SurveyedHour, SurveyMarkets

PARTS = ("merchant", "contingency", "future")
MERCHANT = 0
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Split:
    amounts: Floats  # parts × branches × users, beyond the survey's advances
    part_mwh: Floats  # parts × branches
    unpaid: Floats  # of each branch: the charge of hours in which no payer had any power

    def merge(self, later: "Split") -> "Split":
        return Split(self.amounts + later.amounts, self.part_mwh + later.part_mwh, self.unpaid + later.unpaid)


@dataclass(frozen=True, eq=False)
class SplitCapacity:
    """merchant = |f0|,  contingency = |f*| − |f0|,  future = max(0, valid − |f*|)

    The hour's charge goes to the parts that have payers, in proportion to their MW.
    """

    markets: SurveyMarkets
    surveyed: dict[int, SurveyedHour]
    valid_mw: Floats
    valid_share: Floats  # of the rating

    def __call__(self, hours: Hours) -> Split:
        chunk, settings = hours.chunk, HybridSettings.of(hours.settings)
        factors, market = Factors(chunk.schedule.topology), None
        shape = len(PARTS), len(self.valid_mw)
        amounts, part_mwh = np.zeros((*shape, len(hours.grid.user_ids))), np.zeros(shape)
        unpaid = np.zeros(shape[1])
        for row, duration_h in enumerate(chunk.duration_h):
            hour = self.surveyed[int(chunk.rows[row])]
            intact_mw, size_mw = np.abs(hour.intact_mw), np.abs(hour.worst_mw)
            part_mw = np.array([intact_mw, size_mw - intact_mw, np.maximum(self.valid_mw - size_mw, 0)])
            weights = _weights(hour, factors, settings)
            total = np.empty(shape)
            for part, weight in enumerate(weights):
                total[part] = hour.benefits if weight is None else paying_totals(weight, hour.pays)
            paid_mw = part_mw * (total > 0)
            share = ratio(paid_mw, paid_mw.sum(axis=0))
            # A full branch that benefits nobody has no part with payers, and is charged all the same.
            share[-1, ~paid_mw.any(axis=0)] = 1
            charge = self.markets.cost_per_hour * self.valid_share * chunk.commissioned * duration_h
            due = charge * share
            if weights[MERCHANT] is None:
                advance = self.markets.advance(hours, row, hour.intact_mw, hour.worst_mw) * hour.benefits
                due[MERCHANT] -= advance
                due[MERCHANT, np.abs(due[MERCHANT]) <= ROUNDING * np.abs(advance)] = 0
                if due[MERCHANT].any():  # another part has no payers, which is rare, so the losses are found again
                    market = market or Market(self.markets.terms, hours, self.markets.screen)
                    weights[MERCHANT] = losses = market.clear(row).losses()
                    total[MERCHANT] = paying_totals(losses, hour.pays)
            for amount, rate, weight in zip(amounts, ratio(due, total), weights, strict=True):
                if weight is not None:
                    add_shares(amount, rate, weight, hour.pays)
            unpaid += charge * (share * (total == 0)).sum(axis=0)
            part_mwh += part_mw * duration_h
        return Split(amounts, part_mwh, unpaid)


def _weights(hour: SurveyedHour, factors: Factors, settings: HybridSettings) -> list[Floats | None]:
    """What each part is shared by: branches × users. None for the losses, which the survey has charged."""
    merchant = None
    by_mw = contingency = np.abs(hour.p_mw)[np.newaxis]
    if settings.merchant_sharing == "distribution_factors":
        merchant = factors.parts_mw(hour.p_mw, hour.intact_mw)
    if settings.contingency_sharing == "distribution_factors":
        contingency = factors.changed_parts_mw(hour.p_mw, hour.worst_mw - hour.intact_mw, hour.case)
        contingency[(hour.case != INTACT) & factors.outages.splits[hour.case]] = by_mw
    return [merchant, contingency, by_mw]
