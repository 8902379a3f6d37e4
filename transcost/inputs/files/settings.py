"""How to read a file that does not say."""

from typing import Literal

from pydantic import field_validator

from transcost.common.section import Section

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
