"""SimBench in lightsim2grid, on one thread: January's load flows as a time series, and each hour's N-1.

It holds one angle, so the grid's six other slacks become voltage-holding generators at their intact output.
Its time is `compute` and `compute_power_flows`, started from a solved intact hour.
"""

import time
import warnings
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandapower
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.lightsim2grid_cpp import ContingencyAnalysisCPP, RefactorPolicyType, TimeSeriesCPP
from lightsim2grid.network import init_from_pandapower

from benchmarks.simbench_case import Case, load_case
from transcost.common.arrays import Complexes, Floats, Ints
from transcost.inputs.study.access import index_of
from transcost.physics.contingency import engines
from transcost.physics.hours.job import Hours
from transcost.physics.loadflow import ac

MAX_ITERATIONS = 100
Timed = tuple[float, Floats | None]  # seconds, and cases × our branches × (from, to) MW; inf and None if any fails


@dataclass(frozen=True)
class Solver:
    algorithm: str
    refactor: str = ""  # when Newton renews its Jacobian's factors; by default, in every iteration

    def __str__(self) -> str:
        return f"{self.algorithm} ({self.refactor})" if self.refactor else self.algorithm


SOLVERS = (
    *(Solver(name, refactor) for name in ("NRSing_KLU", "NR_KLU") for refactor in ("", "EveryN", "Chord")),
    Solver("FDPF_XB_KLU"),
    Solver("FDPF_BX_KLU"),
)


@cache
def single_slack() -> Case:
    """Of January alone."""
    case = load_case()
    study = case.study()
    p_mw = np.vstack([Hours(chunk, study.settings).point.p_mw for chunk in case.january(study).chunks()])
    net, user = deepcopy(case.net), index_of(study.users["user_id"])
    others = net.ext_grid.iloc[1:]
    pandapower.create_gens(net, others.bus, p_mw=0, vm_pu=others.vm_pu.to_numpy())
    net.ext_grid = net.ext_grid.iloc[:1]
    output_mw = p_mw[:, [user[f"ext_grid_{index}"] for index in others.index]]
    profiles = {key: values[: len(p_mw)] for key, values in case.profiles.items()}
    profiles["gen", "p_mw"] = np.hstack([profiles["gen", "p_mw"], output_mw])
    pandapower.toolbox.create_continuous_bus_index(net)
    for element in ("gen", "sgen"):  # its importer cannot read limits that are blank
        net[element] = net[element].drop(columns=net[element].filter(regex="^(min|max)_").columns)
    net.gen = net.gen.assign(min_q_mvar=-1e9, max_q_mvar=1e9)
    net.sn_mva = 100
    return Case(net, profiles)


def month(solver: Solver) -> Timed:
    """Each hour starts from the one before."""
    batch, start = _batch(TimeSeriesCPP, solver, 0)
    profiles = {key: np.ascontiguousarray(values) for key, values in single_slack().profiles.items()}
    batch.modify_gen_p(np.pad(profiles["gen", "p_mw"], ((0, 0), (0, 1))))  # the slack is its last generator
    batch.modify_sgen_p(profiles["sgen", "p_mw"])
    batch.modify_load_p(profiles["load", "p_mw"])
    batch.modify_load_q(profiles["load", "q_mvar"])
    return _compute(batch, start, ac.TOLERANCE_MVA)


def outages(solver: Solver, hour: int, lost: list[Ints]) -> Timed:
    """`lost` has each outage's branches."""
    batch, start = _batch(ContingencyAnalysisCPP, solver, hour)
    batch.nb_thread = 1
    cases = [_their_branches()[branches].tolist() for branches in lost]
    for branches in cases:
        batch.add_nk(branches)
    seconds, flows_mw = _compute(batch, start, engines.TOLERANCE_MVA)
    row = {frozenset(branches): index for index, branches in enumerate(batch.my_defaults())}
    return seconds, None if flows_mw is None else flows_mw[[row[frozenset(branches)] for branches in cases]]


@cache
def _their_branches() -> Ints:
    """Each of our branches' number there: the lines, then the transformers."""
    case = single_slack()
    theirs = index_of([f"{kind}_{index}" for kind in ("line", "trafo") for index in case.net[kind].index])
    return np.array([theirs[id_] for id_ in case.study().branches["branch_id"]])


@cache
def _intact(hour: int) -> tuple[Any, Complexes]:
    case = single_slack()
    case.set_hour(hour)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.runpp(case.net)
        model: Any = init_from_pandapower(case.net)
    return model, model.ac_pf(case.net._ppc["internal"]["V"].copy(), 20, 1e-8)


def _batch(kind: Any, solver: Solver, hour: int) -> tuple[Any, Complexes]:
    (model, voltage), algorithm = _intact(hour), getattr(AlgorithmType, solver.algorithm)
    model.change_algorithm(algorithm)  # only this prepares the fast-decoupled matrices
    batch = kind(model)
    batch.change_algorithm(algorithm)
    if solver.refactor:
        config = batch.get_algo_config()
        scaling, _, *rest = config.int_params
        config.int_params = [scaling, int(getattr(RefactorPolicyType, solver.refactor)), *rest]
        batch.set_algo_config(config)
    return batch, voltage.copy()


def _compute(batch: Any, voltage: Complexes, tolerance_mva: float) -> Timed:
    start = time.perf_counter()
    batch.compute(voltage, MAX_ITERATIONS, tolerance_mva)
    batch.compute_power_flows()
    seconds = time.perf_counter() - start
    if not all(batch.converged_mask()):
        return np.inf, None
    return seconds, batch.compute_branch_results()[:, _their_branches(), ::2]
