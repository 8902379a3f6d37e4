"""The first command that a new user runs."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from flows.commands.options import DEFAULTS, Computing
from flows.commands.running import working
from flows.commands.terminal import note
from flows.server import Server

Folder = Annotated[Path | None, Parameter(help="Where to write it; by default `demo`, or the example's name.")]
Example = Annotated[str | None, Parameter(metavar="NAME", help="One of the papers' cases, such as six-bus.")]
_QUERY = "select customer, sum(amount) as amount from charges where invoiced group by all order by 2 desc"


def demo(folder: Folder = None, /, *, example: Example = None, options: Computing = DEFAULTS) -> None:
    """Write an example study, bill it, and say what to try next."""
    folder = folder or Path(example or "demo")
    with Server() as server:
        from transcost.results.demo.examples import EXAMPLE_MONTH, write_example
        from transcost.results.demo.ieee118 import YEAR

        wrote = write_example(folder, example)
        note(f"Wrote the study to {folder}." if wrote else f"Using the study that is already in {folder}.")
        with working(folder, options, server) as work:
            from flows.billing import backfill_year, bill_month

            if example:
                work.on_workers(bill_month)(work.request, EXAMPLE_MONTH)
            else:
                backfill_year(work.request, YEAR)
    from warehouse.reports.files import write_report

    place = shlex.join([str(folder), *(["--warehouse", str(options.warehouse)] if options.warehouse else [])])
    month, charges = max(work.billed), work.billed[max(work.billed)].read("charges")
    payer = charges.filter("invoiced").sort("amount", "user_id")["user_id"].last()
    command = sys.argv[0] if Path(sys.argv[0]).name == "transcost" and not shutil.which("transcost") else "transcost"
    print("\nTry next:")
    print(f'  {command} sql {place} "{_QUERY}"')
    print(f"  {command} compare {place}")
    print(f"  {command} explain {place} --month {month} --user {shlex.quote(str(payer))}")
    print(f"\nThe report, to open in a browser: {write_report(work.workspace.warehouse)}")
