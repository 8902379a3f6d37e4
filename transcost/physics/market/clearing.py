"""A chunk's markets, hour by hour."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from transcost.common.arrays import Floats, Ints, ratio
from transcost.common.data_issues import IssueKind
from transcost.common.periods import Calendar
from transcost.common.problems import ComputationError
from transcost.physics.hours.flags import Flags, HourlyIssue
from transcost.physics.hours.job import Hours
from transcost.physics.hours.summaries import Series
from transcost.physics.market.cases import FAILED, RELAXED, clear_cases
from transcost.physics.market.factors import Factors
from transcost.physics.market.model import INTACT, RATING_SLACK_MW, Cases, Network
from transcost.physics.market.offers import OrderBook, Terms

MOST_STEPS = 5_000
NO_FLOW_MW = 1e-5
SHED_ABOVE_MW = 1e-4
SAME_FLOW_MW = 0.01
NO_LOSS = 0.01
NO_LOSS_MW = 1e-6  # the worth of this is no loss either, which matters in a currency with very small units

SHED = HourlyIssue(
    IssueKind("load_shed", "The market cannot serve a user's demand, even with the network intact"),
    "up to {size:,.3f} MW is shed at the value of lost load",
)
SHED_IN_OUTAGE = HourlyIssue(
    IssueKind("outage_sheds_load", "With this branch out, the market sheds demand at the value of lost load"),
    "its outage sheds up to {size:,.3f} MW more than the intact market",
)
MARKET_RELAXED = IssueKind(
    "market_relaxed", "No dispatch fits the DC links' schedules and the phase shifters' loop flows"
)
_HOW = "links may be curtailed, and limits are raised to the loop flows"
RELAXED_INTACT = HourlyIssue(MARKET_RELAXED, f"with the network intact, {_HOW}")
RELAXED_IN_OUTAGE = HourlyIssue(MARKET_RELAXED, f"with this branch out, {_HOW}")
UNDETERMINED = HourlyIssue(
    IssueKind("market_outage_skipped", "An outage leaves only paths whose reactances cancel"),
    "its flows are undetermined, so the market leaves this outage out",
)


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
        size_mw = np.abs(self.flow_mw)
        near = size_mw >= size_mw.max(axis=0) - SAME_FLOW_MW
        case = np.where(near[INTACT], INTACT, near.argmax(axis=0))
        return case, self.flow_mw[case, np.arange(len(case))]

    def losses(self) -> Floats:
        """branches × users: the rise in demand × price, or the fall in output × price, with a branch out."""
        price = self.price[:, self.user_node]
        income = np.where(self.demand_mw > 0, -self.demand_mw, self.taken_mw) * price
        loss = income[INTACT] - income[:INTACT]
        return loss * (loss > np.maximum(NO_LOSS, NO_LOSS_MW * np.abs(price[INTACT])))


@dataclass(frozen=True, eq=False)
class MarketRecord:
    """What is kept of the intact markets, and what must be said about all the cases."""

    series: Series  # price by node; p_mw and shed_mw by user
    flags: Flags

    def merge(self, later: "MarketRecord") -> "MarketRecord":
        return MarketRecord(self.series.merge(later.series), self.flags.merge(later.flags))


class Market:
    """Iterate over it for each row's `Cleared`, and then ask for its `record`."""

    def __init__(self, terms: Terms, hours: Hours, screen: bool = True) -> None:
        topology, grid = hours.chunk.schedule.topology, hours.grid
        self.factors = Factors(topology)
        self._hours, self._screen, self._book = hours, screen, OrderBook(terms, hours)
        outages, link = self.factors.outages, np.full(len(grid.branch_ids), -1)
        link[grid.links.branch] = self._book.first_link + np.arange(len(grid.links.branch))
        self._network = Network(
            np.ascontiguousarray(self.factors.ptdf.T),
            outages.lodf,
            self.factors.shifted_mw,
            np.where(np.isnan(terms.rating_mw), np.inf, terms.rating_mw + RATING_SLACK_MW),
            topology.island,
            outages.splits,
            topology.branch_on & ~outages.undetermined,
            link,
        )
        self._kept: list[tuple[np.ndarray, ...]] = []

    def __iter__(self) -> Iterator[Cleared]:
        self._kept = []
        for row in range(len(self._hours.chunk.ts)):
            cleared = self.clear(row)
            shed_mw = cleared.taken_mw * (cleared.demand_mw > 0)
            intact = cleared.price[INTACT].copy(), cleared.p_mw, shed_mw[INTACT].copy()
            self._kept.append((*intact, shed_mw.sum(axis=1), cleared.status))
            yield cleared

    def clear(self, row: int) -> Cleared:
        chunk, grid, bids = self._hours.chunk, self._hours.grid, self._book.bids(row)
        branches, users = len(grid.branch_ids), len(grid.user_ids)
        cases = Cases(
            np.zeros(branches + 1, np.int64),
            *(np.empty((branches + 1, width)) for width in (len(bids.price), grid.nodes, branches)),
        )
        clear_cases(self._network, bids, cases, self._screen, MOST_STEPS)
        if len(failed := np.flatnonzero(cases.status == FAILED)):
            when = Calendar(self._hours.settings.timezone).label(chunk.ts[row])
            case = "the network intact" if failed[0] == branches else f"{grid.branch_ids[failed[0]]} out"
            raise ComputationError(
                f"The market of {when}, with {case}, reached no verified optimum in {MOST_STEPS:,} steps. "
                "Nothing was published. Look for extreme reactances or offers, or report it with the study."
            )
        links = grid.links.branch
        curtailed = ratio(cases.taken_mw[:, bids.is_link], bids.size_mw[bids.is_link])
        cases.flow_mw[:, links] = chunk.schedule.link_mw[row] * (1 - curtailed)
        cases.flow_mw[links, links] = 0
        cases.flow_mw[np.abs(cases.flow_mw) < NO_FLOW_MW] = 0
        demand_mw, taken_mw = self._book.demand_mw[row, :users], cases.taken_mw[:, :users]
        return Cleared(cases.status, demand_mw, taken_mw, cases.price, cases.flow_mw, grid.user_node)

    def record(self) -> MarketRecord:
        chunk, grid = self._hours.chunk, self._hours.grid
        price, p_mw, shed_mw, case_shed_mw, status = map(np.array, zip(*self._kept, strict=True))
        more_mw = case_shed_mw[:, :INTACT] - case_shed_mw[:, INTACT:]
        relaxed, when = status == RELAXED, (chunk.ts, chunk.duration_h)
        skipped = np.broadcast_to(self.factors.outages.undetermined, more_mw.shape)
        flags = Flags.count(RELAXED_INTACT, *when, relaxed[:, INTACT])
        for issue, found, size_mw, subjects in (
            (SHED, shed_mw > SHED_ABOVE_MW, shed_mw, grid.user_ids),
            (SHED_IN_OUTAGE, more_mw > SHED_ABOVE_MW, more_mw, grid.branch_ids),
            (RELAXED_IN_OUTAGE, relaxed[:, :INTACT] & ~relaxed[:, INTACT:], None, grid.branch_ids),
            (UNDETERMINED, skipped, None, grid.branch_ids),
        ):
            flags = flags.merge(Flags.count(issue, *when, found, size_mw, subjects))
        return MarketRecord(Series.of(self._hours, price=price, p_mw=p_mw, shed_mw=shed_mw), flags)
