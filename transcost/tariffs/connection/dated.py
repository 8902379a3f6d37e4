"""What dated changes do to connections. A month remembers it, so that a change that comes after its year shows.

An edit of the base does not show here, and so never reaches back into an earlier year.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import polars as pl

from transcost.common.periods import Month
from transcost.inputs.study.model import Study
from transcost.tariffs.connection.costs import ConnectionSettings

EVERYONE = ""  # stands for the settings, since no user has this id
_COLUMNS = ("customer", "in_service", "in_service_from", "in_service_until", "capacity_mva", "connection_investment")

Cells = dict[str, dict[str, Any]]  # by user and column
Dated = dict[str, Cells]  # by the change's month


def dated_cells(study: Study, through: Month) -> Dated:
    """The cells that each change up to that month alters, as JSON holds them."""
    stages = [stage for stage in study.stages if (stage.since or through) <= through]
    if len(stages) == 1 or not ConnectionSettings.given(stages[-1].settings):
        return {}
    dated = {}
    for stage, (before, after) in zip(stages[1:], pairwise(map(_cells, stages)), strict=True):
        rows = {user: (before.get(user, {}), after.get(user, {})) for user in sorted({*before, *after})}
        dated[str(stage.since)] = {
            user: {name: new.get(name) for name in {**old, **new} if old.get(name) != new.get(name)}
            for user, (old, new) in rows.items()
            if old != new
        }
    return {month: cells for month, cells in dated.items() if cells}


def unseen(study: Study, through: Month, seen: Dated) -> dict[str, str]:
    """By user, the first month whose change is not as it was `seen`. One that was folded into the base still is."""
    today, first = dated_cells(study, through), dict[str, str]()
    for month in sorted({*seen, *today}) if seen != today else ():
        now, then = _cells(study.at(month)), seen.get(month, {})
        undone = [u for u, cells in then.items() if any(now.get(u, {}).get(c) != value for c, value in cells.items())]
        new = [u for u, cells in today.get(month, {}).items() if not cells.items() <= then.get(u, {}).items()]
        first = dict.fromkeys([*undone, *new], month) | first
    return first


def at_old_prices(study: Study, billed: dict[str, Any] | None, dated: Iterable[Dated]) -> Study:
    """The study with the connection settings that an earlier year was `billed` with, but for those that are dated."""
    changing = {name for each in dated for cells in each.values() for name in cells.get(EVERYONE, {})}
    kept = {name: value for name, value in (billed or {}).items() if name not in changing}

    def repriced(stage: Study) -> Study:
        own = ConnectionSettings.given(stage.settings)
        old = own.model_copy(update=kept) if own and (billed or changing) else None
        return replace(stage, settings=stage.settings.model_copy(update={ConnectionSettings.table: old}))

    base, *changes = map(repriced, study.stages)
    return replace(base, changes=tuple(changes))


@lru_cache(maxsize=64)
def _cells(study: Study) -> Cells:
    connection = ConnectionSettings.given(study.settings)
    rows = study.users.select("user_id", pl.col(_COLUMNS).cast(pl.String))
    return {
        EVERYONE: connection.model_dump() if connection else {},
        **rows.rows_by_key("user_id", named=True, unique=True),
    }
