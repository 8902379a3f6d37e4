"""On random grids, each locational method recovers its cost, and depends on nothing that it should not."""

import numpy as np
import pytest

from tests.grids import random_rows
from tests.helpers import HOURS, bill_of, readings_of, study_of, sums
from tests.tariffs.locational import two_islands
from transcost.physics.hours.job import on_threads

METHODS = ["nodal", "marginal_participation", "tracing"]
VARIANTS = [
    {"marginal_participation": {"reference": "users"}, "nodal": {}},
    {"marginal_participation": {"reference": "buses", "counterflow": "absolute"}, "nodal": {"hours": "all"}},
    {"marginal_participation": {"reference": "traced"}, "nodal": {"floor": 0.2, "weighting": "loading"}},
    {"marginal_participation": {"reference": "slack"}, "nodal": {"hours": "all", "floor": 0}},
]
each_case = pytest.mark.parametrize(("seed", "variant"), [(seed, VARIANTS[seed % 4]) for seed in range(8)])


def priced(branches, users, power, variant, options=None, **settings):
    tariff = {"compare": METHODS, "generator_share": 0.3}
    study = study_of(branches, users, tariff=tariff, tracing={"basis": "capacity"}, **variant, **settings)
    return bill_of(study, readings=readings_of(power), **options or {})


def assert_same(one, other, methods=METHODS):
    for method in methods:
        paid = [sums(bill.charges, "component", "user_id", method=method) for bill in (one, other)]
        keys = sorted({*paid[0], *paid[1]})
        assert [paid[1].get(k, 0) for k in keys] == pytest.approx([paid[0].get(k, 0) for k in keys], rel=1e-5, abs=0.01)


@each_case
def test_each_recovers_its_cost_whatever_the_order_of_rows(seed, variant):
    branches, users, power = random_rows(seed)
    settings = {"losses": {"factors": True}}
    one = priced(branches, users, power, variant, {"runner": on_threads(1)}, **settings)
    other = priced(branches[::-1], users[::-1], power, variant, {"runner": on_threads(3)}, **settings)
    cost = sum(row["annuity"] + row["om_cost"] for row in branches) / 12
    assert sums(one.charges, "method") == pytest.approx(dict.fromkeys(["delivery", *METHODS], cost))
    assert all(one[name].equals(other[name]) for name in one)


@each_case
def test_branch_direction_and_chunk_size_change_nothing(seed, variant):
    branches, users, power = random_rows(seed)
    flipped = [
        {**row, "from_bus": row["to_bus"], "to_bus": row["from_bus"], "shift_deg": -row["shift_deg"]} if n % 2 else row
        for n, row in enumerate(branches)
    ]
    settings = {"losses": {"factors": True}}
    one = priced(branches, users, power, variant, **settings)
    other = priced(flipped, users, power, variant, {"chunk_hours": HOURS}, **settings)
    assert_same(one, other)
    for table, column in (("site_prices", "price_per_mwh"), ("loss_factors", "factor"), ("nodal_rates", "rate")):
        assert other[table][column].to_numpy() == pytest.approx(one[table][column].to_numpy(), rel=1e-5, abs=1e-6)


@each_case
def test_the_slack_matters_only_as_the_reference(seed, variant):
    branches, users, power = random_rows(seed)
    power["G0"] = np.sum([mw if id_[0] == "D" else -mw for id_, mw in power.items()], axis=0)
    moved = [{**user, "slack": user["user_id"] == "G4"} for user in users]
    one, other = (priced(branches, rows, power, variant, network={"load_flow": "dc"}) for rows in (users, moved))
    if variant["marginal_participation"]["reference"] != "slack":
        assert_same(one, other)
    else:
        assert_same(one, other, ["nodal", "tracing"])
        with pytest.raises(AssertionError):
            assert_same(one, other, ["marginal_participation"])


@pytest.mark.parametrize("variant", VARIANTS)
def test_islands_do_not_depend_on_the_buses_names(variant):
    """The names decide which node of each island the factors are measured from."""
    branches, users = two_islands()
    other_name = dict(zip("abxyz", "qpmno", strict=True))
    renamed = (
        [{key: other_name[value] if "bus" in key else value for key, value in row.items()} for row in rows]
        for rows in (branches, users)
    )
    one, other = priced(branches, users, None, variant), priced(*renamed, None, variant)
    assert sums(one.charges, "method") == pytest.approx(dict.fromkeys(["delivery", *METHODS], 150_000))
    assert_same(one, other)
