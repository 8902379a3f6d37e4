import numpy as np
import pytest

from tests.grids import random_study
from tests.helpers import HOURS, bill_of, branch, consumer, generator, hours_of, study_of, sums
from transcost.physics.hours import summaries
from transcost.physics.loadflow.solve import OperatingPoint
from transcost.physics.tracing.trace import Side, Tracer


def traced_mw(flows, users, side, **settings):
    branches = [branch(name, name[0], name[1], flow_mw=float(mw)) for name, mw in flows.items()]
    usage = bill_of(study_of(branches, users, **settings)).branch_usage
    return {key: mwh / HOURS for key, mwh in sums(usage, "branch_id", "user_id", value="energy_mwh", side=side).items()}


def test_the_published_proportional_sharing_example():
    users = [generator("j", "j", 40), generator("k", "k", 60), consumer("m", "m", 70), consumer("l", "l", 30)]
    assert traced_mw({"ji": 40, "ki": 60, "im": 70, "il": 30}, users, "injection") == pytest.approx(
        {("ji", "j"): 40, ("ki", "k"): 60, ("im", "j"): 28, ("im", "k"): 42, ("il", "j"): 12, ("il", "k"): 18}
    )


def test_circling_flows_are_traced():
    users = [generator("G", "a", 10), generator("H", "b", 10), consumer("D", "c", 20)]
    found = traced_mw({"ab": 40, "bc": 50, "ca": 30}, users, "injection")
    # Both enter the loop before its only exit, so each has half of what goes round.
    assert found == pytest.approx(
        {("ab", "G"): 25, ("ab", "H"): 15, ("bc", "G"): 25, ("bc", "H"): 25, ("ca", "G"): 15, ("ca", "H"): 15}
    )


def test_pumping_plants_and_exporting_consumers_change_sides():
    users = [generator("pump", "b", -30), consumer("rooftop", "a", -30)]
    assert traced_mw({"ab": 30}, users, "injection") == pytest.approx({("ab", "rooftop"): 30})
    assert traced_mw({"ab": 30}, users, "withdrawal") == pytest.approx({("ab", "pump"): 30})


@pytest.mark.parametrize(("netted", "expected"), [(False, {"near": 5, "far": 15}), (True, {"far": 20})])
def test_generation_and_load_at_a_bus_are_netted_only_on_request(netted, expected):
    users = [
        generator("G", "a", 20),
        generator("H", "b", 20),
        consumer("near", "b", 10),
        consumer("far", "c", 30),
    ]
    found = traced_mw({"ab": 20, "bc": 30}, users, "withdrawal", tariff={"net_at_bus": netted})
    assert {user: mw for (name, user), mw in found.items() if name == "ab"} == pytest.approx(expected)


def tracer_of(ends, users, p_from_mw, p_to_mw):
    study = study_of([branch(name, name[0], name[1], flow_mw=0.0) for name in ends], users)
    hours = hours_of(study)
    point = OperatingPoint(hours.point.p_mw, np.array([p_from_mw], float), np.array([p_to_mw], float))
    return Tracer(hours.grid, point, Side.INJECTION, net_at_bus=False)


def test_a_branch_fed_from_both_ends_or_by_noise_carries_nothing_but_its_loss_is_shared():
    tracer = tracer_of(["ab", "ac"], [generator("G", "a", 3), generator("H", "b", 1)], [2, 0.004], [1, -0.004])
    traced = tracer.by_user(np.ones(1))
    assert traced.usage_mwh.nnz == 0
    assert traced.loss_mwh == pytest.approx([2.25, 0.75])


def test_a_loop_that_only_loses_is_traced_net_and_flagged():
    tracer = tracer_of(["ab", "ba"], [generator("G", "a", 2)], [100, 99], [-99, -98])
    assert tracer.closed_loop.all()
    assert tracer.gross_mw[0] == pytest.approx([99, 98])


def dense_trace(grid, p_mw, p_from_mw, p_to_mw):
    """The defining equations, by a dense inverse: branches × users."""
    supply = np.zeros((grid.nodes, len(p_mw)))
    supply[grid.user_node, np.arange(len(p_mw))] = np.maximum(p_mw, 0)
    sent, received = np.maximum(p_from_mw, p_to_mw), -np.minimum(p_from_mw, p_to_mw)
    carries = np.minimum(sent, received) > 0.005
    source = np.where(p_from_mw > p_to_mw, grid.from_node, grid.to_node)
    sink = grid.from_node + grid.to_node - source
    through = supply.sum(axis=1) + np.bincount(sink, received * carries, grid.nodes)
    ratio = np.divide(sent * carries, through[source], out=np.zeros(len(sent)), where=through[source] > 0)
    passing = np.zeros((grid.nodes, grid.nodes))
    np.add.at(passing, (sink, source), ratio)
    return ratio[:, np.newaxis] * np.linalg.solve(np.eye(grid.nodes) - passing, supply)[source]


@pytest.mark.parametrize("seed", range(8))
def test_the_sweep_solves_the_defining_equations(seed):
    hours = hours_of(*random_study(seed))
    point, usage = hours.point, summaries.usage(hours)
    for side in Side:
        each_hour = zip(point.p_mw, point.p_from_mw, point.p_to_mw, strict=True)
        expected = sum(dense_trace(hours.grid, *(side.sign * values for values in hour)) for hour in each_hour)
        assert usage.sides[side].usage_mwh.toarray() == pytest.approx(expected, rel=1e-9, abs=1e-9)
        assert usage.sides[side].loss_mwh.sum() == pytest.approx((point.p_from_mw + point.p_to_mw).sum())


def test_the_random_grids_do_have_circling_flows():
    graphs = (hours_of(*random_study(seed)).tracer(Side.INJECTION)._graph for seed in range(8))
    assert sum(graph.loop_size.max() > 2 for graph in graphs) >= 2
