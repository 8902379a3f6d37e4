"""MSCONS, the EDIFACT message of metered consumption. Messages count its segments as rows.

LOC names a metering point and PIA or LIN its channel. Each QTY is a reading, and the DTMs after it give its time.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain

from transcost.common.problems import InputError, Problem
from transcost.inputs.files.names import quoted
from transcost.inputs.meters.formats.readings import Reading, split_text

_START = re.compile(r"(?im)^[\" ]*(?:UNA(?P<marks>.{5}\S)\s*UN[BH]|UN[BH]\+)")
_USUAL_MARKS = ":+.? '"  # between components, between elements, decimal, release, reserved, after a segment
_UNITS = {
    "KWT": "kW",
    "MAW": "MW",
    "WHR": "Wh",
    "WTT": "W",
    "K3": "kvarh",
    "KVR": "kvar",
    "MAH": "Mvarh",
    "MAR": "Mvar",
}
_STATUSES = {
    **dict.fromkeys(("220", "136", "46", "79", "87", "31"), "actual"),
    **dict.fromkeys(("67", "99", "187", "201", "Z18"), "estimated"),
    "20": "missing",
}
_OBIS = re.compile(r"(?:^|:)(\d+)\.(\d+)\.\d")
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(?:\d\d)?)?([-+]\d\d?(?:\d\d)?|[A-Z]{1,4})?")
_START_TIME, _END_TIME, _INSTANTS, _RANGE, _LENGTH, _OFFSET = "163", "164", ("7", "9"), "324", "672", ("735", "ZZZ")

Segment = list[list[str]]  # elements × components


def recognises(head: str) -> bool:
    return bool(_START.search(head)) and "MSCONS" in head.upper()


@dataclass
class _Quantity:
    row: int
    parts: list[str]  # qualifier, value and unit
    times: dict[str, str] = field(default_factory=dict)  # by qualifier


@dataclass
class _Message:
    """What the segments so far have said."""

    file: str
    decimal: str
    offset: str = ""
    meter: str = ""
    channel: str = ""
    unit: str = ""
    times: dict[str, str] = field(default_factory=dict)  # of the whole series
    count: int = 0  # of the channel's readings

    def reading(self, quantity: _Quantity) -> Reading:
        qualifier, value, unit = [*quantity.parts, "", ""][:3]
        times, length = quantity.times, self.times.get(_LENGTH, "")
        start, end = times.get(_START_TIME, ""), times.get(_END_TIME, "")
        if both := times.get(_RANGE):
            start, end = both[:12], both[12:].lstrip("-")
        start = start or next((times[code] for code in _INSTANTS if code in times), "")
        if not start and length.isdecimal() and (first := self.times.get(_START_TIME, ""))[:12].isdecimal():
            start = self._later(first, self.count * int(length), quantity.row)
        if not start or not self.meter:
            cause = f"the QTY segment has no {'time' if self.meter else 'metering point'}"
            raise InputError(Problem(cause, "Export the MSCONS file again", self.file, quantity.row))
        self.count += 1
        unit = unit.upper() or self.unit
        status = _STATUSES.get(qualifier.upper(), f"QTY+{qualifier}")
        unit = _UNITS.get(unit, unit) or _obis_unit(self.channel)
        value = value.replace(self.decimal, ".").replace(",", ".")  # EDIFACT has no thousands marks
        return Reading(
            quantity.row, self._time(start), self._time(end), length, self.meter, self.channel, unit, status, value
        )

    def _time(self, text: str) -> str:
        if not (match := _TIME.fullmatch(text.upper())):
            return text
        year, month, day, hour, minute, offset = match.groups()
        return f"{year}-{month}-{day} {hour or '00'}:{minute or '00'}{offset or self.offset}"

    def _later(self, first: str, minutes: int, row: int) -> str:
        try:
            return f"{datetime.strptime(first[:12], '%Y%m%d%H%M') + timedelta(minutes=minutes):%Y%m%d%H%M}{first[12:]}"
        except (ValueError, OverflowError):
            raise InputError(
                Problem(f"{quoted(first)} is not a time", "Export the file again", self.file, row)
            ) from None

    def note(self, tag: str, elements: Segment) -> None:
        first, second, third = [*elements, [""], [""], [""]][:3]
        if tag == "UNH":
            self.offset, self.meter = "", ""
        elif tag == "BGM" and third[0] == "1":
            cause = "the message cancels an earlier one (BGM function 1)"
            raise InputError(Problem(cause, "Remove it, and the readings that it cancels", self.file))
        elif tag == "LOC" and (first[0] in ("172", "90") or not self.meter):
            self.meter, self.channel, self.unit, self.times = second[0] or second[-1], "", "", {}
        elif tag == "NAD":
            self.meter = ""
        elif tag == "LIN":
            self.channel, self.unit, self.count = third[0], "", 0
        elif tag == "PIA" and first[0] == "5":
            self.channel = second[0]
        elif tag == "MEA" and first[0].upper() == "AAZ":
            self.unit = third[0].upper()
        elif tag == "DTM" and len(first) > 1 and first[0].upper() in _OFFSET:
            self.offset = first[1] if first[1].startswith(("+", "-")) else f"+{first[1]}"
        elif tag == "DTM" and len(first) > 1:
            self.times[first[0]] = first[1]


def readings(pieces: Iterator[bytes], head: str, file: str) -> Iterator[Reading]:
    start = _START.search(head)
    marks = start["marks"] if start and start["marks"] else _USUAL_MARKS
    message, quantity, last = _Message(file, marks[2]), None, ""
    for row, (tag, elements) in enumerate(_segments(pieces, marks), 1):
        if quantity and tag == "DTM" and elements and len(elements[0]) > 1:
            quantity.times[elements[0][0]] = elements[0][1]
        elif tag not in ("STS", "DTM") or not quantity:
            if quantity:
                yield message.reading(quantity)
            quantity = _Quantity(row, elements[0]) if tag == "QTY" and elements else None
            message.note(tag, elements)
        last = tag if len(tag) == 3 else last
    if last not in ("UNT", "UNE", "UNZ"):
        cause = "the closing UNT segment is missing, so the file may be cut short"
        raise InputError(Problem(cause, "Export the MSCONS file again", file))


def _segments(pieces: Iterator[bytes], marks: str) -> Iterator[tuple[str, Segment]]:
    component, element, _, release, _, terminator = list(marks)
    # A released mark is hidden as a private character until the segment is split.
    hidden = {release + mark: chr(0xE000 + index) for index, mark in enumerate((release, component, element))}
    shown = {ord(private): released[1] for released, private in hidden.items()}
    text = ""
    for part in chain(split_text(pieces, terminator), [""]):
        text += part.replace("\n", "")
        for released, private in hidden.items():
            text = text.replace(released, private)
        if text.endswith(release):
            text = text[:-1] + terminator
            continue
        tag, *elements = text.strip().split(element)
        text = ""
        if tag:
            yield tag.upper(), [[part.translate(shown) for part in item.split(component)] for item in elements]


def _obis_unit(channel: str) -> str:
    """The German market leaves the unit to the OBIS code: quantities 3 to 8 are reactive, and kind 5 is a mean."""
    if not (code := _OBIS.search(channel)):
        return ""
    quantity, kind = int(code[1]), code[2]
    is_other = re.match(r"[4-9]-", channel) or kind in ("3", "6")  # heat, gas or water; a minimum or maximum
    if is_other or quantity in range(9, 15):  # apparent power, current, voltage, power factor and frequency
        return f"OBIS {channel}"
    if kind not in ("5", "8", "9", "29") or quantity > 16:
        return ""
    return ("kvar" if 3 <= quantity <= 8 else "kW") + ("" if kind == "5" else "h")
