"""Settings that say where the input files are and how to read them."""

from typing import Literal

from pydantic import Field, field_validator

from transcost.study.section import Section, TimeZone

Patterns = str | list[str] | None
Unit = Literal["MW", "kW", "MWh", "kWh"]
Stamps = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]


class FileSettings(Section):
    """`[files]`: what a file does not say about itself."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("should be the name of an encoding, such as cp1252") from None
        return name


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
