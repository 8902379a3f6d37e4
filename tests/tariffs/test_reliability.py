from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from tests.grids import random_study
from tests.helpers import (
    DATA,
    bill_of,
    branch,
    consumer,
    generator,
    query,
    slack,
    store_month,
    study_of,
    sums,
    with_settings,
)
from transcost import InputError, load_study
from transcost.inputs.study.access import numbers
from transcost.tariffs.reliability.method import (
    ReliabilitySettings,
    impact_shares,
    outage_weights,
    route_components,
    split_capacity,
)

# The six-bus papers' shares: route, outage, then by weighting none, outage_rate, probability and outage_hours.
SHARES = np.array([
    (1, 2, 0.19, 0.2944, 0.213, 0.1317),
    (1, 3, 0.6581, 0.663, 0.7141, 0.7378),
    (1, 7, 0.1368, 0.0191, 0.0559, 0.1158),
    (1, 9, 0.0152, 0.0235, 0.017, 0.0146),
    (2, 1, 0.3024, 0.1658, 0.2543, 0.1338),
    (2, 3, 0.072, 0.5134, 0.2632, 0.0631),
    (2, 4, 0.6244, 0.3082, 0.4782, 0.8023),
    (2, 9, 0.0012, 0.0126, 0.0043, 0.0009),
    (3, 1, 0.2525, 0.0402, 0.1038, 0.1096),
    (3, 2, 0.0174, 0.0552, 0.032, 0.0092),
    (3, 4, 0.3078, 0.0441, 0.1153, 0.388),
    (3, 5, 0.1433, 0.3419, 0.2601, 0.248),
    (3, 6, 0.1568, 0.3242, 0.2801, 0.1723),
    (3, 8, 0.1223, 0.1945, 0.2087, 0.0729),
    (4, 2, 0.2334, 0.3069, 0.2383, 0.1199),
    (4, 3, 0.4771, 0.4076, 0.4713, 0.3963),
    (4, 5, 0.2891, 0.2851, 0.2901, 0.4836),
    (4, 9, 0.0004, 0.0005, 0.0004, 0.0002),
    (5, 3, 0.2327, 0.5271, 0.4186, 0.2128),
    (5, 4, 0.30325, 0.0475, 0.1143, 0.4067),
    (5, 6, 0.1224, 0.2773, 0.2202, 0.1432),
    (5, 7, 0.3288, 0.1031, 0.2223, 0.227),
    (5, 9, 0.0129, 0.045, 0.024, 0.0102),
    (6, 3, 0.6235, 0.6376, 0.6592, 0.4893),
    (6, 4, 0.0746, 0.0053, 0.0165, 0.036),
    (6, 5, 0.2995, 0.3534, 0.3217, 0.4732),
    (6, 9, 0.0024, 0.0037, 0.0026, 0.0016),
    (7, 1, 0.1152, 0.0092, 0.02914, 0.0447),
    (7, 5, 0.4609, 0.55, 0.5146, 0.7124),
    (7, 8, 0.2939, 0.2338, 0.3085, 0.1566),
    (7, 9, 0.1301, 0.207, 0.1478, 0.0864),
    (8, 3, 0.4841, 0.8714, 0.7134, 0.5542),
    (8, 7, 0.5159, 0.1286, 0.2866, 0.4458),
    (9, 1, 0.0795, 0.0239, 0.0414, 0.0457),
    (9, 2, 0.0038, 0.0226, 0.0088, 0.0027),
    (9, 4, 0.0025, 0.0007, 0.0012, 0.0043),
    (9, 5, 0.1092, 0.4916, 0.2509, 0.2504),
    (9, 6, 0.0079, 0.0307, 0.0178, 0.0115),
    (9, 7, 0.7972, 0.4307, 0.6799, 0.6855),
])  # fmt: skip
ROUTE, OUTAGE = SHARES[:, :2].astype(int).T - 1
SIX_BUS_FLOWS_MW = np.array([130.15, 35.302, 125.18, 266.84, 73.288, 61.981, 156.74, 55.24, 20.123])
RELIABILITY = {"tariff": {"method": "reliability"}, "reliability": {"weighting": "none"}}


@pytest.fixture(scope="module")
def six_bus():
    return load_study(DATA / "six-bus")


@pytest.mark.parametrize(("weighting", "column"), [("outage_rate", 3), ("probability", 4)])
def test_the_published_weightings(six_bus, weighting, column):
    weight = outage_weights(numbers(six_bus.branches, "outage_rate"), ReliabilitySettings(weighting=weighting))
    assert impact_shares(ROUTE, SHARES[:, 2] * weight[OUTAGE]) == pytest.approx(SHARES[:, column], abs=0.001)


def test_the_published_arithmetic(six_bus):
    rating_mw, circuits = (numbers(six_bus.branches, column) for column in ("rating_mw", "circuits"))
    margins = split_capacity(rating_mw, SIX_BUS_FLOWS_MW, rating_mw / circuits * (circuits > 1), negative_margin=False)
    collected = route_components(numbers(six_bus.branches, "annuity") / 1e6, margins, ROUTE, OUTAGE, SHARES[:, 5])
    published = [0.6049, 2.738, 5.3647, 2.4664, 3.741, 4.5295, 1.5393, 1.6771, 0.2191]
    assert sum(collected.values()) == pytest.approx(published, abs=0.0002)


