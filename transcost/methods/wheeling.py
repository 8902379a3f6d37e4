"""`wheeling`: transactions pay for their use of the network, toward the same requirement as its users."""

import numpy as np
import polars as pl
from scipy import sparse

from transcost.arrays import ratio
from transcost.methods.base import Allocation, Billing, Component, Method, network_revenues
from transcost.results.frames import branch_frame
from transcost.wheeling.deals import Deals, by_flows, path_issues, wheeling_problems
from transcost.wheeling.pricing import Wheeled, Wheeling


def charge(billing: Billing) -> Allocation:
    wheeled: Wheeled = billing.summary
    study, transactions = billing.study, billing.study.transactions
    amounts, due = wheeled.charges()
    total = amounts.sum(axis=0)
    price = np.where(wheeled.energy_mwh > 0, ratio(total, wheeled.energy_mwh), np.nan)
    prices = transactions.select(
        "transaction_id",
        energy_mwh=pl.Series(wheeled.energy_mwh),
        amount=pl.Series(total),
        price_per_mwh=pl.Series(price, nan_to_null=True),
    )
    added = branch_frame(
        sparse.csr_array(wheeled.added_mwh),
        billing.grid.branch_ids,
        transactions["transaction_id"],
        "added_mwh",
    )
    return Allocation(
        [Component.of_branches("usage", amounts)],
        network_revenues(billing.costs, due, on_purpose=False),
        tables={"wheeling_prices": prices, "wheeling_usage": added.rename({"user_id": "transaction_id"})},
        issues=list(path_issues(study, billing.grid)),
        due_by_branch=due,
        payers=transactions.select("customer", user_id="transaction_id"),
    )


METHOD = Method(
    "wheeling",
    charge,
    wheeling_problems,
    analysis=lambda setting, _: Wheeling(Deals.of(setting.study, setting.grid), setting.costs.per_hour),
    applies=lambda settings: settings.wheeling is not None,
    needs_load_flow=by_flows,
)
