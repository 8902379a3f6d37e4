"""What reading a study has turned up so far."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from transcost.common.data_issues import DataIssue
from transcost.common.problems import InputError, Problem, and_more

MOST_OF_A_KIND = 10


class Findings:
    """Problems and data issues. A fault that fills a column is listed for its first rows, then counted."""

    def __init__(self) -> None:
        self.issues: list[DataIssue] = []
        self._listed: list[tuple[Problem, object]] = []
        self._counts: Counter[object] = Counter()

    def add(self, problem: Problem, kind: str | None = None) -> None:
        group = (problem.file, problem.column, kind or problem.cause)
        self._counts[group] += 1
        if self._counts[group] <= MOST_OF_A_KIND:
            self._listed.append((problem, group))

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Note an InputError's problems, and go on after the block."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(problem)

    @property
    def problems(self) -> list[Problem]:
        seen: Counter[object] = Counter()
        problems = []
        for problem, group in self._listed:
            seen[group] += 1
            if seen[group] == MOST_OF_A_KIND:
                problem = replace(problem, cause=and_more(problem.cause, self._counts[group] - MOST_OF_A_KIND))
            problems.append(problem)
        return problems
