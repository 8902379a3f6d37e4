"""AC N-1 beside lightsim2grid: the same outages, hours and tolerance, on one thread each.

lightsim2grid holds one angle, so for both tools the grid's six other slacks become voltage-holding
generators at their intact output. Our time includes the factorisation, the flows and finding their peaks.
Theirs is `compute` and `compute_power_flows`, started from the intact solution.
"""

import time
import warnings
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandapower
import polars as pl
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_pandapower

from benchmarks.measure import Row, fastest, report
from benchmarks.simbench_case import Case, load_case
from transcost.common.arrays import Floats, Ints
from transcost.inputs.study.access import index_of
from transcost.physics.contingency.analysis import OutageAnalysis
from transcost.physics.contingency.engines import TOLERANCE_MVA
from transcost.physics.contingency.routes import Routes, find_routes
from transcost.physics.contingency.tracker import new_tracker
from transcost.physics.hours.job import Hours, Job, merged, on_threads

HOURS = 48
ALGORITHMS = ("NRSing_KLU", "NR_KLU", "FDPF_XB_KLU", "FDPF_BX_KLU")


@dataclass(frozen=True)
class Comparison:
    ours_s: float  # per outage and hour
    theirs_s: float
    algorithm: str
    outages: int
    off_mw: float  # the largest difference in any route's peak under any outage


def _single_slack(case: Case) -> Case:
    study = case.study()
    first = Hours(case.january(study).chunks(HOURS)[0], study.settings)
    net, user = deepcopy(case.net), index_of(study.users["user_id"])
    others = net.ext_grid.iloc[1:]
    pandapower.create_gens(net, others.bus, p_mw=0, vm_pu=others.vm_pu.to_numpy())
    net.ext_grid = net.ext_grid.iloc[:1]
    output_mw = first.point.p_mw[:, [user[f"ext_grid_{index}"] for index in others.index]]
    profiles = {key: np.resize(values[:HOURS], (744, values.shape[1])) for key, values in case.profiles.items()}
    profiles["gen", "p_mw"] = np.hstack([profiles["gen", "p_mw"], np.resize(output_mw, (744, len(others)))])
    pandapower.toolbox.create_continuous_bus_index(net)
    for element in ("gen", "sgen"):  # its importer cannot read limits that are blank
        net[element] = net[element].drop(columns=net[element].filter(regex="^(min|max)_").columns)
    net.gen = net.gen.assign(min_q_mvar=-1e9, max_q_mvar=1e9)
    net.sn_mva = 100
    return Case(net, profiles)


def _lightsim(case: Case, algorithm: str, hour: int, outages: list[list[int]]) -> tuple[float, Floats | None]:
    """Seconds, and outages × branches × (from, to) MW if it solved them all."""
    case.set_hour(hour)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.runpp(case.net)
        model: Any = init_from_pandapower(case.net)
    intact = model.ac_pf(case.net._ppc["internal"]["V"].copy(), 20, 1e-8)
    analysis = ContingencyAnalysisCPP(model)
    analysis.change_algorithm(getattr(AlgorithmType, algorithm))
    analysis.nb_thread = 1
    for branches in outages:
        analysis.add_nk(branches)
    start = time.perf_counter()
    try:
        analysis.compute(intact, 30, TOLERANCE_MVA)
        analysis.compute_power_flows()
    except RuntimeError:
        return np.inf, None
    seconds = time.perf_counter() - start
    if not all(analysis.converged_mask()):
        return np.inf, None
    row = {frozenset(branches): index for index, branches in enumerate(analysis.my_defaults())}
    return seconds, analysis.compute_branch_results()[[row[frozenset(branches)] for branches in outages]][..., ::2]


def _their_branches(case: Case, ids: pl.Series) -> Ints:
    """Each of our branches' number there: the lines, then the transformers."""
    theirs = index_of([f"{kind}_{index}" for kind in ("line", "trafo") for index in case.net[kind].index])
    return np.array([theirs[id_] for id_ in ids])


def _their_peaks(case: Case, routes: Routes, outages: Ints, theirs: Ints) -> tuple[str, float, Floats]:
    cases = [theirs[routes.branches(route)].tolist() for route in outages]
    algorithm = min(ALGORITHMS, key=lambda name: min(_lightsim(case, name, 0, cases)[0] for _ in range(3)))
    total_s, peak_mw = 0.0, np.zeros((len(outages), len(routes)))
    for hour in range(HOURS):
        seconds, flows = _lightsim(case, algorithm, hour, cases)
        assert flows is not None, f"{algorithm} left an outage of hour {hour} unsolved"
        total_s += seconds
        peak_mw = np.maximum(peak_mw, routes.sending_mw(flows[:, theirs, 0], flows[:, theirs, 1]))
    return algorithm, total_s, peak_mw


@cache
def compare() -> Comparison:
    case = _single_slack(load_case())
    study = case.study()
    hours = Hours(case.january(study).chunks(HOURS)[0], study.settings)
    routes = find_routes(hours.grid)
    outages = np.flatnonzero(~routes.splitting(hours.chunk.schedule.topology))
    analysis = OutageAnalysis(routes, by_dc=False)
    ours_s = fastest(lambda: analysis(hours))
    tracker = new_tracker(outages, np.zeros(len(routes)), len(hours.grid.branch_ids))
    assert not analysis.solve(hours, tracker).any()
    algorithm, theirs_s, peak_mw = _their_peaks(
        case, routes, outages, _their_branches(case, study.branches["branch_id"])
    )
    solves = HOURS * len(outages)
    return Comparison(
        ours_s / solves, theirs_s / solves, algorithm, len(outages), np.abs(tracker.peak_mw - peak_mw).max()
    )


def rows() -> Iterator[Row]:
    found = compare()
    yield Row(
        f"SimBench: one AC outage solve ({found.outages} routes × {HOURS} hours)",
        f"{found.ours_s * 1e6:.1f} µs; lightsim2grid's {found.algorithm} {found.theirs_s * 1e6:.0f} µs: "
        f"{found.theirs_s / found.ours_s:.0f} times; peaks within {found.off_mw:.4f} MW",
        "3 times; the goal is 10",
        found.theirs_s / found.ours_s >= 3 and found.off_mw < 0.01,
    )
    case = load_case()
    study = case.study()
    inputs = case.january(study)
    job = Job("", study.settings, {"outages": OutageAnalysis(find_routes(inputs.grid), by_dc=False)})
    one, two = (fastest(lambda n=workers: merged(on_threads(n)(job, inputs.chunks()))) for workers in (1, 2))
    yield Row(
        "SimBench: a month's load flows and N-1, two workers against one",
        f"{two:.2f} s against {one:.2f} s: {one / two:.2f} times",
        "1.7 times",
        one / two >= 1.7,
    )


if __name__ == "__main__":
    report(rows())
