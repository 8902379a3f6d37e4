"""The command that stays running, and bills on a schedule."""

from contextlib import suppress
from typing import Annotated

from cyclopts import Parameter

from flows.commands.options import DEFAULTS, Computing, StudyPath
from flows.commands.running import request_of
from flows.commands.terminal import note
from flows.server import Server


def serve(
    study: StudyPath,
    /,
    *,
    port: Annotated[int, Parameter(help="Of the Prefect server on 127.0.0.1, if none is configured.")] = 4200,
    cron: Annotated[str | None, Parameter(help="When to run, in place of schedule.day and schedule.time.")] = None,
    options: Computing = DEFAULTS,
) -> None:
    """Bill the previous month on a set day, until stopped. Starts a Prefect server if none is configured."""
    with Server(port) as server:
        from flows.schedule import schedule_of, serve_study
        from transcost.results.checks import checked_study

        settings = checked_study(study, options.overrides or [], options.scenario).settings
        schedule = schedule_of(settings, cron)
        with server.connected() as url, suppress(KeyboardInterrupt):
            note(f"Billing on the schedule {schedule.cron!r} in {settings.timezone}. Ctrl-C stops.")
            note(f"Runs are shown at {url.removesuffix('/api')}")
            serve_study(request_of(study, options), settings, schedule)
