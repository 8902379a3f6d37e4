"""A year, month and day as a Gregorian date, whatever the calendar and however short the year."""

from datetime import datetime
from typing import NamedTuple

from transcost.common.periods import YEARS

BUDDHIST_ERA = 543  # years ahead of the Gregorian count
USUAL_FIRST_YEAR = 1970

# Four digits show their calendar. Later Persian years could be those of the Islamic lunar one.
_BUDDHIST_YEARS = range(2443, 2743)
_PERSIAN_YEARS = range(1279, 1430)
_YEARS_AHEAD = {"gregorian": 0, "buddhist": BUDDHIST_ERA, "persian": -621}


class Era(NamedTuple):
    """How to read a year of two digits."""

    calendar: str = "gregorian"
    first_year: int = USUAL_FIRST_YEAR  # Gregorian; it lies in the hundred years from this one


def gregorian(year: str, month: int, day: int, era: Era) -> datetime | None:
    """Raises ValueError for a day that its calendar lacks."""
    number, calendar = int(year), era.calendar
    if len(year) == 2:
        first = era.first_year + _YEARS_AHEAD[calendar]
        number = first + (number - first) % 100
    elif number in _BUDDHIST_YEARS:
        calendar = "buddhist"
    elif number in _PERSIAN_YEARS or (calendar == "persian" and number < YEARS.start):
        calendar = "persian"
    else:
        calendar = "gregorian"
    if number - _YEARS_AHEAD[calendar] not in YEARS:
        return None
    if calendar == "persian":
        import jdatetime

        return datetime.combine(jdatetime.date(number, month, day).togregorian(), datetime.min.time())
    return datetime(number - _YEARS_AHEAD[calendar], month, day)
