"""Time zones as files name them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

# A zone that keeps that time; its names for standard time, for summer time, and for whichever is in force.
_REGIONS = (
    ("Europe/Brussels", "CET MEZ", "CEST MESZ", "CE(S)T"),
    ("Europe/Helsinki", "EET OEZ", "EEST OESZ", ""),
    ("Europe/Lisbon", "WET WEZ", "WEST WESZ", ""),
    ("Europe/London", "", "BST", ""),
    ("America/New_York", "EST", "EDT", "EPT ET"),
    ("America/Chicago", "CST", "CDT", "CPT CT"),
    ("America/Denver", "MST", "MDT", "MPT MT"),
    ("America/Los_Angeles", "PST", "PDT", "PPT PT"),
    ("America/Halifax", "AST", "ADT", ""),
    ("Australia/Sydney", "AEST", "AEDT", ""),
    ("Australia/Adelaide", "ACST", "ACDT", ""),
    ("Australia/Perth", "AWST", "", ""),
    ("Pacific/Auckland", "NZST", "NZDT", ""),
    ("Africa/Johannesburg", "SAST", "", ""),
    ("Europe/Moscow", "MSK", "", ""),
    ("Asia/Tehran", "IRST", "", ""),
    ("Asia/Kolkata", "IST", "", ""),
    ("Asia/Bangkok", "ICT", "", ""),
    ("Asia/Singapore", "SGT", "", ""),
    ("Asia/Hong_Kong", "HKT", "", ""),
    ("Asia/Seoul", "KST", "", ""),
    ("Asia/Tokyo", "JST", "", ""),
)
# Each is in use in several parts of the world.
_SEVERAL_MEANINGS = {"CST", "CDT", "IST", "BST", "AST", "PST"}
_NAMES = {
    name: (ZoneInfo(zone), season)
    for zone, *seasons in _REGIONS
    for season, names in zip(("standard", "summer", "both"), seasons, strict=True)
    for name in names.split()
}
_UTC = r"(?:utc|gmt)(?: ?([-+−]) ?([01]?\d)(?::?([0-5]\d))?)?"
# Names that are also words or initials count only in capitals.
_WORDS = {"WEST", "WET", "EST", "ET", "CT", "MT", "PT", "IST", "AST"}
_SHORT = "|".join(re.escape(name) if name not in _WORDS else f"(?-i:{name})" for name in _NAMES)
_ABBREVIATION = rf"(?<![a-z])({_SHORT})(?![a-z])(?: ?/ ?({_SHORT})(?![a-z]))?"
_IANA = r"(?:africa|america|asia|atlantic|australia|europe|indian|pacific|etc|us|canada)/[a-z_/]+(?:[-+]\d+)?"
_STANDARD = r"standard time|winter ?time|normalzeit|winterzeit"
# Windows calls each zone's local clock its Standard Time, as in W. Europe Standard Time.
_PLACE_BEFORE = re.compile(r"\b(?!Local|In\b)[A-Z][a-z]+ (?=Standard Time)")
_SPELLED = re.compile(
    r"(?i)(australian eastern|(?:central|eastern|western) european|eastern|central|mountain|pacific)"
    r" (?:(standard|daylight|summer|prevailing) )?time"
)
ZONE = re.compile(rf"(?i){_IANA}|{_UTC}|{_ABBREVIATION}|{_STANDARD}")


class NamedZone(NamedTuple):
    text: str
    zone: tzinfo | None  # None if the name could mean several
    season: str = "both"  # standard or summer, if the name is that of one season only
    is_literal: bool = False  # it says in words that the clock keeps standard time


def zone_named_in(text: str, home: tzinfo) -> NamedZone | None:
    """The zone that a heading or a title names. `home` settles names such as CST."""
    if (iana := re.search(f"(?i){_IANA}", text)) and (key := _zone_keys().get(iana[0].lower())):
        return NamedZone(iana[0], ZoneInfo(key))
    if british := re.search(r"(?i)gmt ?/ ?bst|bst ?/ ?gmt", text):
        return NamedZone(british[0], ZoneInfo("Europe/London"))
    text = _SPELLED.sub(_abbreviated, text)
    named, utc = re.search(f"(?i){_ABBREVIATION}", text), re.search(f"(?i){_UTC}", text)
    if utc and not (named and named[2]):
        offset = timedelta(hours=int(utc[2] or 0), minutes=int(utc[3] or 0))
        return NamedZone(utc[0], timezone(offset if utc[1] == "+" else -offset))
    if named:
        name = named[1].upper()
        zone, season = _NAMES[name]
        season = "both" if named[2] else season
        if name in (datetime(2024, month, 15, tzinfo=home).tzname() for month in (1, 7)) or same_clock(zone, home):
            return NamedZone(named[0], home, season)
        return NamedZone(named[0], None if name in _SEVERAL_MEANINGS and not named[2] else zone, season)
    standard = re.search(f"(?i){_STANDARD}", text)
    return NamedZone(standard[0], home, "standard", not _PLACE_BEFORE.search(text)) if standard else None


def _abbreviated(spelled: re.Match[str]) -> str:
    place, season = "".join(word[0] for word in spelled[1].upper().split()), (spelled[2] or "").lower()
    if "european" in spelled[1].lower():
        return place + ("ST" if season in ("summer", "daylight") else "T")
    return place + {"standard": "ST", "daylight": "DT", "summer": "DT"}.get(season, "ST" if place == "AE" else "PT")


def abbreviation_offset(name: str, wall: datetime, home: tzinfo) -> timedelta | None:
    """The offset of a stamp that ends in a name such as CEST."""
    name = name.upper()
    for fold in (0, 1):
        if (local := wall.replace(tzinfo=home, fold=fold)).tzname() == name:
            return local.utcoffset()
    zone, season = _NAMES.get(name, (home, "both"))
    if season == "both" or (name in _SEVERAL_MEANINGS and not same_clock(zone, home)):
        return None
    return season_offsets(zone, wall.year)[season == "summer"]


def season_offsets(zone: tzinfo, year: int) -> list[timedelta]:
    """Of standard time and of summer time."""
    return sorted(zone.utcoffset(datetime(year, month, 15)) or timedelta(0) for month in (1, 7))


def same_clock(one: tzinfo, other: tzinfo) -> bool:
    return season_offsets(one, 2024) == season_offsets(other, 2024)


def fixed_zone_name(offset: timedelta) -> str:
    """A value for a time zone setting that keeps this offset all year."""
    hours = offset / timedelta(hours=1)
    if hours.is_integer():
        return f"Etc/GMT{-int(hours):+d}" if hours else "UTC"
    fixed = (key for key in sorted(available_timezones()) if season_offsets(ZoneInfo(key), 2024) == [offset] * 2)
    return next(fixed, "UTC")


@cache
def _zone_keys() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}
