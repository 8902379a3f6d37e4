"""Small markets, seeded random ones, and a plain optimal power flow to hold them against."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tests.helpers import branch, consumer, generator, hours_of, slack, study_of
from transcost.physics.market.clearing import Market
from transcost.tariffs.hybrid.markets import market_terms

HYBRID = {"tariff": {"method": "hybrid"}, "network": {"load_flow": "dc"}}
VALUE_OF_LOST_LOAD = 10_000


def line(branch_id, from_bus, to_bus, rating_mw=100.0, x_pu=0.1, **columns):
    """It costs 10,000 a month."""
    return branch(branch_id, from_bus, to_bus, **{"annuity": 120_000, **columns}, x_pu=x_pu, rating_mw=rating_mw)


def unit(user_id, bus_id, capacity_mw, offer, **columns):
    return generator(user_id, bus_id, 0.0, capacity_mw=capacity_mw, offer=offer, **columns)


def market_study(branches, users, **others):
    """The first user is the slack."""
    return study_of(branches, [{**users[0], "slack": True}, *users[1:]], **{**HYBRID, **others})


def cleared(study, screen=True, readings=None):
    return Market(market_terms(study), hours_of(study, readings), screen).clear(0)


def random_market(seed, buses=None, shifters=True):
    """Round numbers, so that ties, exactly full units, parallel branches and islands are common."""
    rng = np.random.default_rng(seed)
    count = buses or int(rng.integers(3, 14))
    pairs = [(int(rng.integers(max(bus - 4, 0), bus)), bus) for bus in range(1, count)]
    pairs += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(1, count))]
    branches = [
        line(
            f"L{number:03}",
            str(a),
            str(b),
            rating_mw=float(rng.choice([10, 20, 20, 40, 100])),
            x_pu=float(rng.choice([0.1, 0.1, 0.2, rng.uniform(0.01, 0.5)])),
            shift_deg=float(rng.choice([0] * 12 + [0.4 * shifters])),
        )
        for number, (a, b) in enumerate(pairs)
    ]
    slopes = [[0], [0, 0, 0.1], [0.02, 0.3]][seed % 3]

    def somewhere():
        return str(rng.integers(count))

    users = [
        unit(
            f"G{number:02}",
            somewhere(),
            float(rng.choice([10, 20, 50])),
            float(rng.choice([-5, 0, 20, 20, 30, 45])),
            offer_slope=float(rng.choice(slopes)),
        )
        for number in range(rng.integers(2, count + 1))
    ]
    users += [generator(f"W{number}", somewhere(), float(rng.choice([-5, 5, 15]))) for number in range(2)]
    users += [consumer(f"D{n:02}", somewhere(), float(rng.choice([0, 10, 10, 20]))) for n in range(count)]
    return market_study(branches, users)


def meshed_study(slack_id="G1", **settings):
    """An AC grid with losses, a radial load, a phase shifter and a double circuit."""
    rows = [("a", 1, 2, 0.06), ("b", 1, 3, 0.24), ("c", 2, 3, 0.18), ("d", 2, 4, 0.18), ("e", 2, 5, 0.12)]
    rows += [("f", 3, 4, 0.03), ("g", 4, 5, 0.24), ("h", 5, 6, 0.1), ("i", 1, 2, 0.09)]
    branches = [
        line(id_, str(a), str(b), 60.0, x, r_pu=x / 4, length_km=300 * x, shift_deg=0.5 * (id_ == "d"))
        for id_, a, b, x in rows
    ]
    users = [
        (slack if id_ == slack_id else generator)(id_, bus, mw, v_pu=v_pu, capacity_mw=200, offer=offer)
        for id_, bus, mw, v_pu, offer in (("G1", "1", 100.0, 1.04, 20), ("G4", "4", 50.0, 1.01, 35))
    ]
    users += [consumer(f"D{bus}", str(bus), mw) for bus, mw in ((2, 20.0), (3, 45.0), (5, 70.0), (6, 15.0))]
    return study_of(branches, users, **settings)


class Reference:
    """A snapshot's market with one branch out, in angles, by an interior point solver."""

    def __init__(self, study, outage=None):
        bus = {id_: index for index, id_ in enumerate(study.buses["bus_id"])}
        branches, users = study.branches.to_dicts(), study.users.to_dicts()
        self.incidence = np.zeros((len(branches), len(bus)))
        for index, row in enumerate(branches):
            if index != outage:
                self.incidence[index, [bus[row["from_bus"]], bus[row["to_bus"]]]] = 1, -1
        self.mw_per_rad = np.array([100 / row["x_pu"] * (n != outage) for n, row in enumerate(branches)])
        self.shift_mw = -self.mw_per_rad * np.radians([row["shift_deg"] for row in branches])
        self.limit_mw = np.array([row["rating_mw"] + 0.001 for row in branches])
        self.at_bus = np.eye(len(bus))[:, [bus[row["bus_id"]] for row in users]]
        p_mw = np.array([row["p_mw"] * (1 if row["kind"] == "generator" else -1) for row in users])
        self.demand_mw = np.maximum(-p_mw, 0)
        self.size_mw = np.array([row["capacity_mw"] or abs(p) for row, p in zip(users, p_mw, strict=True)])
        self.price = np.where(p_mw < 0, VALUE_OF_LOST_LOAD, [row["offer"] or 0 for row in users])
        self.slope = np.array([row["offer_slope"] for row in users])

    def cost(self, taken_mw):
        return self.price @ taken_mw + self.slope @ taken_mw**2 / 2

    def flows_mw(self, taken_mw):
        to_flow = self.mw_per_rad[:, None] * self.incidence
        injection_mw = self.at_bus @ (taken_mw - self.demand_mw) - self.incidence.T @ self.shift_mw
        return to_flow @ np.linalg.pinv(self.incidence.T @ to_flow) @ injection_mw + self.shift_mw

    def solve(self, slope):
        """The MW taken of each bid."""
        (buses, bids), to_flow = self.at_bus.shape, self.mw_per_rad[:, None] * self.incidence / 100
        island = connected_components(sparse.csr_array(self.incidence.T @ self.incidence))[1]
        held = np.eye(buses)[np.unique(island, return_index=True)[1]]
        blocks = [[self.at_bus, -self.incidence.T @ to_flow], [None, held], [None, to_flow], [None, -to_flow]]
        matrix = sparse.block_array([*blocks, [sparse.eye_array(bids), None], [-np.eye(bids), None]])
        bounds = [
            self.at_bus @ self.demand_mw + self.incidence.T @ self.shift_mw,
            np.zeros(len(held)),
            self.limit_mw - self.shift_mw,
            self.limit_mw + self.shift_mw,
            self.size_mw,
            np.zeros(bids),
        ]
        settings, equalities = clarabel.DefaultSettings(), buses + len(held)
        settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-8, 1e-10
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(np.diag(np.r_[slope, np.zeros(buses)])),
            np.r_[self.price, np.zeros(buses)],
            sparse.csc_matrix(matrix),
            np.concatenate(bounds),
            [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(matrix.shape[0] - equalities)],
            settings,
        ).solve()
        assert str(solution.status) in ("Solved", "AlmostSolved")
        return np.array(solution.x[:bids])
