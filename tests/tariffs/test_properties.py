"""On random grids, money and energy add up, and the bill depends on nothing that it should not."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.grids import random_rows, random_study
from tests.helpers import bill_of, readings_of, study_of, sums
from transcost.physics.hours.job import on_threads

TARIFF = {"compare": ["tracing", "postage_stamp", "reliability"], "generator_share": 0.3}
COMPARED = {
    "charges": ["method", "component", "user_id"],
    "branch_charges": ["method", "component", "branch_id", "user_id"],
    "branch_usage": ["branch_id", "user_id", "side"],
    "outage_impacts": ["branch_id", "outage_id"],
}


def assert_same(one, other, tolerance):
    for name, key in COMPARED.items():
        assert_frame_equal(one[name].sort(key), other[name].sort(key), rel_tol=tolerance, abs_tol=tolerance)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("network", [{}, {"balance": "shared"}, {"load_flow": "dc"}])
def test_money_and_energy_add_up(seed, network):
    study, readings = random_study(seed, tariff=TARIFF, network=network)
    bill = bill_of(study, readings=readings)
    cost = dict(study.branches.select("branch_id", (pl.col("annuity") + pl.col("om_cost")) / 12).rows())
    assert list(sums(bill.charges, "method").values()) == pytest.approx([sum(cost.values())] * 4)
    for method in ("delivery", "tracing"):
        assert sums(bill.branch_charges, "branch_id", method=method) == pytest.approx(cost)
        assert sums(bill.branch_charges, "user_id", method=method) == pytest.approx(
            sums(bill.charges, "user_id", method=method)
        )

    flows, energy = bill.branch_flows, bill.user_energy
    losses_mwh = (flows["p_from_mw"] + flows["p_to_mw"]).sum()
    assert (energy["injected_mwh"] - energy["withdrawn_mwh"]).sum() == pytest.approx(losses_mwh, abs=0.01)
    if "load_flow" in network:
        carried = flows.with_columns(mw=pl.col("p_from_mw").abs()).filter(pl.col("mw") > 0.005)
        for side in ("injection", "withdrawal"):
            traced = sums(bill.branch_usage, "branch_id", value="energy_mwh", side=side)
            assert traced == pytest.approx(sums(carried, "branch_id", value="mw"), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_row_order_and_worker_count_change_no_bit(seed):
    branches, users, power = random_rows(seed)
    one = bill_of(study_of(branches, users, tariff=TARIFF), power, runner=on_threads(1))
    other = bill_of(study_of(branches[::-1], users[::-1], tariff=TARIFF), power, runner=on_threads(3))
    assert all(one[name].equals(other[name]) for name in one)


@pytest.mark.parametrize("seed", range(4))
def test_chunk_size_changes_nothing_but_the_order_of_sums(seed):
    study, readings = random_study(seed, tariff=TARIFF)
    one, other = (bill_of(study, readings=readings, chunk_hours=hours) for hours in (37, 744))
    assert_same(one, other, 1e-10)
    assert one.outage_loadings.equals(other.outage_loadings)


@pytest.mark.parametrize("seed", range(4))
def test_branch_direction_changes_nothing(seed):
    branches, users, power = random_rows(seed)
    flips = np.random.default_rng(seed).random(len(branches)) < 0.5
    flipped = [
        {**row, "from_bus": row["to_bus"], "to_bus": row["from_bus"], "shift_deg": -row["shift_deg"]} if flip else row
        for row, flip in zip(branches, flips, strict=True)
    ]
    one, other = (
        bill_of(study_of(rows, users, tariff=TARIFF), readings=readings_of(power)) for rows in (branches, flipped)
    )
    assert_same(one, other, 1e-5)
