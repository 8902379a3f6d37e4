"""Shares each branch's charge by weights of branches × users. Only a payer's positive weight counts.

A single row of weights stands for all branches.
"""

import numpy as np

from transcost.common.arrays import Bools, Floats
from transcost.common.jit import kernel


@kernel
def paying_totals(weights: Floats, pays: Bools) -> Floats:
    totals = np.zeros(len(weights))
    for branch in range(len(weights)):
        total = 0.0
        for user in range(len(pays)):
            total += max(weights[branch, user], 0.0) * pays[user]
        totals[branch] = total
    return totals


@kernel
def add_shares(amounts: Floats, rate: Floats, weights: Floats, pays: Bools) -> None:
    """amounts += each branch's rate × weight"""
    for branch in range(len(amounts)):
        own, own_rate = weights[min(branch, len(weights) - 1)], rate[branch]
        if own_rate != 0:
            for user in range(len(pays)):
                amounts[branch, user] += own_rate * (max(own[user], 0.0) * pays[user])
