"""`benefit`: each branch's cost in proportion to what users would have lost that month without it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from transcost.arrays import Floats, ratio
from transcost.hours.job import Hours
from transcost.market.clearing import Market, MarketRecord
from transcost.market.offers import Terms, market_issues, market_problems
from transcost.market.tables import market_tables
from transcost.methods.base import Allocation, Billing, Component, Method, network_revenues
from transcost.results.frames import branch_frame


@dataclass(frozen=True, eq=False)
class Benefits:
    amount: Floats  # branches × users
    market: MarketRecord

    def merge(self, later: "Benefits") -> "Benefits":
        return Benefits(self.amount + later.amount, self.market.merge(later.market))


@dataclass(frozen=True, eq=False)
class FindBenefits:
    terms: Terms

    def __call__(self, hours: Hours) -> Benefits:
        market = Market(self.terms, hours)
        amount = np.zeros((len(hours.grid.branch_ids), len(hours.grid.user_ids)))
        for cleared, duration_h in zip(market, hours.chunk.duration_h, strict=True):
            amount += cleared.losses() * duration_h
        return Benefits(amount, market.record())


def charge(billing: Billing) -> Allocation:
    benefits: Benefits = billing.summary
    study, tariff = billing.study, billing.settings.tariff
    total = benefits.amount.sum(axis=1)
    due = billing.costs.total * (total > 0)
    rows = branch_frame(sparse.csr_array(benefits.amount), billing.grid.branch_ids, study.users["user_id"], "benefit")
    # Hybrid clears the same markets, and stores them.
    stored = "hybrid" in (tariff.method, *tariff.compare)
    return Allocation(
        [Component.of_branches("usage", ratio(due, total)[:, np.newaxis] * benefits.amount)],
        network_revenues(billing.costs, due),
        tables={"branch_benefits": rows, **({} if stored else market_tables(benefits.market, billing))},
        issues=[*market_issues(study), *benefits.market.flags.issues()],
        due_by_branch=due,
    )


METHOD = Method(
    "benefit",
    charge,
    check=lambda study: market_problems(study, "benefit"),
    analysis=lambda setting, _: FindBenefits(Terms.of(setting.study)),
)
