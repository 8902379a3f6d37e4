"""`tracing`: each branch's cost in proportion to the traced energy on it."""

from transcost.tariffs.base import Allocation, Component, Method, SolvedMonth, network_revenues
from transcost.tariffs.sharing import both_sides, traced_use, unused_issues


def charge(solved: SolvedMonth[None]) -> Allocation:
    cost, use = solved.costs.total, traced_use(solved)
    return Allocation(
        [Component.of_branches("usage", both_sides(cost, use, solved))],
        network_revenues(solved.costs),
        issues=unused_issues("tracing", cost, use, solved),
        due_by_branch=cost,
    )


METHOD = Method("tracing", charge)
