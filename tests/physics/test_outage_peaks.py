from functools import reduce

import numpy as np
import pytest

from transcost.physics.contingency.peaks import RISE_ABOVE_MW, Rises, Skipped, Worst
from transcost.physics.contingency.tracker import NONE, new_tracker

HOURS, ROUTES = 12, 9
# Out of order, as the chunks of several topologies are.
CHUNKS = [np.array([4, 5, 9]), np.array([0, 1, 2, 3]), np.array([10, 11]), np.array([6, 7, 8])]


def tracked_rises(after_mw, intact_mw, rows):
    blocks = []
    for outages in np.array_split(np.arange(ROUTES), 2):
        tracker = new_tracker(outages, intact_mw[rows].max(axis=0) + RISE_ABOVE_MW, 1)
        flows = after_mw[rows][:, outages]
        risen = flows.max(axis=0) > tracker.peak_mw
        tracker.peak_mw[risen], tracker.peak_hour[risen] = flows.max(axis=0)[risen], flows.argmax(axis=0)[risen]
        blocks.append(Rises.tracked(tracker, rows))
    return Rises.joined(blocks)


@pytest.mark.parametrize("seed", range(3))
def test_merged_rises_are_the_whole_months_with_the_earliest_of_equals(seed):
    random = np.random.default_rng(seed)
    intact_mw = random.integers(0, 6, (HOURS, ROUTES)).astype(float)
    after_mw = intact_mw[:, np.newaxis] + random.choice([-1, 0, 1, 2], (HOURS, ROUTES, ROUTES), p=[0.4, 0.4, 0.1, 0.1])
    rises, peak_mw = tracked_rises(after_mw, intact_mw, CHUNKS[0]), intact_mw[CHUNKS[0]].max(axis=0)
    for rows in CHUNKS[1:]:
        peak_mw = np.maximum(peak_mw, intact_mw[rows].max(axis=0))
        rises = rises.merge(tracked_rises(after_mw, intact_mw, rows), peak_mw)
    route, outage = np.nonzero((after_mw.max(axis=0) > peak_mw).T)
    expected = route, outage, after_mw.max(axis=0)[outage, route], after_mw.argmax(axis=0)[outage, route]
    np.testing.assert_array_equal(rises.by_route(peak_mw), expected)
    assert 0 < len(rises.mw) == len(route), "what is below the month's peak is not kept"


def test_the_worst_of_equal_flows_is_the_earliest_and_then_the_first_outage():
    one = Worst(np.array([5.0, 5, 5, 0, 0]), np.array([1, 2, 3, NONE, NONE]), np.array([0, 0, 4, NONE, NONE]))
    other = Worst(np.array([6.0, 5, 5, 1, 0]), np.array([7, 1, 3, 2, NONE]), np.array([3, 8, 2, 5, NONE]))
    for parts in ((one, other), (other, one)):
        np.testing.assert_array_equal(reduce(Worst.merge, parts), other)


def test_a_run_of_skipped_hours_ends_where_the_chunk_jumps():
    skipped = np.array([[1, 0], [1, 1], [1, 0], [1, 1]], bool)
    runs = Skipped.where(skipped, np.array([3, 4, 8, 9]), np.array([20, 30]), splits=True)
    assert np.transpose(runs[:3]).tolist() == [[20, 3, 4], [20, 8, 9], [30, 4, 4], [30, 9, 9]]
