"""From readings to rates and bills. It reads no file and stores nothing."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import polars as pl

from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.frames import branch_frame, hourly_frame
from transcost.common.periods import Month
from transcost.common.problems import InputError, Problem, refuse
from transcost.inputs.meters.readings import MonthReadings
from transcost.inputs.study.model import Study
from transcost.physics.grid.model import Grid, build_grid
from transcost.physics.hours import summaries
from transcost.physics.hours.flags import Flags
from transcost.physics.hours.inputs import CHUNK_HOURS, MonthInputs
from transcost.physics.hours.job import Analysis, Job, Runner, Summaries, merged, on_threads
from transcost.physics.tracing.trace import Side
from transcost.results.bill import Bill
from transcost.results.charges import charge_tables, check_sums
from transcost.results.frames import conformed, issue_frame
from transcost.results.readings import parts_table, readings_table
from transcost.results.years import rated_months, year_terms
from transcost.tariffs.base import Horizon, Method, MonthContext, Rating, SolvedMonth, Span, YearTerms
from transcost.tariffs.costs import TrueUp, has_costs, month_costs, true_up_factor
from transcost.tariffs.registry import is_invoiced, method_problems, methods_of, ratings_of

NO_COSTS = IssueKind("no_costs", "No branch has a cost, so the month has flows and usage but no network charge")
IN_FORECAST = IssueKind("forecast", "An estimate, flag or fallback in the forecast that the rates were set from")


@dataclass(frozen=True, eq=False)
class Rates:
    """A fiscal year's figures, set from its forecast."""

    tables: Mapping[str, pl.DataFrame]  # by method
    issues: Sequence[DataIssue] = ()


def solvable_inputs(study: Study, grid: Grid, readings: MonthReadings, is_forecast: bool = False) -> MonthInputs:
    inputs = MonthInputs(study, grid, readings, is_forecast)
    if inputs.flows_given and (names := [m.name for m in methods_of(study) if m.needs_load_flow(study.settings)]):
        cause = f"{' and '.join(names)} needs a load flow, and this study has given flows"
        raise InputError(Problem(cause, "Remove flow_mw and meters.flows, or that method", "study.toml"))
    return inputs


class Pricer:
    """Raises InputError if the study lacks something that its methods need."""

    def __init__(self, study: Study, runner: Runner | None = None, chunk_hours: int = CHUNK_HOURS) -> None:
        refuse(method_problems(study))
        self.study, self._runner, self._chunk_hours = study, runner or on_threads(), chunk_hours
        self._grid_of = lru_cache(maxsize=2)(build_grid)

    def sweep(self, inputs: MonthInputs, label: str, analyses: Mapping[str, Analysis[Any]]) -> Summaries:
        job = Job(f"{inputs.readings.month} {label}".strip(), inputs.study.settings, analyses)
        return merged(self._runner(job, inputs.chunks(self._chunk_hours)))

    def set_rates(
        self,
        fiscal_year: int,
        methods: Sequence[str],
        forecast: Callable[[Month], MonthReadings],
        true_up: TrueUp,
    ) -> Rates:
        """Each month of the forecast is solved with its own grid and costs."""
        rated = {name: months for name, months in rated_months(self.study, fiscal_year).items() if name in methods}
        spans, ratings = defaultdict[str, list[Span[Any]]](list), dict[str, Rating[Any]]()
        issues, flags = list[DataIssue](), Flags()
        for study, months in self.study.spans(self.study.calendar.months(fiscal_year)):
            if own := {name: rating for name, rating in ratings_of(study).items() if months[0] in rated.get(name, ())}:
                found = self._forecast(study, months, own, forecast, issues)
                costs = [month_costs(study, month, true_up_factor(self.study, month, true_up)) for month in months]
                for name in own:
                    spans[name].append(Span(study, months, costs, found["totals"], found.get(name)))
                ratings, flags = ratings | own, flags.merge(found["totals"].flags)
        tables = {name: _rates(rating, Horizon(spans[name], true_up), None) for name, rating in ratings.items()}
        issues += flags.issues()
        return Rates(tables, [replace(i, kind=IN_FORECAST, detail=f"{i.kind.name}: {i.detail}") for i in issues])

    def _forecast(
        self,
        study: Study,
        months: Sequence[Month],
        ratings: Mapping[str, Rating[Any]],
        forecast: Callable[[Month], MonthReadings],
        issues: list[DataIssue],
    ) -> Summaries:
        grid = self._grid_of(study)
        analyses = {name: rating.analysis(study, grid) for name, rating in ratings.items() if rating.analysis}

        def swept(month: Month) -> Summaries:
            inputs = solvable_inputs(study, grid, forecast(month), is_forecast=True)
            issues.extend([*inputs.readings.issues, *inputs.flags.issues()])
            return self.sweep(inputs, "forecast", {"totals": summaries.totals, **analyses})

        return merged(map(swept, months))

    def of(self, study: Study) -> "Pricer":
        """For another study, such as the one that a closed month is pinned to."""
        return self if study in self.study.stages else Pricer(study, self._runner, self._chunk_hours)

    def price(
        self,
        readings: MonthReadings,
        rates: Mapping[str, pl.DataFrame],
        true_up: TrueUp,
        notices: Sequence[DataIssue] = (),
        terms: YearTerms | None = None,
    ) -> Bill:
        """The bill's rate tables hold only what was set from the month itself, for want of frozen `rates`.

        Without `terms`, the year's other months count as billed from this same study.
        """
        month, study = readings.month, self.study.at(readings.month)
        grid, methods, terms = self._grid_of(study), methods_of(study), terms or year_terms(self.study, month, true_up)
        inputs, costs = solvable_inputs(study, grid, readings), month_costs(study, month, terms.cost_factor)
        common = MonthContext(study, grid, month, costs, true_up, terms, None, inputs.ts, inputs.row_of_hour)

        def sweep(label: str, analysis: Analysis[Any]) -> Any:
            return self.sweep(inputs, label, {label: analysis})[label]

        analyses: dict[str, Analysis[Any]] = {
            "totals": summaries.totals,
            "usage": summaries.usage,
            "series": summaries.series,
        }
        for method in methods:
            if method.analysis:
                analyses[method.name] = method.analysis(replace(common, rates=rates.get(method.name)), sweep)
        found = self.sweep(inputs, "", analyses)
        solved = SolvedMonth(**vars(common), totals=found["totals"], traced=found["usage"].sides, summary=None)

        parts: dict[str, list[pl.DataFrame]] = defaultdict(list)
        issues = [
            *notices,
            *study.issues,
            *readings.issues,
            *inputs.flags.merge(solved.totals.flags).issues(),
        ]
        if not has_costs(study):
            issues.append(DataIssue(NO_COSTS, "there are no costs to bill: fill in the branches' annuity"))
        for method in methods:
            own = replace(solved, rates=rates.get(method.name), summary=found.pop(method.name, None))
            for name, part in _charged(method, own, issues):
                parts[name].append(part)
        for name, part in _physical(solved, found.pop("series"), readings, issues):
            parts[name].append(part)
        parts["data_issues"].append(issue_frame(issues))
        return Bill({name: conformed(name, frames, period=str(month)) for name, frames in parts.items()})


