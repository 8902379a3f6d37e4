"""The hybrid method's two passes over the hours: the largest flows, then each hour's split and its payers."""

from dataclasses import dataclass

import numpy as np

from transcost.common.arrays import Bools, Floats, Instants, Ints, ratio
from transcost.physics.hours.job import Hours
from transcost.physics.market.cases import RELAXED
from transcost.physics.market.clearing import Cleared, Market, MarketRecord
from transcost.physics.market.factors import Factors
from transcost.physics.market.model import INTACT
from transcost.physics.market.offers import Terms
from transcost.tariffs.hybrid.settings import HybridSettings

PARTS = ("merchant", "contingency", "future")


@dataclass(frozen=True, eq=False)
class LargestFlows:
    """Each branch's largest |f*|, with its hour (the earliest of equals) and its case."""

    mw: Floats
    ts: Instants
    case: Ints
    relaxed: Bools  # whether that case needed its links or limits relaxed

    def merge(self, other: "LargestFlows") -> "LargestFlows":
        # Rounded, so that the solver's last digits do not choose between equal hours.
        own, others = self.mw.round(6), other.mw.round(6)
        keep = (own > others) | ((own == others) & (self.ts <= other.ts))
        ts, case = np.where(keep, self.ts, other.ts), np.where(keep, self.case, other.case)
        relaxed = np.where(keep, self.relaxed, other.relaxed)
        return LargestFlows(np.maximum(self.mw, other.mw), ts, case, relaxed)


@dataclass(frozen=True, eq=False)
class FindLargestFlows:
    terms: Terms
    screen: bool = True

    def __call__(self, hours: Hours) -> LargestFlows:
        market = Market(self.terms, hours, self.screen)

        def of_row(row: int) -> LargestFlows:
            cleared = market.clear(row)
            case, worst_mw = cleared.worst()
            ts = np.full(len(case), hours.chunk.ts[row])
            return LargestFlows(np.abs(worst_mw), ts, case, cleared.status[case] == RELAXED)

        largest = of_row(0)
        for row in range(1, len(hours.chunk.ts)):
            largest = largest.merge(of_row(row))
        return largest


@dataclass(frozen=True, eq=False)
class Split:
    amounts: Floats  # parts × branches × users
    part_mwh: Floats  # parts × branches
    unpaid: Floats  # of each branch: the charge of hours in which no payer had any power
    market: MarketRecord

    def merge(self, later: "Split") -> "Split":
        return Split(
            self.amounts + later.amounts,
            self.part_mwh + later.part_mwh,
            self.unpaid + later.unpaid,
            self.market.merge(later.market),
        )


@dataclass(frozen=True, eq=False)
class SplitCapacity:
    """merchant = |f0|,  contingency = |f*| − |f0|,  future = max(0, valid − |f*|)

    The hour's charge goes to the parts that have payers, in proportion to their MW.
    """

    terms: Terms
    valid_mw: Floats
    charge_per_hour: Floats  # the hour's cost × valid / rating
    screen: bool = True

    def __call__(self, hours: Hours) -> Split:
        chunk, market = hours.chunk, Market(self.terms, hours, self.screen)
        shape = len(PARTS), len(self.valid_mw)
        amounts, part_mwh = np.zeros((*shape, len(hours.grid.user_ids))), np.zeros(shape)
        unpaid = np.zeros(shape[1])
        for cleared, duration_h in zip(market, chunk.duration_h, strict=True):
            case, worst_mw = cleared.worst()
            intact_mw, size_mw = np.abs(cleared.flow_mw[INTACT]), np.abs(worst_mw)
            part_mw = np.array([intact_mw, size_mw - intact_mw, np.maximum(self.valid_mw - size_mw, 0)])
            weights = _weights(cleared, case, worst_mw, market.factors, HybridSettings.of(hours.settings))
            total = np.array([np.broadcast_to(weight.sum(axis=-1), shape[1]) for weight in weights])
            paid_mw = part_mw * (total > 0)
            share = ratio(paid_mw, paid_mw.sum(axis=0))
            # A full branch that benefits nobody has no part with payers, and is charged all the same.
            share[-1, ~paid_mw.any(axis=0)] = 1
            charge = self.charge_per_hour * chunk.commissioned * duration_h
            for amount, rate, weight in zip(amounts, ratio(charge * share, total), weights, strict=True):
                amount += rate[:, np.newaxis] * weight
            unpaid += charge * (share * (total == 0)).sum(axis=0)
            part_mwh += part_mw * duration_h
        return Split(amounts, part_mwh, unpaid, market.record())


def _weights(
    cleared: Cleared, case: Ints, worst_mw: Floats, factors: Factors, settings: HybridSettings
) -> list[Floats]:
    """What each part is shared by: branches × users, or just users where all branches are alike."""
    p_mw, intact_mw = cleared.p_mw, cleared.flow_mw[INTACT]
    by_mw = contingency = np.abs(p_mw)
    if settings.merchant_sharing == "benefit":
        merchant = cleared.losses()
    else:
        merchant = np.maximum(factors.parts_mw(p_mw, intact_mw), 0)
    if settings.contingency_sharing == "distribution_factors":
        contingency = np.maximum(factors.changed_parts_mw(p_mw, worst_mw - intact_mw, case), 0)
        contingency[(case != INTACT) & factors.outages.splits[case]] = by_mw
    weights = [merchant, contingency, by_mw]
    return weights if settings.payers == "all" else [weight * (cleared.demand_mw > 0) for weight in weights]
