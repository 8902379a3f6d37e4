"""`postage_stamp`: the whole network's cost in proportion to energy, or to MW in the peak hour."""

from typing import Literal

from transcost.common.arrays import Floats
from transcost.physics.tracing.trace import Side
from transcost.tariffs.base import Allocation, Component, Method, MethodSettings, SolvedMonth, network_revenues
from transcost.tariffs.sharing import in_proportion


class PostageStampSettings(MethodSettings):
    table = "postage_stamp"

    basis: Literal["energy", "peak"] = "energy"


def charge(solved: SolvedMonth[None]) -> Allocation:
    settings, totals, cost = solved.settings, solved.totals, float(solved.costs.total.sum())

    def amounts(side: Side) -> Floats:
        by_peak = PostageStampSettings.of(settings).basis == "peak"
        weights = side.power_mw(totals.peak.p_mw) if by_peak else totals.energy_mwh[side]
        return in_proportion(cost * side.share(settings.tariff.generator_share), weights, side, solved)

    component = Component("usage", amounts(Side.INJECTION) + amounts(Side.WITHDRAWAL))
    return Allocation([component], network_revenues(solved.costs))


METHOD = Method(
    "postage_stamp",
    charge,
    settings=PostageStampSettings,
    rests_on_peaks=lambda settings: PostageStampSettings.of(settings).basis == "peak",
)
