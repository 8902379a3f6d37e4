"""The output of generators that have no meter series."""

import numpy as np
import polars as pl

from transcost.common.arrays import Bools, Floats, ratio, sums_by
from transcost.common.problems import Problem
from transcost.inputs.columns import USERS
from transcost.inputs.study.access import numbers
from transcost.inputs.study.model import Study


def by_merit(study: Study, unmetered: Bools) -> bool:
    rule = study.settings.dispatch.rule
    if rule is None:
        return study.users["offer"].filter(unmetered).is_not_null().any()
    return rule == "merit_order"


def dispatch_problems(study: Study, unmetered: Bools) -> list[Problem]:
    """A slack needs no capacity: it takes whatever is left."""
    dispatched = pl.lit(pl.Series(unmetered)) & pl.col("in_service")
    needed_by = "dispatching a generator without readings"
    problems = study.blanks(USERS, "capacity_mw", needed_by, dispatched & ~pl.col("slack"))
    if by_merit(study, unmetered):
        problems += study.blanks(USERS, "offer", "dispatch in merit order", dispatched & (pl.col("capacity_mw") > 0))
    return problems


class Dispatcher:
    def __init__(self, study: Study, unmetered: Bools) -> None:
        self._capacity_mw = numbers(study.users, "capacity_mw", 0) * unmetered
        # Pro rata is merit order with all offers equal.
        offer = numbers(study.users, "offer", 0) * by_merit(study, unmetered)
        self._step = np.unique(offer, return_inverse=True)[1]

    def output_mw(self, need_mw: Floats, available: Bools) -> Floats:
        """hours → hours × users: cheapest first, and equal offers in proportion to capacity."""
        capacity_mw = self._capacity_mw * available
        step_mw = sums_by(self._step, capacity_mw)
        cheaper_mw = np.cumsum(step_mw) - step_mw
        loading = np.clip(ratio(need_mw[:, np.newaxis] - cheaper_mw, step_mw), 0, 1)
        return loading[:, self._step] * capacity_mw