def _charged(
    method: Method[Any], solved: SolvedMonth[Any], issues: list[DataIssue]
) -> Iterator[tuple[str, pl.DataFrame]]:
    if solved.rates is None and method.rating and not method.rating.analysis:
        span = Span(solved.study, [solved.month], [solved.costs], solved.totals, None)
        own_rates = _rates(method.rating, Horizon([span], solved.true_up), str(solved.month))
        solved = replace(solved, rates=own_rates)
        yield method.rating.table, own_rates
    allocation = method.charge(solved)
    check_sums(method.name, allocation, solved)
    issues.extend(allocation.issues)
    yield from charge_tables(method.name, is_invoiced(method, solved.settings), allocation, solved)


def _rates(rating: Rating[Any], horizon: Horizon[Any], period: str | None) -> pl.DataFrame:
    fiscal_year = horizon.spans[0].study.calendar.fiscal_year(horizon.months[0])
    return conformed(rating.table, [rating.set(horizon)], fiscal_year=fiscal_year, period=period)


def _physical(
    solved: SolvedMonth[Any], series: summaries.Series, readings: MonthReadings, issues: list[DataIssue]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """The tables that do not depend on the methods."""
    study, grid, totals, ts = solved.study, solved.grid, solved.totals, solved.ts
    costs = solved.costs
    yield (
        "branch_costs",
        study.branches.select("branch_id", embedded=costs.embedded, maintenance=costs.maintenance),
    )
    for side, traced in solved.traced.items():
        rows = branch_frame(traced.usage_mwh, grid.branch_ids, study.users["user_id"], "energy_mwh")
        yield "branch_usage", rows.with_columns(side=pl.lit(side.value))
    injected, withdrawn = (totals.energy_mwh[side] for side in Side)
    energy = {"injected_mwh": injected, "withdrawn_mwh": withdrawn, "peak_mw": totals.user_peak_mw}
    yield "user_energy", study.users.select("user_id", **energy)
    flows = {end: series.hourly(end, solved.row_of_hour) for end in ("p_from_mw", "p_to_mw")}
    yield "branch_flows", hourly_frame(ts, "branch_id", grid.branch_ids, **flows)
    p_mw = series.hourly("p_mw", solved.row_of_hour)
    yield "user_power", hourly_frame(ts, "user_id", grid.user_ids, injection_mw=p_mw)
    parts, departures = readings_table(readings, grid, ts, p_mw)
    issues.extend(departures)
    yield from (("meter_readings", part) for part in parts)
    yield from (("meter_parts", part) for part in parts_table(readings, ts))
