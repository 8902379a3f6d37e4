import numpy as np
import pytest

from tests.grids import random_rows
from tests.helpers import bill_of, consumer, generator, hours_of, readings_of, slack, study_of, sums
from tests.tariffs.locational import dense_mix, dense_ptdf, line, signs, two_islands
from transcost.common.problems import InputError
from transcost.physics.marginal.participation import participations_mwh
from transcost.physics.market.factors import Factors
from transcost.physics.tracing.trace import Side

TARIFF = {"method": "marginal_participation"}


def dense_parts(grid, point, hour, reference):
    p_mw, own = point.p_mw[hour], dense_ptdf(grid)[:, grid.user_node]
    injected, withdrawn = np.maximum(p_mw, 0), np.maximum(-p_mw, 0)
    if reference == "traced":
        mix = dense_mix(grid, point, hour)[grid.user_node]
        between = withdrawn[:, np.newaxis] * mix / np.maximum(mix.sum(axis=1, keepdims=True), 1e-300)
        between += between.T
        mean = np.where(between.any(axis=0), own @ between / np.maximum(between.sum(axis=0), 1e-300), own)
    else:
        weights = {"users": (injected / injected.sum() + withdrawn / withdrawn.sum()) / 2, "slack": grid.is_slack}
        mean = (dense_ptdf(grid).mean(axis=1) if reference == "buses" else own @ weights[reference])[:, np.newaxis]
    return signs(point, hour)[:, np.newaxis] * p_mw * (own - mean)


@pytest.mark.parametrize("reference", ["users", "buses", "slack", "traced"])
@pytest.mark.parametrize(("seed", "absolute"), [(1, False), (4, True), (6, False)])
def test_parts_are_those_of_the_dense_formula(reference, seed, absolute):
    branches, users, power = random_rows(seed)
    branches[-3]["shift_deg"] = 12.0  # so that flow circles
    hours = hours_of(study_of(branches, users), readings_of(power)).only(np.arange(12))
    parts = np.array([dense_parts(hours.grid, hours.point, hour, reference) for hour in range(12)])
    counted = np.abs(parts) if absolute else np.maximum(parts, 0)
    found = participations_mwh(hours, Factors(hours.chunk.schedule.topology).response, reference, absolute)
    assert hours.tracer(Side.INJECTION)._graph.loop_size.any()
    for side in Side:
        expected = (counted * (side.sign * hours.point.p_mw > 0)[:, np.newaxis]).sum(axis=0)
        assert found[side] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("reference", ["users", "buses", "traced"])
def test_users_pay_only_in_their_island_and_a_link_goes_by_energy(reference):
    settings = {"network": {"load_flow": "dc"}, "marginal_participation": {"reference": reference}}
    bill = bill_of(study_of(*two_islands(), tariff=TARIFF, **settings))
    by_user = {branch: sums(bill.branch_charges, "user_id", branch_id=branch) for branch in ("ab", "link", "yz")}
    assert by_user["ab"] == pytest.approx({"Ga": 5000, "Dx": 625, "Dz": 4375})
    assert by_user["link"]["Ga"] == pytest.approx(25_000 * 40 / 80)
    assert (by_user["yz"]["Gy"], by_user["yz"].get("Ga")) == (pytest.approx(15_000), None)
    assert "unused_branch" in bill.data_issues["kind"]


def test_what_is_netted_at_its_bus_is_its_own_partner():
    users = [slack("G", "1"), generator("own", "2", 30.0), consumer("A", "2", 30.0), consumer("B", "2", 30.0)]
    study = study_of([line("12", "1", "2")], users, tariff={"net_at_bus": True}, network={"load_flow": "dc"})
    hours = hours_of(study)
    parts = participations_mwh(hours, Factors(hours.chunk.schedule.topology).response, "traced", absolute=True)
    assert (parts[Side.INJECTION] + parts[Side.WITHDRAWAL])[0] / 744 == pytest.approx([15, 15, 30, 0])


def test_the_slack_reference_needs_a_slack():
    rows = [line("12", "1", "2", flow_mw=5.0)], [generator("G", "1", 5.0), consumer("D", "2", 5.0)]
    assert sums(bill_of(study_of(*rows, tariff=TARIFF)).charges, "user_id") == pytest.approx({"G": 5000, "D": 5000})
    with pytest.raises(InputError, match="reference is the slack, and there is none"):
        bill_of(study_of(*rows, tariff=TARIFF, marginal_participation={"reference": "slack"}))
