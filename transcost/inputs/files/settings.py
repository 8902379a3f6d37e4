"""How to read a file that does not say."""

from typing import Literal

from pydantic import Field, field_validator

from transcost.common.section import Section

DateOrder = Literal["dmy", "mdy", "ymd"]


class FileSettings(Section):
    """`[files]`: what a file does not say about itself."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    calendar: Literal["gregorian", "buddhist", "persian"] | None = None  # of years with two digits
    two_digit_years_from: int | None = Field(default=None, ge=1900, le=2100)
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("should be the name of an encoding, such as cp1252") from None
        return name
