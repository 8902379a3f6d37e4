"""A task for each chunk of hours."""

from collections.abc import Callable, Iterator, Sequence

from prefect import task

from tasks.policy import STEP
from transcost.physics.hours.inputs import Chunk
from transcost.physics.hours.job import Job, Runner, Summaries, in_order

Progress = Callable[[str, int, int], None]  # label, chunks done, chunks in all


class Work:
    """Not a dataclass, which Prefect would search and copy field by field."""

    def __init__(self, job: Job, chunk: Chunk, number: int, count: int) -> None:
        self.job, self.chunk = job.for_chunk(chunk), chunk
        self.name = f"{job.label}, part {number} of {count}"


@task(name="solve-hours", task_run_name="{work.name}", **STEP)
def solve_hours(work: Work) -> Summaries:
    return work.job(work.chunk)


def as_tasks(workers: Callable[[], int], progress: Progress) -> Runner:
    """Runs chunks on the current flow's task runner."""

    def run(job: Job, chunks: Sequence[Chunk]) -> Iterator[Summaries]:
        work = (Work(job, chunk, number, len(chunks)) for number, chunk in enumerate(chunks, 1))
        progress(job.label, 0, len(chunks))
        for done, result in enumerate(in_order(solve_hours.submit, work, 2 * workers()), 1):
            progress(job.label, done, len(chunks))
            yield result

    return run
