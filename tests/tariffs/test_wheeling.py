from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.helpers import HOURS, bill_of, consumer, hours_of, slack, study_of, sums, with_settings
from tests.market_grids import line, meshed_study
from transcost.common.problems import InputError
from transcost.tariffs.wheeling import flows
from transcost.tariffs.wheeling.deals import Deals
from transcost.tariffs.wheeling.flows import TransactionFlows

METHODS = ["sensitivity", "modulus", "contract_path", "postage_stamp"]
TRACING = {"method": "tracing"}


def deal(transaction_id, from_bus, to_bus, mw=None, **columns):
    return {"transaction_id": transaction_id, "from_bus": from_bus, "to_bus": to_bus, "mw": mw, **columns}


def meshed(deals, slack_id="G1", **wheeling):
    wheeling = {"in_meters": False, **wheeling}
    return meshed_study(slack_id, tables={"transactions": deals}, wheeling=wheeling, tariff=TRACING)


def radial(deals, outages=None, **wheeling):
    """60 MW flow from bus 1 to 2, and 20 of them on to 3. Nothing flows to bus 4."""
    branches = [line("K", "1", "2", 200), line("L", "2", "3", 50), line("M", "3", "4")]
    users = [slack("G", "1", 60), consumer("D", "2", 40), consumer("E", "3", 20)]
    tables = {"transactions": deals, **({"outages": outages} if outages else {})}
    settings = {"network": {"load_flow": "dc"}, "wheeling": {"in_meters": False, **wheeling}}
    return study_of(branches, users, tables=tables, tariff=TRACING, **settings)


def wheeled(study, power=None, **options):
    return sums(bill_of(study, power, **options).branch_charges, "user_id", "branch_id", method="wheeling")


def added_mw(study, method="by_sensitivity"):
    hours = hours_of(study)
    return next(getattr(TransactionFlows(Deals.of(study, hours.grid), hours), method)())[2]


@pytest.mark.parametrize("method", METHODS[:2])
def test_transactions_share_each_branch_with_its_own_flow_whichever_way_they_run(method):
    deals = [deal("T", "1", "3", 10), deal("BACK", "4", "2", 10), deal("POOL", "1", None, 30)]
    assert wheeled(radial(deals, method=method)) == approx(
        {
            ("T", "K"): 1_000,
            ("POOL", "K"): 3_000,
            ("T", "L"): 2_000,
            ("BACK", "L"): 2_000,
            ("POOL", "L"): 2_000,
            ("BACK", "M"): 10_000,
        }
    )


def test_contract_path_and_postage_stamp():
    deals = [deal("T", "1", "3", 10, path="K; L;K")]
    assert wheeled(radial(deals, method="contract_path")) == approx({("T", "K"): 500, ("T", "L"): 2_000})
    stamp = dict.fromkeys([("T", "K"), ("T", "L"), ("T", "M")], 10_000 * 10 / 100)
    study = radial(deals, method="postage_stamp")
    assert wheeled(study, {"D": [40] * 700 + [80] * 44, "E": [20]}, chunk_hours=1) == approx(stamp)


def test_a_path_that_does_not_arrive_is_reported_and_a_missing_one_refused():
    bill = bill_of(radial([deal("T", "1", "3", 10, path="K")], method="contract_path"))
    assert bill.data_issues.filter(kind="broken_path")["subject"].to_list() == ["T"]
    study = radial([deal("T", "1", "3", 10, path="K"), deal("U", "1", "2", 5)], method="contract_path")
    with pytest.raises(InputError) as raised:
        bill_of(replace(study, branches=study.branches.with_columns(rating_mw=pl.lit(None, pl.Float64))))
    assert [problem.cause for problem in raised.value.problems] == [
        "contract_path needs path, which is missing for U",
        "a contract path needs rating_mw, which is missing for K",
    ]


def test_dates_meters_customers_and_the_revenue():
    deals = [deal("T", "1", "2", 20, start="2026-01-11", end="2026-01-20", customer="Trader")]
    deals += [deal("METERED", "2", "3"), deal("OVER", "1", "2", 20, end="2025-12-31")]
    bill = bill_of(radial(deals), {"D": [40], "E": [20], "METERED": [5, -20, 0]})
    expected = {"Trader": 2_500 * 10 / 31, "METERED": 10_000 * (5 / 25 + 20 / 40) / 3}
    assert sums(bill.charges, "customer", method="wheeling", invoiced=True) == approx(expected)
    assert bill.wheeling_prices["energy_mwh"].to_list() == approx([25 * HOURS / 3, 0, 4_800])
    assert bill.wheeling_prices["price_per_mwh"].to_list()[1:] == [None, approx(expected["Trader"] / 4_800)]
    assert sums(bill.wheeling_usage, "branch_id", value="added_mwh") == approx({"K": 4_800, "L": 25 * HOURS / 3})
    revenue = bill.revenue.filter(method="wheeling")
    assert (revenue["required"].sum(), revenue["billed"].sum()) == (0, approx(sum(expected.values())))
    assert bill.branch_flows.filter(branch_id="K")["p_from_mw"].max() == approx(60)


