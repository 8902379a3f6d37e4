"""N-1 in which nodes give up their voltage, against full Newton."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.helpers import branch, consumer, generator, hours_of, readings_of, slack, study_of
from tests.physics.pandapower_reference import bundled, its_warnings, study_of_net
from transcost import InputError
from transcost.physics.contingency.analysis import OutageAnalysis
from transcost.physics.contingency.engines import AcOutages
from transcost.physics.contingency.routes import find_routes
from transcost.physics.contingency.switches import MAX_SWITCHES
from transcost.physics.contingency.tracker import new_tracker
from transcost.physics.hours.job import Hours

pytestmark = its_warnings


def peaks(hours, rows, solver=2):
    """outages × routes over these rows, and rows × outages: the cases with no solution."""
    some = Hours(replace(hours.chunk.part(np.asarray(rows)), solver=solver), hours.settings)
    routes = find_routes(hours.grid)
    tracker = new_tracker(np.arange(len(routes)), np.zeros(len(routes)), len(hours.grid.branch_ids))
    unsolved = OutageAnalysis(routes, by_dc=False).solve(some, tracker)
    return tracker.peak_mw, unsolved


@pytest.fixture
def by_newton(monkeypatch):
    """The hours of each call of full Newton."""
    calls, solve = [], AcOutages._by_newton
    monkeypatch.setattr(AcOutages, "_by_newton", lambda *given: calls.append(given[1]) or solve(*given))
    return calls


def ieee118(balance):
    """Eleven made-up hours, from a light load to a heavy one, which need different numbers of rounds."""
    study = study_of_net(bundled("case118"), network={"reactive_limits": True, "balance": balance})
    scales = np.linspace(0.6, 1.5, 11)
    power = {id_: mw * scales for id_, mw in study.users.filter(~pl.col("slack")).select("user_id", "p_mw").rows()}
    return hours_of(study, readings_of(power))


@pytest.mark.parametrize("balance", ["slack", "shared"])
def test_each_hour_with_limits_ends_as_full_newton_does_whatever_its_neighbours(balance, by_newton):
    hours = ieee118(balance)
    together, unsolved = peaks(hours, range(11))
    assert sum(map(len, by_newton)) < 0.03 * unsolved.size
    alone = [peaks(hours, [row]) for row in range(11)]
    assert np.array_equal(together, np.max([peak_mw for peak_mw, _ in alone], axis=0))
    for row in (0, 5, 10):
        expected_mw, expected_unsolved = peaks(hours, [row], solver=1)
        assert np.array_equal(unsolved[[row]], expected_unsolved)
        assert alone[row][0] == pytest.approx(expected_mw, abs=0.005)


def test_limits_change_those_flows():
    hours = ieee118("slack")
    network = hours.settings.network.model_copy(update={"reactive_limits": False})
    unlimited = Hours(hours.chunk, hours.settings.model_copy(update={"network": network}))
    assert np.abs(peaks(hours, [10])[0] - peaks(unlimited, [10])[0]).max() > 1


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("balance", ["slack", "shared"])
def test_a_lost_link_takes_its_converters_voltages_and_mvar_with_it(limits, balance, by_newton):
    ring = [branch(f"{a}-{b}", a, b, r_pu=0.02, x_pu=0.1) for a, b in ("12", "23", "34", "45", "51")]
    links = [
        branch("holds both", "2", "4", kind="dc_link", flow_mw=40.0, v_from_pu=1.02, v_to_pu=1.01, loss_share=0.02),
        branch("beside a line", "5", "4", kind="dc_link", flow_mw=-15.0, q_from_mvar=12.0, q_to_mvar=-5.0),
    ]
    users = [slack("G1", "1", None), generator("G2", "2", v_pu=1.02, q_min_mvar=-5.0, q_max_mvar=5.0)]
    users += [consumer(f"D{bus}", bus, 40.0, q_mvar=15.0) for bus in "345"]
    study = study_of(ring + links, users, network={"reactive_limits": limits, "balance": balance})
    hours = hours_of(study, readings_of({"G2": [50, 20, 70], "D3": [30, 40, 10], "D4": [45, 20, 30], "D5": [20]}))
    found = [peaks(hours, [row])[0] for row in range(3)]
    assert not by_newton
    for row in range(3):
        assert found[row] == pytest.approx(peaks(hours, [row], solver=1)[0], abs=0.005)


def test_an_outage_that_switches_very_many_nodes_goes_to_full_newton(by_newton):
    units = range(MAX_SWITCHES + 2)
    branches = [branch(f"{a}-{b}", a, b, r_pu=0.01, x_pu=0.1) for a, b in ("ab", "bc", "ac")]
    branches += [branch(f"step-up {n}", "c", f"g{n}", x_pu=0.1) for n in units]
    users = [slack("G", "a", None), consumer("D", "c", 100.0)]
    users += [generator(f"G{n}", f"g{n}", p_mw=0.0, v_pu=1.0, q_max_mvar=0.33) for n in units]
    hours = hours_of(study_of(branches, users, network={"reactive_limits": True}))
    found_mw, unsolved = peaks(hours, [0])
    assert len(by_newton) == 1
    assert not unsolved.any()
    assert found_mw == pytest.approx(peaks(hours, [0], solver=1)[0], abs=0.005)


def test_an_hour_that_only_the_limits_leave_unsolved_says_so():
    users = [slack("G", "1", None), generator("C", "2", 0.0, v_pu=1.0, q_max_mvar=1.0), consumer("D", "2", 150.0)]
    hours = hours_of(study_of([branch("a", "1", "2", x_pu=0.5)], users, network={"reactive_limits": True}))
    with pytest.raises(InputError, match="within the units' reactive limits, though it has one without them"):
        _ = hours.point


def test_a_radial_grid_with_limits_has_no_outage_to_solve():
    users = [slack("G", "1", None), consumer("D", "2", 50.0)]
    hours = hours_of(study_of([branch("a", "1", "2", x_pu=0.1)], users, network={"reactive_limits": True}))
    found = OutageAnalysis(find_routes(hours.grid), by_dc=False)(hours)
    assert (found.peak_mw, found.hours_splitting, len(found.rises.route)) == (pytest.approx([50]), [744], 0)
