"""What transactions pay for a chunk of hours, by each of the four wheeling methods."""

from dataclasses import dataclass

import numpy as np

from transcost.common.arrays import Floats, ratio
from transcost.physics.hours.job import Hours
from transcost.physics.tracing.graph import CARRIES_ABOVE_MW
from transcost.tariffs.wheeling.deals import Deals, WheelingSettings
from transcost.tariffs.wheeling.flows import TransactionFlows

NO_FLOW_MW = 1e-6  # the load flow's tolerance


@dataclass(frozen=True, eq=False)
class Wheeled:
    energy_mwh: Floats  # of each transaction, in either direction
    added_mwh: Floats  # branches × transactions: Σ |d|, or the energy booked on a contract path
    amounts: Floats  # branches × transactions
    due: Floats  # of each branch, from the transactions' total
    peak_mw: float | None = None  # what a postage stamp's amounts are still to be divided by

    def merge(self, later: "Wheeled") -> "Wheeled":
        return Wheeled(
            self.energy_mwh + later.energy_mwh,
            self.added_mwh + later.added_mwh,
            self.amounts + later.amounts,
            self.due + later.due,
            None if self.peak_mw is None else max(self.peak_mw, later.peak_mw or 0.0),
        )

    def charges(self) -> tuple[Floats, Floats]:
        """The month's amounts and what is due, once all its chunks are merged."""
        if self.peak_mw is None:
            return self.amounts, self.due
        return ratio(self.amounts, self.peak_mw), ratio(self.due, self.peak_mw)


@dataclass(frozen=True, eq=False)
class Wheeling:
    deals: Deals
    cost_per_hour: Floats

    def __call__(self, hours: Hours) -> Wheeled:
        chunk, method = hours.chunk, WheelingSettings.of(hours.settings).method
        cost = self.cost_per_hour * chunk.commissioned
        energy_mwh = (np.abs(chunk.transactions_mw) * chunk.duration_h[:, np.newaxis]).sum(axis=0)
        if method == "contract_path":
            per_mwh, booked_mwh = ratio(cost, self.deals.rating_mw), self.deals.path.toarray() * energy_mwh
            due = per_mwh * (self.deals.path @ energy_mwh)
            return Wheeled(energy_mwh, booked_mwh, per_mwh[:, np.newaxis] * booked_mwh, due)
        if method == "postage_stamp":
            amounts = np.outer(cost, energy_mwh)
            return Wheeled(energy_mwh, 0 * amounts, amounts, cost * energy_mwh.sum(), self._peak_mw(hours))
        return Wheeled(energy_mwh, *self._by_flows(hours, cost, method == "modulus"))

    def _peak_mw(self, hours: Hours) -> float:
        """The peak demand without the transactions. At least their own, or they would pay more than all."""
        mw = np.abs(hours.chunk.transactions_mw)
        demand_mw = np.maximum(-hours.chunk.schedule.p_mw, 0).sum(axis=1)
        return float(np.maximum(demand_mw - (mw * self.deals.in_meters).sum(axis=1), mw.sum(axis=1)).max())

    def _by_flows(self, hours: Hours, cost: Floats, by_modulus: bool) -> tuple[Floats, Floats, Floats]:
        """charge[b, t] = the hour's cost of b × |d[b, t]| / (|F_b| + Σ_t |d[b, t]|)"""
        duration_h, shape = hours.chunk.duration_h[:, np.newaxis], (len(cost), len(self.deals.ids))
        added_mwh, amounts, due = np.zeros(shape), np.zeros(shape), np.zeros(len(cost))
        if not hours.chunk.transactions_mw.any():
            return added_mwh, amounts, due
        flows = TransactionFlows(self.deals, hours)
        for row, which, added_mw in flows.by_modulus() if by_modulus else flows.by_sensitivity():
            size_mw = np.abs(added_mw) * (np.abs(added_mw) > NO_FLOW_MW)
            together_mw = size_mw.sum(axis=1)
            total_mw = np.abs(flows.base_mw[row]) + together_mw
            # On a branch that carries nothing, the share would be noise over noise.
            per_mw = ratio(cost * duration_h[row], total_mw * (total_mw > CARRIES_ABOVE_MW))
            added_mwh[:, which] += size_mw * duration_h[row]
            amounts[:, which] += size_mw * per_mw[:, np.newaxis]
            due += per_mw * together_mw
        return added_mwh, amounts, due