@pytest.mark.parametrize("method", METHODS)
def test_transactions_inside_the_meters_cost_the_same_as_on_top_of_them(method):
    deals = [deal("T", "4", "3", 12, path="f"), deal("POOL", "4", None, 30, path="d;g")]
    on_top, inside = meshed(deals, method=method), meshed(deals, method=method, in_meters=True)
    loads = {"D2": 20, "D3": 45, "D5": 70, "D6": 15}
    metered = {user: [mw * (1 + 30 / 150) + 12 * (user == "D3")] for user, mw in loads.items()}
    expected = wheeled(on_top)
    assert len(expected) >= 3
    assert wheeled(inside, {**metered, "G1": [100], "G4": [50 + 12 + 30]}) == approx(expected, rel=1e-6, abs=1e-6)


def test_pool_utilisation_factors_do_not_change_with_the_slack():
    deals = [deal(f"P{bus}", str(bus), None, 10) for bus in range(1, 7)]
    study, other = meshed(deals), meshed(deals, "G4")
    output_mw = hours_of(study).point.p_mw[0, study.users["user_id"].index_of("G1")]
    users = other.users.with_columns(p_mw=pl.when(user_id="G1").then(output_mw).otherwise("p_mw"))
    assert np.abs(added_mw(study)).max(axis=0).min() > 2
    assert added_mw(replace(other, users=users)) == approx(added_mw(study), abs=1e-6)


def test_the_sensitivity_is_the_derivative_of_a_load_flow_whose_voltages_are_all_held():
    study = meshed([deal("T", "4", "6", 0.01), deal("U", "3", "1", 0.01)])
    users = study.users.with_columns(
        kind=pl.lit("generator"),
        p_mw=pl.when(kind="consumer").then(-pl.col("p_mw")).otherwise("p_mw"),
        v_pu=pl.col("v_pu").fill_null(0.99),
    )
    study = replace(study, users=users)
    assert added_mw(study) == approx(added_mw(study, "by_modulus"), abs=2e-6)


@pytest.mark.parametrize("method", METHODS[:2])
def test_the_charge_does_not_depend_on_chunks_or_branch_direction(method, monkeypatch):
    study = meshed([deal("T", "4", "6"), deal("POOL", "3", None, 8)], method=method, in_meters=True)
    rng = np.random.default_rng(3)
    power = {id_: np.repeat(rng.uniform(10, 40, 12), 62) for id_ in ("D2", "D3", "D5", "D6", "G4")}
    power["T"] = np.repeat([0, 5, -3] * 4, 62)
    expected = wheeled(study, power)
    monkeypatch.setattr(flows, "BLOCK_ENTRIES", 40)
    assert wheeled(study, power, chunk_hours=5) == approx(expected, rel=1e-5)
    turned = study.branches.with_columns(from_bus="to_bus", to_bus="from_bus", shift_deg=-pl.col("shift_deg"))
    assert wheeled(replace(study, branches=turned), power) == approx(expected, rel=1e-5)


def test_a_transaction_that_is_cut_off_is_refused_with_its_hour():
    outages = [{"branch_id": "M", "from": "2026-01-20", "until": "2026-01-21"}]
    with pytest.raises(InputError, match="T has no live AC path to its buyer at 2026-01-20 00:00"):
        bill_of(radial([deal("T", "4", "1", 10)], outages))
    ended = radial([deal("T", "4", "1", 10, end="2026-01-19")], outages)
    assert wheeled(ended)["T", "M"] == approx(10_000 * 19 / 31)
    with pytest.raises(InputError, match="P sells to the pool, but no consumer in its island draws power"):
        bill_of(radial([deal("P", "4", None, 10)]), {"D": [40, 0], "E": [20, 0]})


def test_given_flows_allow_only_the_methods_without_a_load_flow():
    study = radial([deal("T", "1", "3", 6)])
    study = replace(study, branches=study.branches.with_columns(flow_mw=pl.Series([60.0, 20, 0])))
    with pytest.raises(InputError, match="wheeling needs a load flow"):
        bill_of(study)
    assert sum(wheeled(with_settings(study, wheeling={"method": "postage_stamp"})).values()) == approx(3_000)


@pytest.mark.parametrize("method", METHODS)
def test_a_study_without_any_transaction_yet_is_billed(method):
    study = radial([deal("T", "1", "3", 6)], method=method)
    bill = bill_of(replace(study, transactions=study.transactions.clear()))
    assert sums(bill.charges, "method") == approx({"tracing": 30_000})
