"""`[hybrid]`."""

from typing import Literal

from transcost.common.section import NonNegative, Positive
from transcost.tariffs.base import MethodSettings


class HybridSettings(MethodSettings):
    table = "hybrid"

    uncertainty: NonNegative = 0.1
    payers: Literal["all", "consumers"] = "all"
    merchant_sharing: Literal["benefit", "distribution_factors"] = "benefit"
    contingency_sharing: Literal["distribution_factors", "pro_rata"] = "distribution_factors"
    value_of_lost_load: Positive = 10_000
    horizon: Literal["year", "month"] = "year"
