"""Every charging method, and which of them a study uses."""

from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from pydantic import create_model

from transcost.common.problems import Problem
from transcost.inputs.study.model import Study
from transcost.inputs.study.settings import Settings
from transcost.tariffs import (
    benefit,
    delivery,
    demand,
    distribution_factors,
    marginal_participation,
    mw_mile,
    postage_stamp,
    tracing,
)
from transcost.tariffs.base import Kind, Method, Rating
from transcost.tariffs.connection import method as connection
from transcost.tariffs.costs import cost_problems, has_costs
from transcost.tariffs.hybrid import method as hybrid
from transcost.tariffs.losses import method as losses
from transcost.tariffs.nodal import method as nodal
from transcost.tariffs.reliability import method as reliability
from transcost.tariffs.wheeling import method as wheeling

METHODS: tuple[Method[Any], ...] = (
    delivery.METHOD,
    reliability.METHOD,
    hybrid.METHOD,
    tracing.METHOD,
    postage_stamp.METHOD,
    mw_mile.METHOD,
    distribution_factors.METHOD,
    benefit.METHOD,
    nodal.METHOD,
    marginal_participation.METHOD,
    demand.METHOD,
    connection.METHOD,
    wheeling.METHOD,
    losses.METHOD,
)
NETWORK_METHODS = [method.name for method in METHODS if method.kind is Kind.NETWORK]
RATINGS = {method.name: method.rating for method in METHODS if method.rating}

_SECTIONS: dict[str, Any] = {
    own.table: (own | None, None) if method.kind is Kind.OPTIONAL else (own, own())
    for method in METHODS
    if (own := method.settings)
}
FullSettings: type[Settings] = create_model("FullSettings", __base__=Settings, __module__=__name__, **_SECTIONS)


def methods_of(study: Study) -> list[Method[Any]]:
    return [m for m in METHODS if _applies(m, study.settings) and (has_costs(study) or not m.needs_costs)]


def _applies(method: Method[Any], settings: Settings) -> bool:
    if method.kind is Kind.NETWORK:
        return method.name in (settings.tariff.method, *settings.tariff.compare)
    return method.kind is Kind.ALWAYS or bool(method.settings and method.settings.given(settings))


def is_invoiced(method: Method[Any], settings: Settings) -> bool:
    """The compared methods are not, because each recovers the same cost as the tariff's own."""
    return method.kind is not Kind.NETWORK or method.name == settings.tariff.method


def ratings_of(study: Study) -> dict[str, Rating[Any]]:
    """By method, those that a forecast would set."""
    return {m.name: m.rating for m in methods_of(study) if m.rating and m.rating.wanted(study.settings)}


def method_problems(study: Study) -> list[Problem]:
    """Of the base and of every change. Each is named with the first change that has it."""
    problems: dict[Problem, Problem] = {}
    for stage in study.stages:
        for problem in _stage_problems(stage):
            dated = replace(problem, cause=f"from {stage.since} on, {problem.cause}") if stage.since else problem
            problems.setdefault(problem, dated)
    return list(problems.values())


def _stage_problems(study: Study) -> Iterator[Problem]:
    tariff = study.settings.tariff
    for setting, name in (("method", tariff.method), *(("compare", name) for name in tariff.compare)):
        if name not in NETWORK_METHODS:
            near = get_close_matches(name, NETWORK_METHODS, n=1)
            remedy = f"Write {near[0]!r}, if that is meant" if near else f"Choose from {', '.join(NETWORK_METHODS)}"
            yield Problem(f"tariff.{setting} names {name!r}, which is no network method", remedy, "study.toml")
    yield from cost_problems(study)
    for method in methods_of(study):
        yield from method.check(study)
