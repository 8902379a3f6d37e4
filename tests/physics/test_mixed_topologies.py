"""Chunks whose hours lack different branches, against each topology solved apart."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from tests.grids import random_rows
from tests.helpers import MONTH, branch, consumer, readings_of, slack, study_of
from transcost import InputError
from transcost.physics.contingency.analysis import OutageAnalysis
from transcost.physics.contingency.routes import find_routes
from transcost.physics.grid.connectivity import bridges, components
from transcost.physics.grid.model import build_grid
from transcost.physics.grid.pattern import adjacency
from transcost.physics.grid.topology import Topology
from transcost.physics.hours import summaries
from transcost.physics.hours.inputs import MonthInputs
from transcost.physics.hours.job import Job, merged

START = datetime(MONTH.year, MONTH.number, 1, tzinfo=UTC)


def out(branch_id, first_h, length_h):
    return {
        "branch_id": branch_id,
        "from": START + timedelta(hours=first_h),
        "until": START + timedelta(hours=first_h + length_h),
    }


def scheduled_study(seed, **settings):
    """A random grid with overlapping outages of single circuits and of whole routes. One cuts off an empty bus."""
    branches, users, power = random_rows(seed)
    users = [user | {"q_min_mvar": -15.0, "q_max_mvar": 15.0} if user.get("v_pu") else user for user in users]
    grid, random = build_grid(study_of(branches, users)), np.random.default_rng(seed)
    branch_on, outages = np.ones((100, len(branches)), bool), [out(branches[-1]["branch_id"], 30, 9)]
    for _ in range(60):
        number, first, length = (int(random.integers(*span)) for span in ((len(branches),), (80,), (1, 20)))
        during, id_ = branch_on[first : first + length], grid.branch_ids[number]
        if not any(Topology(grid, on, grid.is_slack).without(number).island.any() for on in during):
            during[:, number] = False
            outages.append(out(id_, first, length))
    return study_of(branches, users, tables={"outages": outages}, **settings), readings_of(power)


def solved(study, readings, chunk_hours, solver):
    inputs = MonthInputs(study, build_grid(study), readings, solver=solver)
    by_dc = study.settings.network.load_flow == "dc"
    analyses = {"series": summaries.series, "outages": OutageAnalysis(find_routes(inputs.grid), by_dc)}
    chunks = inputs.chunks(chunk_hours)
    found = merged(map(Job("", study.settings, analyses), chunks))
    peaks, routes = found["outages"], len(found["outages"].peak_mw)
    route, outage, mw, _ = peaks.rises.by_route(peaks.peak_mw)
    rise_mw, skipped = np.zeros((routes, routes)), np.zeros((744, routes, 2))
    rise_mw[route, outage] = mw - peaks.peak_mw[route]
    for runs in peaks.skipped:
        for outage, first, last in zip(*runs[:3], strict=True):
            skipped[first : last + 1, outage, int(runs.splits)] = 1
    series = [found["series"].hourly(name, inputs.row_of_hour) for name in ("p_mw", "p_from_mw", "p_to_mw")]
    return len(chunks), series, [rise_mw, peaks.worst.mw, peaks.hours_on, peaks.hours_splitting, skipped]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("network", [{}, {"balance": "shared"}, {"reactive_limits": True}, {"load_flow": "dc"}])
def test_mixed_hours_equal_each_topology_alone_and_no_bit_depends_on_the_chunks(seed, network):
    study, readings = scheduled_study(seed, network=network)
    chunks, series, outages = solved(study, readings, 744, solver=2)
    topologies, series_apart, outages_apart = solved(study, readings, 744, solver=1)
    assert (chunks, topologies > 10) == (2, True)
    for mixed, apart in zip(series, series_apart, strict=True):
        np.testing.assert_allclose(mixed, apart, atol=1e-5)
    for mixed, apart in zip(outages, outages_apart, strict=True):
        np.testing.assert_allclose(mixed, apart, atol=0.011)  # a rise can lie at its threshold
    _, other_series, other_outages = solved(study, readings, 37, solver=2)
    assert all(map(np.array_equal, [*series, *outages], [*other_series, *other_outages]))


def test_an_analysis_that_does_not_mix_gets_each_hours_own_topology():
    study, readings = scheduled_study(0)
    inputs = MonthInputs(study, build_grid(study), readings)

    def in_service(hours):
        is_on = np.tile(hours.chunk.schedule.topology.branch_on, (len(hours.chunk.rows), 1))
        assert hours.chunk.schedule.out is None
        return summaries.Series.of(hours, is_on=is_on, p_from_mw=hours.point.p_from_mw)

    found = merged(map(Job("", study.settings, {"own": in_service}), inputs.chunks()))["own"]
    is_on, p_from_mw = (found.hourly(name, inputs.row_of_hour) for name in ("is_on", "p_from_mw"))
    assert not is_on.all()
    assert not p_from_mw[~is_on].any()
    assert (np.abs(p_from_mw[is_on]) > 0).mean() > 0.9


def test_an_hour_that_its_outage_leaves_without_a_solution_is_named():
    lines = [branch("strong", "1", "2", x_pu=0.05), branch("weak", "1", "2", x_pu=0.8)]
    outages = [out("weak", 2, 3), out("strong", 10, 3)]
    study = study_of(lines, [slack("G", "1", None), consumer("D", "2")], tables={"outages": outages})
    with pytest.raises(InputError, match=f"no solution at {MONTH}-01 11:00"):
        solved(study, readings_of({"D": [30, 150]}), 96, solver=2)


@pytest.mark.parametrize("seed", range(20))
def test_components_and_bridges_are_scipys(seed):
    start, end = np.random.default_rng(seed).integers(12, size=(2, seed))
    count, expected = connected_components(adjacency(12, start, end), directed=False)
    assert components(12, start, end).tolist() == expected.tolist()
    without = [adjacency(12, np.delete(start, edge), np.delete(end, edge)) for edge in range(seed)]
    assert bridges(12, start, end).tolist() == [connected_components(one)[0] > count for one in without]
