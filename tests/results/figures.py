"""Our figures for each table of docs/papers.md, by the table's heading and the row's first cell."""

from functools import cache

import polars as pl

from tests.helpers import DATA, HOURS, sums
from transcost import load_study, price_month

PRO_RATA = 'hybrid.contingency_sharing="pro_rata"'
PARTS = ("merchant_mw", "contingency_mw", "future_mw", "invalid_mw")


@cache
def bill(example, *overrides):
    return price_month(load_study(DATA / example, overrides), "2026-01")


def flows(example):
    return {id_: [mwh / HOURS] for id_, mwh in sums(bill(example).branch_flows, "branch_id", value="p_from_mw").items()}


def millions_a_year(table, key):
    return {id_: [amount * 12 / 1e6] for id_, amount in sums(table, key, method="reliability").items()}


def shares(table, value, *keys):
    """Each user's part of the rows that have the same `keys`."""
    parts = table.group_by(*keys, "user_id").agg(pl.col(value).sum())
    parts = parts.with_columns(pl.col(value) / pl.col(value).sum().over(keys))
    return {", ".join(row[:-1]): [row[-1]] for row in parts.rows()}


def capacity_split(example):
    return {row[0]: list(row[1:]) for row in bill(example).capacity_split.select("branch_id", *PARTS).rows()}


def hybrid_shares():
    def of(*overrides):
        charges = bill("three-bus", *overrides).branch_charges
        whole = charges.with_columns(component=pl.lit("all"))
        return shares(pl.concat([charges, whole]), "amount", "component", "branch_id")

    return of(PRO_RATA), of()


def wheeling_prices():
    prices = {}
    for label, file, method in (
        ("alone", "t1", "sensitivity"),
        ("alone", "t2", "sensitivity"),
        ("together", "both", "sensitivity"),
        ("together", "both", "modulus"),
    ):
        priced = bill("five-bus", f'wheeling.transactions="{file}.csv"', f'wheeling.method="{method}"')
        for id_, amount in sums(priced.charges, "user_id", method="wheeling").items():
            prices[f"{id_} {label}, {method}"] = [amount * 12 / 8760 / 5]
    return prices


def per_mw(example):
    peak_mw = sums(bill(example).user_energy, "user_id", value="peak_mw")
    return {id_: [12 * amount / peak_mw[id_]] for id_, amount in sums(bill(example).charges, "user_id").items()}


def traced_shares(side):
    return shares(bill("six-bus-given-flows").branch_usage.filter(side=side), "energy_mwh", "branch_id")


def impact_shares():
    rows = bill("four-bus").outage_impacts.select("branch_id", "outage_id", "share").rows()
    return {f"{route}, {outage}": [share] for route, outage, share in rows}


def reliability(example):
    charges, by_route = bill(example).charges, bill(example).branch_charges
    routes = {f"route {id_}": value for id_, value in millions_a_year(by_route, "branch_id").items()}
    return millions_a_year(charges, "component") | routes | millions_a_year(charges, "user_id")


def four_bus_charges():
    alone = millions_a_year(bill("four-bus", "tariff.generator_share=1").charges, "user_id")
    return reliability("four-bus") | {f"{id_}, generators only": value for id_, value in alone.items()}


FIGURES = {
    "Three-bus capacity split, MW": lambda: capacity_split("three-bus"),
    "Three-bus shares": lambda: hybrid_shares()[0],
    "IEEE 30-bus capacity split, MW": lambda: capacity_split("ieee30"),
    "Five-bus flows, MW": lambda: flows("five-bus"),
    "Five-bus prices per MWh": wheeling_prices,
    "Four-bus flows, MW": lambda: flows("four-bus"),
    "Four-bus outage impact shares": impact_shares,
    "Four-bus charges, million a year": four_bus_charges,
    "Six-bus flows, MW": lambda: flows("six-bus"),
    "Six-bus charges, million a year": lambda: reliability("six-bus"),
    "Six-bus charges per MW and year": lambda: per_mw("six-bus"),
    "Six-bus generators' shares of the printed flows": lambda: traced_shares("injection"),
    "Six-bus consumers' shares of the printed flows": lambda: traced_shares("withdrawal"),
}
