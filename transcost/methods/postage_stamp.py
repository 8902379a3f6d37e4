"""`postage_stamp`: the whole network's cost in proportion to energy, or to MW in the peak hour."""

from transcost.arrays import Floats
from transcost.methods.base import Allocation, Billing, Component, Method, network_revenues
from transcost.methods.sharing import in_proportion
from transcost.tracing.trace import Side


def charge(billing: Billing) -> Allocation:
    settings, totals, cost = billing.settings, billing.totals, float(billing.costs.total.sum())

    def amounts(side: Side) -> Floats:
        by_peak = settings.postage_stamp.basis == "peak"
        weights = side.power_mw(totals.peak.p_mw) if by_peak else totals.energy_mwh[side]
        return in_proportion(cost * side.share(settings.tariff.generator_share), weights, side, billing)

    component = Component("usage", amounts(Side.INJECTION) + amounts(Side.WITHDRAWAL))
    return Allocation([component], network_revenues(billing.costs))


METHOD = Method("postage_stamp", charge)
