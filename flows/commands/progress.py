"""Progress bars for the flows."""

from threading import Lock

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
)

from flows.session import Watcher


class Bars(Watcher):
    """A line for each month being solved. Where standard error is no terminal, only the messages show."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = SpinnerColumn(), TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
        self.display = Progress(
            *columns,
            TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not console.is_terminal,
        )
        self._lines: dict[str, TaskID] = {}  # by label
        self._idle: TaskID | None = self.display.add_task("Starting Prefect", total=None)
        self._lock = Lock()

    def progress(self, label: str, done: int, chunks: int) -> None:
        with self._lock:
            if not done:
                if self._idle is not None:
                    self.display.remove_task(self._idle)
                self._idle, self._lines[label] = None, self.display.add_task(label, total=chunks)
            elif label in self._lines:
                self.display.update(self._lines[label], completed=done)
            if done == chunks and (line := self._lines.pop(label, None)) is not None:
                if self._lines:
                    self.display.remove_task(line)
                else:  # it stays until there is another
                    self._idle = line

    def say(self, message: str) -> None:
        self.display.console.print(message, markup=False, highlight=False, soft_wrap=True)
