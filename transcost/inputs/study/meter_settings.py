"""Settings that say where the meter files are and how to read them."""

from typing import Literal

from pydantic import Field

from transcost.common.section import Section, TimeZone

Patterns = str | list[str] | None
Unit = Literal["MW", "kW", "MWh", "kWh"]
Stamps = Literal["start", "end"]


class MeterColumns(Section):
    """`[meters.columns]`: what the meter files call their columns."""

    timestamp: str | None = None
    hour: str | None = None
    user_id: str | None = None
    value: str | None = None


class MeterSettings(Section):
    actual: Patterns = None
    forecast: Patterns = None
    reactive: Patterns = None
    flows: Patterns = None
    forecast_flows: Patterns = None
    unit: Unit = "MW"
    stamps: Stamps = "start"
    forecast_unit: Unit | None = None  # by default, `unit`
    forecast_stamps: Stamps | None = None  # by default, `stamps`
    timezone: TimeZone | None = None  # by default, the study's
    interval_minutes: Literal[5, 10, 15, 20, 30, 60] | None = None  # by default, as the stamps show
    columns: MeterColumns = MeterColumns()
    interpolate_hours: int = Field(default=1, ge=0, le=168)
    estimate: Literal["none", "like_day"] = "none"

    @property
    def has_forecast(self) -> bool:
        return bool(self.forecast or self.forecast_flows)
