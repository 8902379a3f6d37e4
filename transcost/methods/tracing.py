"""`tracing`: each branch's cost in proportion to the traced energy on it."""

from transcost.methods.base import Allocation, Billing, Component, Method, network_revenues
from transcost.methods.sharing import both_sides, traced_use, unused_issues


def charge(billing: Billing) -> Allocation:
    cost, use = billing.costs.total, traced_use(billing)
    return Allocation(
        [Component.of_branches("usage", both_sides(cost, use, billing))],
        network_revenues(billing.costs),
        issues=unused_issues("tracing", cost, use, billing),
        due_by_branch=cost,
    )


METHOD = Method("tracing", charge)
