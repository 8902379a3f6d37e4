"""Every route out in every hour of a chunk, boiled down to the peaks."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from transcost.common.allocator import release_freed_memory
from transcost.common.arrays import Bools
from transcost.physics.contingency.engines import ac_outages, dc_outages
from transcost.physics.contingency.peaks import RISE_ABOVE_MW, OutagePeaks, Rises, Skipped, Worst
from transcost.physics.contingency.routes import Routes
from transcost.physics.contingency.tracker import Tracker, new_tracker
from transcost.physics.hours.job import Hours

# Outages go in blocks, so that a large grid needs no array of routes × routes.
BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class OutageAnalysis:
    routes: Routes
    by_dc: bool

    def __call__(self, hours: Hours) -> OutagePeaks:
        chunk, point, routes = hours.chunk, hours.point, self.routes
        topology = chunk.schedule.topology
        is_on, splits = routes.total(topology.branch_on) > 0, routes.splitting(topology)
        energised = topology.live[routes.ends[:, 0]] | (chunk.given_mw is not None)
        outages = np.flatnonzero(is_on & energised & ~splits)
        peak_mw = routes.sending_mw(point.p_from_mw, point.p_to_mw).max(axis=0)
        rises, worst = [], []
        splitting = np.broadcast_to(splits, (len(chunk.rows), len(routes)))
        skipped = [Skipped.where(splitting, chunk.rows, np.arange(len(routes)), splits=True)]
        blocks = np.array_split(outages, 1 + len(outages) * len(routes) // BLOCK_ENTRIES)
        for block in blocks:
            tracker = new_tracker(block, peak_mw + RISE_ABOVE_MW, len(hours.grid.branch_ids))
            skipped.append(Skipped.where(self.solve(hours, tracker), chunk.rows, block, splits=False))
            rises.append(Rises.tracked(tracker, chunk.rows))
            worst.append(Worst.tracked(tracker, chunk.rows))
        # The blocks' rises are held twice for a moment. A small grid frees too little to be worth the time.
        release = release_freed_memory if len(blocks) > 1 else lambda: None
        release()
        joined = Rises.joined(rises)
        del rises
        release()
        duration_h = chunk.duration_h.sum()
        return OutagePeaks(
            peak_mw,
            joined,
            reduce(Worst.merge, worst),
            is_on * duration_h,
            splits * duration_h,
            tuple(skipped),
        )

    def solve(self, hours: Hours, tracker: Tracker) -> Bools:
        """Run the tracker's outages. Returns hours × outages: the cases that have no solution."""
        arguments = hours.chunk.schedule, hours.point, self.routes, tracker
        if self.by_dc:
            return dc_outages(*arguments, given=hours.chunk.given_mw is not None)
        return ac_outages(*arguments, hours.settings.network.reactive_limits)
