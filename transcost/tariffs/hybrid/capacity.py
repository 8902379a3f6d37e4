"""The hybrid method's second pass: each hour's split and its payers, once the valid capacity is known."""

from dataclasses import dataclass, replace

import numpy as np

from transcost.common.arrays import Floats, ratio
from transcost.physics.hours.inputs import Chunk
from transcost.physics.hours.job import Hours
from transcost.physics.market.clearing import Market
from transcost.physics.market.factors import factors_of
from transcost.physics.market.model import INTACT
from transcost.physics.market.parts import add_by_mw, add_parts, part_totals, parts_of
from transcost.tariffs.hybrid.settings import HybridSettings
from transcost.tariffs.hybrid.survey import SurveyedHour, SurveyMarkets

PARTS = ("merchant", "contingency", "future")
MERCHANT, CONTINGENCY, FUTURE = range(3)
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

    def for_chunk(self, chunk: Chunk) -> "SplitCapacity":
        return replace(self, surveyed={row: self.surveyed[row] for row in chunk.rows.tolist()})

    def __call__(self, hours: Hours) -> Split:
        """Its matrices are hours × branches or hours × users, after the parts where they have those."""
        chunk, settings = hours.chunk, HybridSettings.of(hours.settings)
        surveyed, factors = [self.surveyed[row] for row in chunk.rows.tolist()], factors_of(chunk.schedule.topology)
        p_mw, pays, intact_mw, worst_mw, case, benefits = (
            np.array([getattr(hour, name) for hour in surveyed])
            for name in ("p_mw", "pays", "intact_mw", "worst_mw", "case", "benefits")
        )
        size_mw, paying_mw, duration_h = np.abs(worst_mw), np.abs(p_mw) * pays, chunk.duration_h[:, np.newaxis]
        part_mw = np.array([np.abs(intact_mw), size_mw - np.abs(intact_mw), np.maximum(self.valid_mw - size_mw, 0)])

        # What each part is shared by, where that is not MW.
        by_mw, by_parts = np.ones(part_mw.shape, bool), {}
        by_mw[MERCHANT] = False
        if settings.merchant_sharing == "distribution_factors":
            by_parts[MERCHANT] = parts_of(factors, p_mw, intact_mw)
        if settings.contingency_sharing == "distribution_factors":
            by_parts[CONTINGENCY] = parts_of(factors, p_mw, worst_mw - intact_mw, case)
            by_mw[CONTINGENCY] = (case != INTACT) & factors.outages.splits[case]
        total = by_mw * paying_mw.sum(axis=1, keepdims=True)
        total[MERCHANT] = benefits
        for part, parts in by_parts.items():
            total[part] = np.where(by_mw[part], total[part], part_totals(parts, p_mw, pays))

        paid_mw = part_mw * (total > 0)
        share = ratio(paid_mw, paid_mw.sum(axis=0))
        # A full branch that benefits nobody has no part with payers, and is charged all the same.
        share[FUTURE, ~paid_mw.any(axis=0)] = 1
        due = share * (self.markets.cost_per_hour * self.valid_share * chunk.commissioned * duration_h)
        amounts = np.zeros((len(PARTS), len(self.valid_mw), p_mw.shape[1]))
        for part, rate in enumerate(ratio(due, total)):
            if part in by_parts:
                add_parts(amounts[part], rate * ~by_mw[part], by_parts[part], p_mw, pays)
            if by_mw[part].any():
                add_by_mw(amounts[part], rate * by_mw[part], paying_mw)
        if MERCHANT not in by_parts:
            self._add_beyond_advances(amounts[MERCHANT], due[MERCHANT], hours, surveyed)
        return Split(amounts, (part_mw * duration_h).sum(axis=1), (due * (total == 0)).sum(axis=(0, 1)))

    def _add_beyond_advances(self, amounts: Floats, due: Floats, hours: Hours, surveyed: list[SurveyedHour]) -> None:
        """There is such a rest only where another part has no payers. That is rare, so the losses are found again."""
        market = None
        for row, hour in enumerate(surveyed):
            advance = self.markets.advance(hours, row, hour.intact_mw, hour.worst_mw) * hour.benefits
            rest = due[row] - advance
            rest[np.abs(rest) <= ROUNDING * np.abs(advance)] = 0
            if rest.any():
                market = market or Market(self.markets.terms, hours, self.markets.screen, keep_flows=False)
                market.clear(row).add_losses(shares=(amounts, rest, hour.pays))
