"""Saying how years of two digits were read, where another century or calendar would fit too."""

from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.problems import some
from transcost.inputs.files.dates import Moment
from transcost.inputs.files.settings import FileSettings

TWO_DIGIT_YEAR = IssueKind("two_digit_year", "A year has two digits, so its century or calendar was assumed")

SHORT_YEAR_REMEDY = 'write four digits, or set files.two_digit_years_from, or files.calendar = "buddhist" or "persian"'

# No meter or line that is still in use dates from a century before these. They do not move, so that bills repeat.
_PLAIN_YEARS = range(2000, 2030)
_ZONES_WITH_OWN_CALENDAR = ("Asia/Bangkok", "Asia/Tehran", "Asia/Kabul")


def is_doubtful(moment: Moment, settings: FileSettings, timezone: str) -> bool:
    if not moment.short_year or settings.two_digit_years_from:
        return False
    return moment.wall.year not in _PLAIN_YEARS or (timezone in _ZONES_WITH_OWN_CALENDAR and not settings.calendar)


def short_year_issues(file: str, readings: list[str]) -> list[DataIssue]:
    """`readings` are such as "'15-Mar-65' as 1965"."""
    detail = f"{file}: read {some(readings)}; if the century or calendar is another, {SHORT_YEAR_REMEDY}"
    return [DataIssue(TWO_DIGIT_YEAR, detail)] if readings else []
