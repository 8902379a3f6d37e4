"""Progress bars for the flows."""

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

from flows.session import Watcher


class Bars(Watcher):
    """One line for the step under way. Where standard error is no terminal, only the messages show."""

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
        self._line = self.display.add_task("Starting Prefect", total=None)

    def progress(self, label: str, done: int, chunks: int) -> None:
        if not done:
            self.display.reset(self._line)
        self.display.update(self._line, description=label, completed=done, total=chunks)

    def say(self, message: str) -> None:
        self.display.console.print(message, markup=False, highlight=False, soft_wrap=True)
