"""What a load flow needs of a study's tables."""

from collections.abc import Iterator

import polars as pl

from transcost.common.problems import Problem
from transcost.inputs.columns import BRANCHES, USERS
from transcost.inputs.study.model import Study
from transcost.physics.grid.model import Grid

IS_AC = pl.col("in_service") & (pl.col("kind") != "dc_link")


def reactance_problems(study: Study, needed_by: str) -> list[Problem]:
    """For the DC model, which divides by x."""
    problems = study.blanks(BRANCHES, "x_pu", needed_by, IS_AC)
    if ids := study.branches.filter(IS_AC, pl.col("x_pu") == 0)["branch_id"].to_list():
        cause = f"{needed_by} needs a reactance, and that of {{ids}} is 0"
        problems.append(study.problem(BRANCHES, ids, "x_pu", cause, _COUPLER_REMEDY))
    return problems


_COUPLER_REMEDY = "Give its real value, or replace a bus coupler by joined_to in the buses table"


def load_flow_problems(study: Study, grid: Grid) -> Iterator[Problem]:
    if study.settings.network.load_flow == "dc":
        yield from reactance_problems(study, "the load flow")
    else:
        yield from study.blanks(BRANCHES, "x_pu", "the load flow", IS_AC)
        if ids := study.branches.filter(IS_AC, pl.col("x_pu") == 0, pl.col("r_pu") == 0)["branch_id"].to_list():
            yield study.problem(BRANCHES, ids, "x_pu", "branch {ids} has no impedance", _COUPLER_REMEDY)
        yield from _disagreements(study, grid, "v_pu", pl.col("v_pu").is_not_null())
    yield from _disagreements(study, grid, "angle_deg", pl.col("slack"))
    if not (study.users["slack"] & study.users["in_service"]).any():
        remedy = "Set slack to 1 for one generator of each island, or give every branch a flow_mw"
        yield study.problem(USERS, [], "slack", "the load flow needs a slack, and there is none", remedy)


def _disagreements(study: Study, grid: Grid, column: str, holds: pl.Expr) -> Iterator[Problem]:
    """Units that hold one node at different values at the same time."""
    users = study.users.with_columns(node=grid.user_node).filter("in_service", holds)
    units = users.select("user_id", "node", value=column, start="in_service_from", end="in_service_until")
    apart = (pl.col("start") >= pl.col("end_right")) | (pl.col("start_right") >= pl.col("end"))
    differ = (pl.col("value") - pl.col("value_right")).abs() > 1e-9
    clashes = units.join(units, on="node").filter(differ, ~apart.fill_null(False))
    for ids in clashes.group_by("node").agg(pl.col("user_id").unique().sort()).sort("node")["user_id"]:
        cause = f"{{ids}} hold one bus at different values of {column}"
        yield study.problem(USERS, ids, column, cause, "Give them the same value")
