"""The table [nodal] of study.toml."""

from typing import Literal

from transcost.common.section import Share
from transcost.tariffs.base import MethodSettings


class NodalSettings(MethodSettings):
    table = "nodal"

    hours: Literal["peak", "all"] = "peak"
    weighting: Literal["none", "loading"] = "none"
    floor: Share | None = None
    billed_on: Literal["metered", "capacity"] = "metered"
    zonal: bool = False
