"""The flow F without any transaction, and the flow d that each one adds, both at the end that sends in F."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from transcost.common.arrays import Floats, Ints, ratio
from transcost.common.periods import Calendar
from transcost.common.problems import InputError, Problem, refuse
from transcost.physics.hours.job import Hours
from transcost.tariffs.wheeling.deals import Deals
from transcost.tariffs.wheeling.sensitivity import Linearisation

Added = Iterator[tuple[int, Ints, Floats]]  # a row, the transactions that run in it, and d as branches × those
# Modulus solves this many flows at a time, so that many transactions on a large grid fit in memory.
BLOCK_ENTRIES = 8_000_000


class TransactionFlows:
    """Of one chunk. Raises InputError for a transaction that no AC path can carry."""

    def __init__(self, deals: Deals, hours: Hours) -> None:
        self._deals, self._hours, self._mw = deals, hours, hours.chunk.transactions_mw
        self._topology = hours.chunk.schedule.topology
        self._pool = self._pool_shares()
        refuse(self._undeliverable())
        metered_mw = self._mw * deals.in_meters
        self._without_mw = -self._injection_mw(metered_mw)
        without = replace(hours.chunk.schedule, extra_mw=self._without_mw)
        base = hours.solve(without, " without the transactions") if metered_mw.any() else hours.point
        self._voltage, self._at_from = base.voltage, base.p_from_mw >= base.p_to_mw
        self.base_mw = np.maximum(base.p_from_mw, base.p_to_mw)  # rows × branches

    def _when(self, row: int) -> str:
        return Calendar(self._hours.settings.timezone).label(self._hours.chunk.ts[row])

    def _pool_shares(self) -> Floats:
        """k, rows × nodes: each node's part of its island's consumers' load, bilateral purchases apart."""
        deals, grid, topology = self._deals, self._hours.grid, self._topology
        load_mw = grid.at_nodes(np.maximum(-self._hours.chunk.schedule.p_mw, 0) * ~grid.is_generator)
        bought_mw = self._mw * (deals.in_meters & ~deals.to_pool)
        own_mw = load_mw - grid.at_nodes(np.maximum(bought_mw, 0), deals.to_node)
        own_mw = np.maximum(own_mw - grid.at_nodes(np.maximum(-bought_mw, 0), deals.from_node), 0)
        weight = np.where(topology.island_totals(own_mw) > 1e-9, own_mw, load_mw)
        return ratio(weight, topology.island_totals(weight))

    def _undeliverable(self) -> Iterator[Problem]:
        deals, island, running = self._deals, self._topology.island, self._mw != 0
        apart = (island[deals.from_node] != island[deals.to_node]) | ~self._topology.live[deals.from_node]
        no_buyers = deals.to_pool & (self._topology.island_totals(self._pool)[:, deals.from_node] == 0)
        remedy = "Check its buses, its dates and the branches that are out, or use contract_path"
        for found, cause in (
            (running & apart, "has no live AC path to its buyer"),
            (running & no_buyers & ~apart, "sells to the pool, but no consumer in its island draws power"),
        ):
            for deal in np.flatnonzero(found.any(axis=0)).tolist():
                yield deals.problem(deal, f"{cause} at {self._when(found[:, deal].argmax())}", remedy)

    def _injection_mw(self, mw: Floats, which: Ints | slice = slice(None)) -> Floats:
        """rows × the transactions `which` → rows × nodes"""
        deals, grid = self._deals, self._hours.grid
        from_node, to_pool = deals.from_node[which], deals.to_pool[which]
        pooled_mw = self._topology.island_totals(grid.at_nodes(mw * to_pool, from_node))
        bought_mw = grid.at_nodes(mw * ~to_pool, deals.to_node[which]) + pooled_mw * self._pool
        return grid.at_nodes(mw, from_node) - bought_mw

    def by_modulus(self) -> Added:
        """d is the difference of two load flows, one transaction at a time."""
        running = np.flatnonzero(self._mw.any(axis=0))
        rows, branches = self.base_mw.shape
        blocks = min(rows, 1 + rows * branches * len(running) // BLOCK_ENTRIES)
        for block in np.array_split(np.arange(rows), blocks):
            added_mw = np.zeros((len(block), branches, len(running)))
            for column, deal in enumerate(running.tolist()):
                if (active := self._mw[block, deal] != 0).any():
                    added_mw[active, :, column] = self._added_mw(deal, block[active])
            for row, of_row_mw in zip(block.tolist(), added_mw, strict=True):
                yield row, running, of_row_mw

    def _added_mw(self, deal: int, rows: Ints) -> Floats:
        which, chunk = np.array([deal]), self._hours.chunk
        extra_mw = self._without_mw + self._injection_mw(self._mw[:, which], which)
        schedule = replace(chunk.schedule, extra_mw=extra_mw).hours(rows)
        some = Hours(replace(chunk, ts=chunk.ts[rows], schedule=schedule), self._hours.settings)
        point = some.solve(schedule, f" with transaction {self._deals.ids[deal]}")
        return np.where(self._at_from[rows], point.p_from_mw, point.p_to_mw) - self.base_mw[rows]

    def by_sensitivity(self) -> Added:
        """d = MW × (S[:, from] − S[:, to]), or to the pool MW × (S[:, from] − (S k) q_from / (q · k))"""
        deals, island, voltage = self._deals, self._topology.island, self._voltage
        model, every = Linearisation(self._topology), np.arange(len(island))[:, np.newaxis]
        for row in np.flatnonzero(self._mw.any(axis=1)).tolist():
            which = np.flatnonzero(self._mw[row])
            to_pool = deals.to_pool[which]
            # One column for each bus and each island's pool, however many transactions share it.
            nodes, column = np.unique([deals.from_node[which], deals.to_node[which]], return_inverse=True)
            seller, buyer = column.reshape(2, -1)
            pools, pool = np.unique(island[deals.from_node[which][to_pool]], return_inverse=True)
            buyer[to_pool] = len(nodes) + pool
            shares = self._pool[row][:, np.newaxis] * (island[:, np.newaxis] == pools)
            try:
                flows, q = model.response(
                    None if voltage is None else voltage[row],
                    self._at_from[row],
                    np.hstack([every == nodes, shares]),
                )
            except RuntimeError:
                cause = f"at {self._when(row)} the flows do not respond to the angles"
                raise InputError(Problem(cause, 'Check x_pu, or use wheeling.method = "modulus"')) from None
            bought = np.where(to_pool, ratio(q[seller], q[buyer]), 1)
            yield row, which, self._mw[row, which] * (flows[:, seller] - flows[:, buyer] * bought)
