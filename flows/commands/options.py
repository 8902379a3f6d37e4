"""Arguments that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

_POSITIVE = validators.Number(gte=1)

StudyPath = Annotated[Path, Parameter(help="The study's folder or its TOML file.")]
WarehousePath = Annotated[
    Path | None,
    Parameter(metavar="DIR", help="Where the results are kept; by default, `warehouse` in the study."),
]
Overrides = Annotated[
    list[str] | None,
    Parameter(name="--set", metavar="KEY=VALUE", json_list=False, help="Override a setting: table.key=TOML_VALUE."),
]
Scenario = Annotated[
    str | None, Parameter(metavar="NAME", help="A what-if in the study's `scenarios`. It has results of its own.")
]
MonthText = Annotated[str, Parameter(metavar="YYYY-MM", help="The month, such as 2020-01.")]
Year = Annotated[int, Parameter(help="The fiscal year, named after the year it ends in.")]
SomeMonth = Annotated[str | None, Parameter(metavar="YYYY-MM", help="A month, such as 2020-01.")]
SomeYear = Annotated[int | None, Parameter(help="A fiscal year, named after the year it ends in.")]
Format = Annotated[Literal["table", "csv", "json"], Parameter(help="How to print the result.")]
Raw = Annotated[bool, Parameter(help="In CSV, put no apostrophe before text that a spreadsheet would run.")]
Workers = Annotated[
    int | None,
    Parameter(validator=_POSITIVE, help="Local threads or processes; by default one for each core."),
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Computing:
    warehouse: WarehousePath = None
    overrides: Overrides = None
    workers: Workers = None
    runner: Annotated[Literal["threads", "dask"], Parameter(help="Where the chunks of hours run.")] = "threads"
    scheduler: Annotated[
        str | None,
        Parameter(metavar="ADDRESS", help="The Dask scheduler; by default a local cluster starts."),
    ] = None
    chunk_hours: Annotated[int | None, Parameter(validator=_POSITIVE, help="Hours in each parallel task.")] = None
    months_at_once: Annotated[
        int | None,
        Parameter(validator=_POSITIVE, help="Months that overlap; by default it follows the workers and the grid."),
    ] = None
    scenario: Scenario = None
    frozen_rates: Annotated[bool, Parameter(help="Bill the scenario at the study's rates, not at its own.")] = False


DEFAULTS = Computing()
