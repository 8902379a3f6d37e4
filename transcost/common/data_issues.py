"""Estimates, fallbacks and skipped cases: what did not stop a bill, but the user must see."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class IssueKind:
    """A reason for a data issue. Each is a constant in the module that reports it."""

    name: str
    meaning: str


@dataclass(frozen=True)
class DataIssue:
    """A row of `data_issues`. `ts` is the first hour concerned, and `hours` how many there are."""

    kind: IssueKind
    detail: str
    subject: str | None = None  # id of the user, branch, bus or meter
    ts: datetime | None = None
    hours: int | None = None
