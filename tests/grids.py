"""Made-up grids: random ones for property tests, and a small metered study on disk."""

import numpy as np
import polars as pl

from tests.helpers import branch, consumer, generator, readings_of, slack, study_of
from transcost.common.frames import instants
from transcost.common.periods import Calendar

DISTINCT_HOURS = 19


def random_rows(seed):
    """Branches and users with radial, parallel, unused and overloaded routes, phase shifters, pumping and exports."""
    random = np.random.default_rng(seed)
    buses = int(random.integers(5, 14))
    ends = [(int(random.integers(bus)), bus) for bus in range(1, buses)]
    ends += [tuple(random.choice(buses - 1, 2, replace=False).tolist()) for _ in range(buses // 2)]
    ends += [ends[0][::-1], (1, buses)]
    branches = [
        branch(
            f"b{number}",
            str(a),
            str(b),
            kind="line",
            r_pu=random.uniform(0.001, 0.01),
            x_pu=random.uniform(0.02, 0.08),
            b_pu=random.uniform(0, 0.05),
            shift_deg=float(random.choice([0, 0, 0, 6])) if number >= buses else 0.0,
            rating_mw=float(random.choice([15, 80, 400])),
            circuits=int(random.integers(1, 4)),
            annuity=random.uniform(1e4, 1e6),
            om_cost=random.uniform(0, 1e4),
            outage_rate=random.uniform(0.1, 3),
        )
        for number, (a, b) in enumerate(ends)
    ]
    users = [slack("G0", "0", None, capacity_mw=500.0)]
    users += [generator(f"G{n}", str(n), v_pu=1.01 if n % 2 else None) for n in range(1, buses, 3)]
    users += [consumer(f"D{n}", str(random.integers(buses)), 10.0, q_mvar=2.0) for n in range(buses)]
    power = {user["user_id"]: random.uniform(-8, 30, DISTINCT_HOURS).round(1) for user in users[1:]}
    return branches, users, power


def random_study(seed, **settings):
    branches, users, power = random_rows(seed)
    return study_of(branches, users, **settings), readings_of(power)


BUSES = "bus_id,kv,zone\n1,220,North\n2,220,North\n3,220,South\n4,220,South\n"
BRANCHES = """\
branch_id,from_bus,to_bus,r_pu,x_pu,rating_mw,annuity,om_cost,outage_rate,owner
1-2,1,2,0.005,0.04,200,1200000,120000,0.5,Alpha Grid
1-3,1,3,0.008,0.06,200,2400000,240000,0.7,Alpha Grid
2-3,2,3,0.006,0.05,150,1800000,60000,0.4,Beta Grid
3-4,3,4,0.004,0.03,150,600000,60000,0.2,
"""
USERS = """\
user_id,kind,bus_id,customer,p_mw,q_mvar,v_pu,slack,capacity_mw
coal,generator,1,Big Power,,,1.02,1,400
wind,generator,2,Wind Co,,,1.01,,90
town,consumer,2,City,50,10,,,
mill,consumer,3,Paper Co,60,20,,,
port,consumer,4,City,40,5,,,
"""
NETWORK_COST, EXPANSION = 6_480_000, 1_200_000


def year_of_meters(year, calendar, scale=1.0):
    ts = np.concatenate([calendar.hours(month) for month in calendar.months(year)])
    hour = np.arange(len(ts))
    load = scale * (1 + 0.25 * np.sin(hour * 2 * np.pi / 24) + 0.15 * np.cos(hour * 2 * np.pi / len(ts)))
    return pl.DataFrame(
        {
            "timestamp": instants(ts).dt.convert_time_zone(calendar.timezone),
            "wind": scale * (45 + 40 * np.sin(hour / 17)),
            **{name: mw * load for name, mw in (("town", 50), ("mill", 60), ("port", 40))},
        }
    ).with_columns(pl.col(pl.Float64).round(3))


def write_metered_study(folder, years=(2024,), actual_scale=1.0, timezone="Europe/Berlin", starts=1, toml=""):
    """Monthly CSV meter files, and a forecast that they match unless `actual_scale` says otherwise."""
    calendar = Calendar(timezone, starts)
    for name in ("meters", "forecast"):
        (folder / name).mkdir(parents=True)
    for name, text in (("buses", BUSES), ("branches", BRANCHES), ("users", USERS)):
        (folder / f"{name}.csv").write_text(text)
    for year in years:
        year_of_meters(year, calendar).write_parquet(folder / "forecast" / f"{year}.parquet")
        actual = year_of_meters(year, calendar, actual_scale)
        for (month,), rows in actual.group_by(pl.col("timestamp").dt.strftime("%Y-%m")):
            rows.write_csv(folder / "meters" / f"{month}.csv", datetime_format="%Y-%m-%d %H:%M%:z")
    (folder / "study.toml").write_text(
        f'name = "Made up"\ncurrency = "EUR"\ntimezone = "{timezone}"\nfiscal_year_starts = {starts}\n'
        '[meters]\nactual = "meters/*.csv"\nforecast = "forecast/*.parquet"\n'
        f"[demand]\nannual_revenue = {EXPANSION}\n{toml}"
    )
    return folder


def change_readings(folder, month, meter, change, rows=slice(100, 124)):
    file = folder / "meters" / f"{month}.csv"
    table = pl.read_csv(file)
    values = table[meter].to_numpy(writable=True)
    values[rows] = change(values[rows])
    table.with_columns(pl.Series(meter, values, nan_to_null=True)).write_csv(file)


def replace_in(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))
