"""Made-up readings for the three-bus study, and the ways to ask what was made of them."""

from datetime import timedelta

import numpy as np
from numpy.testing import assert_allclose

from tests.inputs.helpers import BERLIN, JANUARY, kinds, local, power, reader, starts, table

HOUR = timedelta(hours=1)
L2 = power(JANUARY)[:, 1]
STAMPS = [local(start) for start in starts(JANUARY)]
REGISTER = "meter_id,channel,user_id,factor,cumulative,from,until\n"


def series(values, id_="L2", *more, stamps=STAMPS):
    """Rows of a long file."""
    return [[stamp, id_, *more, value] for stamp, value in zip(stamps, values, strict=True)]


def long(*rows, header="timestamp,meter_id,value"):
    return table([row for part in rows for row in part], header)


def hourly(month, zone=BERLIN):
    """Each hour's start, with L2's MW."""
    return list(zip(starts(month, zone), power(month, zone)[:, 1], strict=True))


def read(folder, files, *settings, register=None, month=JANUARY, zone="UTC"):
    files = files if isinstance(files, dict) else {"m/a.csv": files}
    files = {**files, "meter_register.csv": REGISTER + register if register else None}
    return reader(folder, files, *settings, zone=zone).actual(month)


def mw(result, id_="L2"):
    return result.power.values[:, result.power.ids.index(id_)]


def assert_l2(folder, files, *settings, issues=(), month=JANUARY, zone="UTC", **more):
    """L2 reads as `power` has it, all measured, with just these kinds of data issue."""
    result = read(folder, files, *settings, month=month, zone=zone, **more)
    assert_allclose(mw(result), power(month, zone)[:, 1], rtol=1e-9)
    assert not np.any(result.power.quality)
    assert kinds(result) == list(issues)
    return result


def detail(result, kind):
    (found,) = [issue.detail for issue in result.issues if issue.kind.name == kind]
    return found
