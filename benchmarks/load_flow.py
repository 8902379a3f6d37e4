"""An hour's AC load flow and both tracings, beside pandapower's load flow alone. One thread each."""

from collections.abc import Iterator

import numpy as np
import pandapower

from benchmarks.measure import Row, fastest, report
from benchmarks.simbench_case import load_case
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


def rows() -> Iterator[Row]:
    case = load_case()
    study = case.study()
    chunks = case.january(study).chunks()
    ours = fastest(lambda: [summaries.usage(Hours(chunk, study.settings)) for chunk in chunks]) / 744
    theirs = runpp_seconds()

    case.set_hour(0)
    pandapower.runpp(case.net)
    expected = {f"line_{index}": mw for index, mw in case.net.res_line.p_from_mw.items()}
    expected |= {f"trafo_{index}": mw for index, mw in case.net.res_trafo.p_hv_mw.items()}
    first = Hours(chunks[0], study.settings).point.p_from_mw[0]
    off_mw = np.abs(first - [expected[id_] for id_ in study.branches["branch_id"]]).max()
    yield Row(
        "SimBench: an hour's AC load flow and both tracings",
        f"{ours * 1e3:.2f} ms; `runpp` alone {theirs * 1e3:.1f} ms: {theirs / ours:.0f} times; "
        f"flows within {off_mw:.0e} MW",
        "30 times",
        theirs / ours >= 30 and off_mw < 0.01,
    )


if __name__ == "__main__":
    report(rows())
