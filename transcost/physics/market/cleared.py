"""An hour's cleared markets, and what is read from them: the worst flows, and the users' losses."""

from dataclasses import dataclass

import numpy as np

from transcost.common.arrays import Floats, Ints
from transcost.common.jit import kernel
from transcost.physics.market.model import INTACT, NO_FLOW_MW

SAME_FLOW_MW = 0.01
NO_LOSS = 0.01
NO_LOSS_MW = 1e-6  # the worth of this is no loss either, which matters in a currency with very small units


@dataclass(frozen=True, eq=False)
class Cleared:
    """One hour. A matrix has a row for each branch's outage, and INTACT, which a case left out repeats."""

    status: Ints
    demand_mw: Floats  # of each user, shed or not
    taken_mw: Floats  # cases × users: output, or demand shed
    price: Floats  # cases × nodes
    flow_mw: Floats  # cases × branches, from the from end
    user_node: Ints

    @property
    def p_mw(self) -> Floats:
        """Each user's injection with the network intact."""
        p_mw = self.taken_mw[INTACT] - self.demand_mw
        return np.where(np.abs(p_mw) > NO_FLOW_MW, p_mw, 0.0)

    def worst(self) -> tuple[Ints, Floats]:
        """Each branch's worst case and its flow f*. Among near equals: INTACT, then the smallest id."""
        case = _worst_cases(self.flow_mw)
        return case, self.flow_mw[case, np.arange(len(case))]

    def losses(self) -> Floats:
        """branches × users: the rise in demand × price, or the fall in output × price, with a branch out."""
        taken_mw, demand_mw = np.ascontiguousarray(self.taken_mw), np.ascontiguousarray(self.demand_mw)
        loss = np.empty((len(taken_mw) - 1, len(demand_mw)))
        _set_losses(taken_mw, demand_mw, self.price, self.user_node.astype(np.uint64), loss)
        return loss


@kernel
def _worst_cases(flow_mw: Floats) -> Ints:
    branches = flow_mw.shape[1]
    most_mw, worst = np.zeros(branches), np.zeros(branches, np.int64)
    for case in range(len(flow_mw)):
        for branch in range(branches):
            most_mw[branch] = max(most_mw[branch], abs(flow_mw[case, branch]))
    for case in range(branches - 1, INTACT - 1, -1):  # the last to be written wins
        case_mw = flow_mw[case]
        for branch in range(branches):
            worst[branch] = case if abs(case_mw[branch]) >= most_mw[branch] - SAME_FLOW_MW else worst[branch]
    return worst


@kernel
def _set_losses(taken_mw: Floats, demand_mw: Floats, price: Floats, user_node: Ints, loss: Floats) -> None:
    users = len(demand_mw)
    income, least = np.empty(users), np.empty(users)
    for user in range(users):
        own_price = price[INTACT, user_node[user]]
        income[user] = (-demand_mw[user] if demand_mw[user] > 0 else taken_mw[INTACT, user]) * own_price
        least[user] = max(NO_LOSS, NO_LOSS_MW * abs(own_price))
    for case in range(len(loss)):
        for user in range(users):  # a loop of its own, so that the next runs in vector instructions
            loss[case, user] = price[case, user_node[user]]
        for user in range(users):
            demand, taken = demand_mw[user], taken_mw[case, user]
            less = income[user] - (-demand if demand > 0 else taken) * loss[case, user]
            loss[case, user] = less if less > least[user] else 0.0