def test_the_published_charges_per_mw(six_bus, tmp_path):
    store_month(six_bus, tmp_path)
    found = dict(query(tmp_path, "select user_id, charge_per_mw from charges_per_mw where method = 'reliability'"))
    published = {"G1": 18946, "G2": 14542, "G3": 7742, "D2": 796, "D4": 9321, "D5": 21543}
    assert {user: found[user] for user in published} == pytest.approx(published, rel=0.015)


def triangle(load_mw=90.0, **settings):
    """Two thirds of the load take the double circuit `a`, a third `b` and `c`; `d` is radial."""
    common = {"annuity": 1200, "x_pu": 0.1, "rating_mw": 100.0}
    branches = [
        branch("a2", "3", "1", **{**common, "x_pu": 0.2, "rating_mw": 40.0}),
        branch("a1", "1", "3", **{**common, "x_pu": 0.2, "rating_mw": 60.0}),
    ]
    branches += [
        branch("b", "1", "2", **common),
        branch("c", "2", "3", **common),
        branch("d", "3", "4", **common),
    ]
    users = [slack("G", "1"), consumer("D", "4", load_mw)]
    return with_settings(study_of(branches, users, network={"load_flow": "dc"}, **RELIABILITY), **settings)


def test_components_of_parallel_and_radial_routes():
    bill = bill_of(triangle(45.0))
    assert sums(bill.branch_charges, "branch_id", "component") == pytest.approx(
        {
            ("a1", "usage"): 60,
            ("a1", "internal_margin"): 120,
            ("a1", "external_margin"): 170,
            ("b", "usage"): 15,
            ("b", "external_margin"): 10,
            ("c", "usage"): 15,
            ("c", "external_margin"): 10,
            ("d", "usage"): 45,
            ("d", "own_margin"): 55,
        }
    )
    assert bill.skipped_outages.select("outage_id", "reason", "hours").rows() == [("d", "splits_network", 744)]


@pytest.mark.parametrize(("negative", "expected"), [(False, (60, 40, 0)), (True, (60, 60, -20))])
def test_above_the_firm_capacity_the_margin_is_capped_or_negative(negative, expected):
    margins = bill_of(triangle(reliability={"negative_margin": negative})).route_margins.filter(branch_id="a1")
    assert margins.select("usage_mw", "internal_mw", "external_mw").row(0) == pytest.approx(expected)


def test_overloads_are_listed_with_their_hour_and_outage():
    bill = bill_of(triangle(), {"D": [30] * 50 + [90] + [30] * 693})
    overloads = bill.outage_loadings.filter(pl.col("loading") > 1).select("branch_id", "outage_id", "ts", "loading")
    assert overloads.rows() == [("a2", "b", datetime(2026, 1, 3, 2, tzinfo=UTC), pytest.approx(45 / 40))]


def test_unsolved_outage_hours_are_listed_and_the_month_is_still_billed():
    common = {"annuity": 1200, "rating_mw": 200.0}
    branches = [branch("direct", "1", "3", x_pu=0.05, **common)]
    branches += [branch("a", "1", "2", x_pu=0.25, **common), branch("b", "2", "3", x_pu=0.25, **common)]
    study = study_of(branches, [slack("G", "1", None), consumer("D", "3")], **RELIABILITY)
    bill = bill_of(study, {"D": [60, 150, 150, 151, 60, 150] + [60] * 738})
    assert [
        (row[0], row[1].hour, row[2]) for row in bill.skipped_outages.select("outage_id", "ts", "hours").rows()
    ] == [
        ("direct", 1, 3),
        ("direct", 5, 1),
    ]
    assert bill.data_issues.select("kind", "subject", "hours").rows() == [("outage_no_solution", "direct", 4)]
    assert bill.charges["amount"].sum() == pytest.approx(300)


def test_given_flows_need_the_dc_option():
    common = {"annuity": 1200, "x_pu": 0.1, "rating_mw": 100.0}
    branches = [branch(name, *name, flow_mw=mw, **common) for name, mw in (("13", 20.0), ("12", 10.0), ("23", 10.0))]
    study = study_of(branches, [generator("G", "1", 30), consumer("D", "3", 30)], **RELIABILITY)
    with pytest.raises(InputError, match="reliability needs a load flow"):
        bill_of(study)
    impacts = bill_of(with_settings(study, reliability={"load_flow": "dc"})).outage_impacts
    assert impacts["outage_peak_mw"].to_list() == pytest.approx([30] * 4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("negative", [False, True])
def test_the_components_always_add_up_to_the_cost(seed, negative):
    weighting = ("none", "outage_rate", "probability")[seed % 3]
    study, readings = random_study(
        seed,
        tariff={"method": "reliability"},
        reliability={"weighting": weighting, "negative_margin": negative},
    )
    bill = bill_of(study, readings=readings)
    assert bill.charges["amount"].sum() == pytest.approx(
        (study.branches["annuity"] + study.branches["om_cost"]).sum() / 12
    )
    assert negative or bill.branch_charges["amount"].min() >= 0
    routes = bill.route_margins
    assert routes["radial"].any() and routes.height < study.branches.height and routes["peak_mw"].min() < 0.01
    assert (routes["peak_mw"] + routes["internal_mw"] >= routes["capacity_mw"]).any()


def test_skipped_hours_in_a_row_are_one_run_across_chunks():
    common = {"annuity": 1200, "rating_mw": 200.0, "x_pu": 0.05}
    study = study_of([branch("a", "1", "2", **common)], [slack("G", "1", None), consumer("D", "2")], **RELIABILITY)
    bill = bill_of(study, {"D": [10, 10, 20]}, chunk_hours=100)
    assert bill.skipped_outages.select("outage_id", "reason", "hours").rows() == [("a", "splits_network", 744)]
