"""Each branch's worst case, found while the cases pass, so that their flows need not be kept.

The worst is the first case whose flow is near the largest. Its flow therefore exceeds those of all cases before it,
and only such records are noted: a few for each branch.
"""

from typing import NamedTuple

import numpy as np

from transcost.common.arrays import Floats, Ints
from transcost.common.jit import inlined, kernel
from transcost.physics.loadflow.lanes import LANES, load, magnitude
from transcost.physics.market.bits import lowest_bit, positive_lanes
from transcost.physics.market.model import INTACT, published

SAME_FLOW_MW = 0.01


class Records(NamedTuple):
    noted: Ints  # how many: one number
    entries: Floats  # records × (case, branch, flow)


def empty_records(branches: int) -> Records:
    """With room for every flow of every case. What is never used takes no memory."""
    return Records(np.zeros(1, np.int64), np.empty((branches * (branches + 1), 3)))


@inlined
def note(records: Records, case: int, branch: int, flow_mw: float) -> None:
    entry = records.entries[records.noted[0]]
    entry[0], entry[1], entry[2] = case, branch, published(flow_mw)
    records.noted[0] += 1


@inlined
def note_records(records: Records, case: int, flow_mw: Floats, most_mw: Floats) -> None:
    """Notes the flows above `most_mw`, and raises it. That must hold only INTACT and cases of smaller id."""
    whole = len(flow_mw) // LANES
    for block in range(whole):
        above = positive_lanes(magnitude(load(flow_mw, block)) - load(most_mw, block))
        while above:
            branch, above = block * LANES + lowest_bit(above), above & (above - 1)
            most_mw[branch] = abs(flow_mw[branch])
            note(records, case, branch, flow_mw[branch])
    for branch in range(whole * LANES, len(flow_mw)):
        if abs(flow_mw[branch]) > most_mw[branch]:
            most_mw[branch] = abs(flow_mw[branch])
            note(records, case, branch, flow_mw[branch])


@kernel
def worst_cases(records: Records, intact_mw: Floats) -> tuple[Ints, Floats]:
    """Each branch's, and its flow. Among near equals: INTACT, then the smallest id."""
    branches, entries = len(intact_mw), records.entries[: records.noted[0]]
    most_mw, worst, worst_mw = np.empty(branches), np.empty(branches, np.int64), intact_mw.copy()
    for branch in range(branches):
        most_mw[branch] = abs(intact_mw[branch])
    for entry in entries:
        most_mw[int(entry[1])] = max(most_mw[int(entry[1])], abs(entry[2]))
    for branch in range(branches):
        worst[branch] = INTACT if abs(intact_mw[branch]) >= most_mw[branch] - SAME_FLOW_MW else branches
    for entry in entries:
        case, branch = int(entry[0]), int(entry[1])
        if case < worst[branch] and abs(entry[2]) >= most_mw[branch] - SAME_FLOW_MW:
            worst[branch], worst_mw[branch] = case, entry[2]
    return worst, worst_mw
