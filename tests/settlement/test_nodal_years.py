"""Nodal rates in the warehouse: frozen, reconciled, trued up, invoiced and verified."""

from pytest import approx

from tests.three_bus import DEARER, FORECAST, ThreeBus

NODAL = FORECAST + '[tariff]\nmethod = "nodal"\n'


def test_a_years_shortfall_raises_the_next_years_rates(tmp_path):
    study = ThreeBus(tmp_path, NODAL, years=(2024, 2025), actual_scale=0.9)
    study.backfill(2024)
    study.run("2025-01")
    causes = "select sum(volume), sum(calendar), sum(to_carry) from reconciliation where fiscal_year = 2024"
    assert study.rows(causes) == [approx((360_000, 0, 360_000), abs=1e-6)]
    before, after = (
        [
            rate
            for (rate,) in study.rows(f"select rate from nodal_rates where fiscal_year = {year} order by side, bus_id")
        ]
        for year in (2024, 2025)
    )
    assert after == approx([1.1 * rate for rate in before])


def test_frozen_rates_outlast_a_change_of_costs_and_verify(tmp_path):
    study = ThreeBus(tmp_path, NODAL)
    study.run("2024-01")
    study.write("changes/2024-02/branches.csv", DEARER)
    study.run("2024-02")
    assert study.sums("period", "charges") == {"2024-01": 300_000, "2024-02": 300_000}
    assert study.rows("select sum(cost_change) from reconciliation") == [approx((75_000,))]
    assert study.rows("select period from data_issues where kind = 'stale_rates'") == [("2024-02",)]
    study.invoice()
    assert study.sums("owner", "owner_statements") == {"Alpha": 200_000, "Beta": 400_000}
    assert study.faults() == []
