"""Settings that say where the input files are and how to read them."""

from typing import Literal

from pydantic import Field

from transcost.study.section import Section

Patterns = str | list[str] | None


class FileSettings(Section):
    """`[files]`: what a file does not say about itself."""


class MeterSettings(Section):
    actual: Patterns = None
    forecast: Patterns = None
    reactive: Patterns = None
    flows: Patterns = None
    forecast_flows: Patterns = None
    unit: Literal["MW", "kW", "MWh", "kWh"] = "MW"
    stamps: Literal["start", "end"] = "start"
    interpolate_hours: int = Field(default=1, ge=0)
    estimate: Literal["none", "like_day"] = "none"
