"""Every charging method, and which of them a study uses."""

from collections.abc import Iterator
from difflib import get_close_matches

from transcost.costs import cost_problems, has_costs
from transcost.methods import (
    benefit,
    connection,
    delivery,
    demand,
    distribution_factors,
    hybrid,
    losses,
    mw_mile,
    postage_stamp,
    reliability,
    tracing,
    wheeling,
)
from transcost.methods.base import Method
from transcost.problems import Problem
from transcost.study.model import Study
from transcost.study.settings import Settings

METHODS = (
    delivery.METHOD,
    reliability.METHOD,
    hybrid.METHOD,
    tracing.METHOD,
    postage_stamp.METHOD,
    mw_mile.METHOD,
    distribution_factors.METHOD,
    benefit.METHOD,
    demand.METHOD,
    connection.METHOD,
    wheeling.METHOD,
    losses.METHOD,
)
NETWORK_METHODS = [method.name for method in METHODS if method.applies is None]


def methods_of(study: Study) -> list[Method]:
    settings = study.settings
    chosen = {settings.tariff.method, *settings.tariff.compare}
    return [
        method
        for method in METHODS
        if (method.applies(settings) if method.applies else method.name in chosen)
        and (has_costs(study) or not method.needs_costs)
    ]


def is_invoiced(method: Method, settings: Settings) -> bool:
    """The compared methods are not, because each recovers the same cost as the tariff's own."""
    return method.applies is not None or method.name == settings.tariff.method


def method_problems(study: Study) -> Iterator[Problem]:
    tariff = study.settings.tariff
    for setting, name in (("method", tariff.method), *(("compare", name) for name in tariff.compare)):
        if name not in NETWORK_METHODS:
            near = get_close_matches(name, NETWORK_METHODS, n=1)
            remedy = f"Write {near[0]!r}, if that is meant" if near else f"Choose from {', '.join(NETWORK_METHODS)}"
            yield Problem(f"tariff.{setting} names {name!r}, which is no network method", remedy, "study.toml")
    yield from cost_problems(study)
    for method in methods_of(study):
        yield from method.check(study)
