"""Timing functions and whole commands, and printing results against their targets."""

import math
import multiprocessing
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import TypeVar

import psutil

from transcost.physics.hours.job import available_cores

TRANSCOST = str(Path(sys.executable).with_name("transcost"))
RUNS = 3
Result = TypeVar("Result")
Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Row:
    case: str
    measured: str
    target: str
    met: bool


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float  # the peak of the process and its children together, Prefect's server among them

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"

    @classmethod
    def of(cls, runs: Sequence["Cost"]) -> "Cost":
        """The median time and the highest peak."""
        return cls(median(cost.seconds for cost in runs), max(cost.gigabytes for cost in runs))


@dataclass(frozen=True)
class Ratio:
    """Taken within each run, since the machine's speed drifts from one to the next."""

    median: float
    least: float
    most: float

    @classmethod
    def of(cls, above: Iterable[float | Cost], below: Iterable[float | Cost]) -> "Ratio":
        """From each run's seconds."""
        ratios = [getattr(a, "seconds", a) / getattr(b, "seconds", b) for a, b in zip(above, below, strict=True)]
        return cls(median(ratios), min(ratios), max(ratios))

    def __str__(self) -> str:
        style = ",.0f" if self.median >= 20 else ".1f" if self.median >= 2 else ".2f"
        return f"{self.median:{style}} times ({self.least:{style}} to {self.most:{style}})"


def in_turns(*sides: Callable[[], Result]) -> list[tuple[Result, ...]]:
    """What each side gave in each of RUNS runs. A run takes every side once, so that drift weighs on all alike."""
    return list(zip(*([side() for side in sides] for _ in range(RUNS)), strict=True))


def cpu_seconds(work: Callable[[], Result]) -> tuple[float, Result]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def wall_seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """Seconds. The least of several runs, since whatever else the machine does only adds."""
    return min(wall_seconds(work) for _ in range(repeats))


def by_speed(choices: Sequence[Choice], seconds: Callable[[Choice], float]) -> list[Choice]:
    """A peer's set-ups, the fastest first. One that fails takes infinite time, and is left out."""
    runs = in_turns(*(partial(seconds, choice) for choice in choices))
    least_s = dict(zip(choices, map(min, runs), strict=True))
    return sorted((choice for choice in choices if least_s[choice] < math.inf), key=least_s.__getitem__)


def run(*command: object) -> Cost:
    with tempfile.TemporaryFile("w+") as output:
        start, peak_bytes = time.perf_counter(), 0
        process = psutil.Popen([str(word) for word in command], stdout=output, stderr=output)
        while True:
            try:
                status = process.wait(0.05)
                break
            except psutil.TimeoutExpired:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
        seconds = time.perf_counter() - start
        if status:
            output.seek(0)
            raise subprocess.SubprocessError(f"{command} failed:\n{output.read()}")
    return Cost(seconds, peak_bytes / 1e9)


def quick(*command: object, repeats: int = 7) -> float:
    """Seconds, for a command too short to watch its memory."""
    return fastest(lambda: subprocess.run([str(word) for word in command], check=True, capture_output=True), repeats)


def _listed(rows: Callable[[Path], Iterable[Row]], path: Path) -> list[Row]:
    return list(rows(path))


def apart(rows: Callable[[Path], Iterable[Row]], path: Path) -> list[Row]:
    """In a new process, for rows that have their process's peak memory. A spawned one would inherit this one's peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_listed, rows, path).result()


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    return f"{processor}, {available_cores()} cores, Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}"


def report(rows: Iterable[Row]) -> Sequence[Row]:
    print(f"{machine()}\n\n| case | measured | target | met |\n|---|---|---|---|", flush=True)
    shown = []
    for row in rows:
        print(f"| {row.case} | {row.measured} | {row.target} | {'yes' if row.met else '**no**'} |", flush=True)
        shown.append(row)
    return shown
