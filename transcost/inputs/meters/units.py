"""Units of power and energy, as settings and files name them."""

import re
from typing import NamedTuple

_UNIT = r"([kmg]?)(w|var)[ ·]?(h?)"
_SUFFIX = re.compile(rf"(?i)(.*?)(?:\s*[(\[]\s*({_UNIT})\s*[)\]]|(?:^|[ _]|, | in )({_UNIT}))")
_IN_TITLE = re.compile(r"(?<![\w/])(?<!\d )[kKM][Ww][Hh]?(?![\w/])")


class Unit(NamedTuple):
    per_mega: float  # how many make one MW or MWh
    is_energy: bool
    is_reactive: bool = False

    @classmethod
    def parse(cls, text: str) -> "Unit | None":
        match = re.fullmatch(_UNIT, text.lower().strip("()[] "))
        if not match:
            return None
        return cls({"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}[match[1]], bool(match[3]), match[2] == "var")

    def same_scale(self, other: "Unit") -> bool:
        return (self.per_mega, self.is_energy) == (other.per_mega, other.is_energy)


def split_unit(heading: str) -> tuple[str, str]:
    """'G1 (kWh)' as 'G1' and 'kWh'. The unit is '' if there is none."""
    match = _SUFFIX.fullmatch(heading)
    return (match[1], match[2] or match[6]) if match else (heading, "")


def unit_in_title(title: str) -> str | None:
    """The one unit that a title names, leaving aside amounts such as '200 MW'."""
    found = {text.lower(): text for text in _IN_TITLE.findall(title)}
    return next(iter(found.values())) if len(found) == 1 else None
