"""Data issues that recur by the hour, counted into one row for each kind and subject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from transcost.common.arrays import Bools, Floats, Instants
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.periods import to_datetime


@dataclass(frozen=True)
class HourlyIssue:
    kind: IssueKind
    detail: str  # `{size}` stands for the largest size seen


@dataclass(frozen=True)
class _Count:
    first: np.datetime64
    hours: int
    size: float


@dataclass(frozen=True)
class Flags:
    counts: Mapping[tuple[HourlyIssue, str | None], _Count] = field(default_factory=dict)

    @classmethod
    def count(
        cls,
        issue: HourlyIssue,
        ts: Instants,
        duration_h: Floats,
        found: Bools,
        size: Floats | None = None,
        subjects: Sequence[str | None] = (None,),
    ) -> "Flags":
        """`found` and `size` are hours × subjects, or just hours where the issue has no subject."""
        found = found.reshape(len(ts), len(subjects))
        size = np.zeros(found.shape) if size is None else size.reshape(found.shape)
        counts = {}
        for column in np.flatnonzero(found.any(axis=0)).tolist():
            rows = found[:, column]
            largest = float(size[rows, column].max())
            counts[issue, subjects[column]] = _Count(ts[rows].min(), round(duration_h[rows].sum()), largest)
        return cls(counts)

    def merge(self, other: "Flags") -> "Flags":
        counts = dict(self.counts)
        for key, new in other.counts.items():
            old = counts.get(key, _Count(new.first, 0, new.size))
            counts[key] = _Count(min(old.first, new.first), old.hours + new.hours, max(old.size, new.size))
        return Flags(counts)

    def issues(self) -> list[DataIssue]:
        return [
            DataIssue(
                issue.kind,
                issue.detail.format(size=count.size),
                subject,
                to_datetime(count.first),
                count.hours,
            )
            for (issue, subject), count in self.counts.items()
        ]
