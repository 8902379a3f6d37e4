"""An hour's AC load flow and both tracings, beside the load flows of pandapower and lightsim2grid. One thread each."""

from collections.abc import Iterator
from functools import cache
from statistics import median

import numpy as np
import pandapower

from benchmarks import lightsim
from benchmarks.measure import Ratio, Row, by_speed, fastest, in_turns, report
from benchmarks.simbench_case import load_case
from transcost.common.arrays import Floats
from transcost.physics.hours import summaries
from transcost.physics.hours.job import Hours

SAMPLE = range(0, 744, 24)


def runpp_seconds() -> float:
    """Per hour, with its defaults; setting the hour's values is not counted."""
    case = load_case()
    seconds = []
    for hour in SAMPLE:
        case.set_hour(hour)
        seconds.append(fastest(lambda: pandapower.runpp(case.net), 2))
    return float(np.mean(seconds))


@cache
def series_solver() -> lightsim.Solver:
    return by_speed(lightsim.SOLVERS, lambda solver: lightsim.month(solver)[0])[0]


def series_seconds() -> float:
    """Per hour of lightsim2grid's time series. The fastest of three, like ours."""
    return min(lightsim.month(series_solver())[0] for _ in range(3)) / 744


def rows() -> Iterator[Row]:
    case, single = load_case(), lightsim.single_slack()
    study = case.study()
    chunks, single_chunks = case.january(study).chunks(), single.january(single.study()).chunks()

    def flows_mw() -> list[Floats]:
        return [Hours(chunk, study.settings).point.p_from_mw for chunk in single_chunks]

    traced_s, runpp_s, alone_s, series_s = in_turns(
        lambda: fastest(lambda: [summaries.usage(Hours(chunk, study.settings)) for chunk in chunks]) / 744,
        runpp_seconds,
        lambda: fastest(flows_mw) / 744,
        series_seconds,
    )

    case.set_hour(0)
    pandapower.runpp(case.net)
    expected = {f"line_{index}": mw for index, mw in case.net.res_line.p_from_mw.items()}
    expected |= {f"trafo_{index}": mw for index, mw in case.net.res_trafo.p_hv_mw.items()}
    first = Hours(chunks[0], study.settings).point.p_from_mw[0]
    off_mw = np.abs(first - [expected[id_] for id_ in study.branches["branch_id"]]).max()
    ratio = Ratio.of(runpp_s, traced_s)
    yield Row(
        "SimBench: an hour's AC load flow and both tracings",
        f"{median(traced_s) * 1e3:.2f} ms; lightsim2grid's load flow alone {median(series_s) * 1e3:.2f} ms: "
        f"{Ratio.of(series_s, traced_s)}; `runpp` alone {median(runpp_s) * 1e3:.1f} ms: {ratio}; "
        f"flows within {off_mw:.0e} MW",
        "30 times `runpp`",
        ratio.median >= 30 and off_mw < 0.01,
    )
    off_mw = np.abs(np.vstack(flows_mw()) - lightsim.month(series_solver())[1][..., 0]).max()
    yield Row(
        "SimBench: an hour's AC load flow alone",
        f"{median(alone_s) * 1e3:.2f} ms; lightsim2grid's {series_solver()} {median(series_s) * 1e3:.2f} ms: "
        f"{Ratio.of(series_s, alone_s)}; flows within {off_mw:.0e} MW",
        "none",
        off_mw < 0.01,
    )


if __name__ == "__main__":
    report(rows())
