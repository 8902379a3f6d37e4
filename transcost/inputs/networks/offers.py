"""A generator's cost curve as `offer` and `offer_slope`: marginal price = offer + offer_slope × MW."""

from collections.abc import Sequence

import numpy as np

from transcost.common.data_issues import IssueKind
from transcost.inputs.networks.builder import NetworkBuilder

COST_CURVE = IssueKind(
    "network_cost_curve",
    "A cost curve in the network file is not a rising quadratic, so its offer is approximate or blank",
)


def set_polynomial_offer(network: NetworkBuilder, user_id: str, coefficients: Sequence[float]) -> None:
    """`coefficients` of the cost per hour, from the constant term up."""
    _, linear, quadratic, *higher = [*coefficients, 0.0, 0.0, 0.0]
    if any(higher) or not quadratic >= 0 or not np.isfinite([linear, quadratic]).all():
        network.note(COST_CURVE, "No offer is taken from the cubic or falling cost curve of {ids}", user_id)
    else:
        network.users[user_id].update(offer=float(linear), offer_slope=2 * float(quadratic))


def set_stepped_offer(network: NetworkBuilder, user_id: str, steps: Sequence[Sequence[float]]) -> None:
    """`steps` of (from MW, to MW, price). The line that fits them best keeps their total cost."""
    start, end, price = np.array([step for step in steps if step[1] > step[0]], float).reshape(-1, 3).T
    if not len(price) or not np.isfinite([start, end, price]).all():
        network.note(COST_CURVE, "No offer is taken from the empty cost curve of {ids}", user_id)
        return
    if np.ptp(price) < 1e-9:
        network.users[user_id].update(offer=float(price[0]), offer_slope=0.0)
        return
    middle, width = (start + end) / 2, end - start
    mean_mw, mean_price = np.average(middle, weights=width), np.average(price, weights=width)
    spread = np.sum(width * (middle - mean_mw) ** 2)
    slope = max(np.sum(width * (middle - mean_mw) * (price - mean_price)) / spread, 0.0)
    network.users[user_id].update(offer=float(mean_price - slope * mean_mw), offer_slope=float(slope))
    network.note(COST_CURVE, "A straight line stands for the stepped prices of {ids}", user_id)
