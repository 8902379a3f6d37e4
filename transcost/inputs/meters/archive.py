"""All the files of one setting: indexed once, and parsed again only when they have left the cache."""

import glob
import hashlib
import re
import threading
from collections import OrderedDict
from collections.abc import MutableMapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

from transcost.common import limits
from transcost.common.data_issues import DataIssue
from transcost.common.periods import Month
from transcost.common.problems import InputError, Problem
from transcost.inputs.files.text import read_bytes
from transcost.inputs.meters.meter_file import MeterFile, parse_meter_file
from transcost.inputs.meters.source import Source

CACHE_BYTES = 128 * limits.MEGABYTE

# The months and series of files that were parsed before, by a hash of the file and of how it is read.
Known = MutableMapping[str, tuple[list[str], list[int]]]

# With those that cannot be read, so that they are refused and not passed over.
_ENDINGS = ("csv", "tsv", "xlsx", "xlsm", "xls", "parquet", "gz", "zip")
_PERIOD_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:[-_./]?(0[1-9]|1[0-2])(?:[-_./]?[0-3]\d)?)?(?!\d)")


@dataclass(frozen=True)
class Entry:
    """What is remembered of a file once its readings are dropped."""

    name: str
    digest: str = ""
    months: frozenset[Month] = frozenset()
    listed: frozenset[int] = frozenset()
    issues: tuple[DataIssue, ...] = ()  # of a file that belongs to no month
    problems: tuple[Problem, ...] = ()  # why it cannot be read; `months` then come from its name

    def concerns(self, month: Month) -> bool:
        return month in self.months or (bool(self.problems) and not self.months)


@dataclass
class Index:
    entries: list[Entry]
    unmatched: list[str]  # patterns

    @cached_property
    def months(self) -> set[Month]:
        return {month for entry in self.entries for month in entry.months}

    @cached_property
    def listed(self) -> list[int]:
        return sorted(set().union(*{entry.listed for entry in self.entries}))


class Archive:
    def __init__(self, source: Source, known: Known) -> None:
        self.source, self._known = source, known
        self._lock = threading.RLock()
        self._index: Index | None = None
        self._listings: dict[frozenset[int], frozenset[int]] = {}  # thousands of files share a few
        self._cache: OrderedDict[str, MeterFile] = OrderedDict()

    @property
    def index(self) -> Index:
        with self._lock:
            if self._index is None:
                folder = self.source.study.folder
                matches = {pattern: _matches(folder, pattern) for pattern in self.source.patterns}
                names = sorted({name for found in matches.values() for name in found})
                remedy = f"Narrow {self.source.setting}, or merge files"
                limits.check_limit(len(names), limits.METER_FILES, "meter files", remedy)
                unmatched = [pattern for pattern, found in matches.items() if not found]
                self._index = Index([self._entry(name) for name in names], unmatched)
            return self._index

    def files(self, month: Month) -> list[MeterFile]:
        """The readable files that have readings or faults in the month."""
        entries = [entry for entry in self.index.entries if month in entry.months and not entry.problems]
        with self._lock:
            files = [self._cache.get(entry.name) or self._parse_again(entry) for entry in entries]
            for file in files:
                self._cache[file.name] = file
                self._cache.move_to_end(file.name)
            # One more than the month needs, so that a look across a year's end costs no second parse.
            self._shrink(spare=len(files) + 1)
            return files

    def signature(self, month: Month) -> str:
        near = (month + -2).through(month + 1)  # estimates reach into the months around
        files = [(entry.name, entry.digest) for entry in self.index.entries if any(map(entry.concerns, near))]
        return repr((self._reading_rules, self.index.listed, self.index.unmatched, files))

    def _read(self, name: str) -> tuple[bytes, str]:
        data = read_bytes(self.source.study.folder / name, name, limits.METER_BYTES)
        return data, hashlib.sha256(data).hexdigest()

    def _entry(self, name: str) -> Entry:
        digest = ""
        try:
            data, digest = self._read(name)
            key = hashlib.sha256(f"{name} {digest} {self._reading_rules}".encode()).hexdigest()
            if key in self._known:
                periods, series = self._known[key]
                return Entry(name, digest, frozenset(map(Month.parse, periods)), self._shared(frozenset(series)))
            file = parse_meter_file(data, name, self.source)
        except InputError as error:
            return Entry(name, digest, _months_in_name(name), problems=error.problems)
        self._cache[name] = file
        self._shrink(spare=1)
        months = frozenset([*file.indices_by_month, *file.faults])
        if months:
            self._known[key] = sorted(map(str, months)), sorted(file.listed)
        return Entry(name, digest, months, self._shared(file.listed), () if months else file.issues)

    def _shared(self, listed: frozenset[int]) -> frozenset[int]:
        return self._listings.setdefault(listed, listed)

    @cached_property
    def _reading_rules(self) -> str:
        """All that decides, besides its bytes, which months and series a file is found to hold."""
        source, settings = self.source, self.source.study.settings
        return repr((version("transcost"), source.name, source.ids, settings.timezone, settings.files, settings.meters))

    def _parse_again(self, entry: Entry) -> MeterFile:
        data, digest = self._read(entry.name)
        if digest != entry.digest:
            raise InputError(Problem("the file changed while it was in use", "Run again", entry.name))
        return parse_meter_file(data, entry.name, self.source)

    def _shrink(self, spare: int) -> None:
        size = sum(file.size for file in self._cache.values())
        while size > CACHE_BYTES and len(self._cache) > spare:
            size -= self._cache.popitem(last=False)[1].size


def _matches(folder: Path, pattern: str) -> list[str]:
    """Paths from the study's folder. A folder stands for its files, and endings match in any case."""
    pattern = str(Path(pattern.replace("\\", "/")).expanduser())
    if (folder / pattern).is_dir():
        pattern = glob.escape(pattern)
        return [name for end in _ENDINGS for name in _matches(folder, f"{pattern}/*.{end}")]
    if (folder / pattern).is_file():
        found = [pattern]
    else:
        any_case = re.sub(r"(?<=\.)[A-Za-z]+$", lambda end: "".join(f"[{c}{c.swapcase()}]" for c in end[0]), pattern)
        found = glob.glob(any_case, root_dir=folder, recursive=True)  # noqa: PTH207 - Path.glob refuses absolute paths
    # Excel keeps a lock file beside each open workbook.
    return [Path(name).as_posix() for name in found if (folder / name).is_file() and "~$" not in name]


def _months_in_name(name: str) -> frozenset[Month]:
    """What an unreadable file is likely to cover. Without a clue, it stops every month."""
    periods = _PERIOD_IN_NAME.findall("/".join(Path(name).parts[-2:]))
    months = {Month(int(year), int(number)) for year, number in periods if number}
    return frozenset(months if len(months) == 1 else ())
