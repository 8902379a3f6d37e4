"""What the locational methods' tests share: dense references, and a grid of two islands."""

import numpy as np

from tests.helpers import branch, consumer, generator, slack


def line(branch_id, from_bus, to_bus, annuity=1.2e5, **columns):
    columns = {"kind": "line", "r_pu": 0.004, "x_pu": 0.05, "rating_mw": 100.0, "annuity": annuity, **columns}
    return branch(branch_id, from_bus, to_bus, **columns)


def two_islands():
    """An exporting island without any consumer, a DC link, and a meshed island."""
    branches = [
        line("ab", "a", "b"),
        branch("link", "b", "x", kind="dc_link", flow_mw=40.0, rating_mw=50.0, annuity=6e5),
        line("xy", "x", "y", 2.4e5),
        line("yz", "y", "z", 3.6e5),
        line("xz", "x", "z", 4.8e5),
    ]
    users = [slack("Ga", "a"), slack("Gy", "y"), generator("Gz", "z", 5.0), consumer("Dz", "z", 70.0)]
    return branches, [*users, consumer("Dx", "x", 10.0)]


def dense_ptdf(grid):
    """branches × nodes, of one island, by the pseudo-inverse."""
    incidence = np.zeros((len(grid.branch_ids), grid.nodes))
    incidence[np.arange(len(incidence)), grid.from_node], incidence[np.arange(len(incidence)), grid.to_node] = 1, -1
    weighted = grid.susceptance_pu[:, np.newaxis] * incidence
    return weighted @ np.linalg.pinv(incidence.T @ weighted, rcond=1e-12)


def signs(point, hour):
    one, other = point.p_from_mw[hour], point.p_to_mw[hour]
    return np.sign(one) * (np.minimum(np.maximum(one, other), -np.minimum(one, other)) > 0.005)


def dense_mix(grid, point, hour):
    """nodes × users, by one dense solve."""
    one, other, sign = point.p_from_mw[hour], point.p_to_mw[hour], signs(point, hour)
    source, sink = np.where(sign > 0, grid.from_node, grid.to_node), np.where(sign > 0, grid.to_node, grid.from_node)
    own = np.zeros((grid.nodes, len(grid.user_ids)))
    own[grid.user_node, np.arange(own.shape[1])] = np.maximum(point.p_mw[hour], 0)
    through = own.sum(axis=1) + np.bincount(sink, -np.minimum(one, other) * (sign != 0), grid.nodes)
    passed = np.zeros((grid.nodes, grid.nodes))
    np.add.at(
        passed, (sink[sign != 0], source[sign != 0]), np.maximum(one, other)[sign != 0] / through[source[sign != 0]]
    )
    return np.linalg.solve(np.eye(grid.nodes) - passed, own)
