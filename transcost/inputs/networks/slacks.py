"""Chooses slacks for files that mark a bus instead of a unit, or mark nothing."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from transcost.common.data_issues import IssueKind
from transcost.inputs.networks.builder import SLACK_CHOSEN, NetworkBuilder

SEVERAL_SLACKS = IssueKind(
    "network_several_slacks",
    "Several infeeds are references without a schedule; each is a slack at its stored angle",
)


def set_infeeds(network: NetworkBuilder, references: Mapping[str, bool]) -> None:
    """Make slacks of references without a schedule, as where a grid hangs on another at several points.

    `references` says of each whether it stands for an outer grid. Any other needs a stored power to count.
    """
    islands, infeeds = network.islands(), defaultdict(list)
    for id_, is_outer_grid in references.items():
        row, stored = network.users[id_], network.state.powers.get(id_)
        is_feeding = abs(stored[0]) > 0.1 if stored else is_outer_grid
        if is_feeding and row["in_service"] and row.get("v_pu") and not row["p_mw"]:
            infeeds[islands[row["bus_id"]]].append(id_)
    for ids in [ids for ids in infeeds.values() if not all(network.users[id_].get("slack") for id_ in ids)]:
        island = islands[network.users[ids[0]]["bus_id"]]
        for id_, row in network.users.items():
            if islands[row["bus_id"]] != island or not (id_ in ids or row.get("slack")):
                continue
            row["slack"] = False
            if id_ in references:
                angle_deg = network.state.voltages.get(row["bus_id"], (1.0, 0.0))[1]
                network.choose_slack(id_, "{ids} is a slack", SEVERAL_SLACKS, angle_deg=angle_deg)
            network.forget(SLACK_CHOSEN, id_)


def set_slacks(network: NetworkBuilder, swing_angles: Mapping[str, float], needed_at: Collection[str]) -> None:
    """Make the largest voltage-holding unit a slack at each swing bus, given by id with its angle.

    An island of the buses `needed_at` that is left without one takes its own largest such unit. Where no unit holds a
    voltage, the slack holds the stored one, or 1 pu.
    """
    units = [(id_, row) for id_, row in network.users.items() if row["in_service"] and row["kind"] == "generator"]
    units.sort(key=lambda unit: -(unit[1].get("capacity_mw") or unit[1]["p_mw"] or 0))
    holders = [(id_, row) for id_, row in units if row.get("v_pu")]
    islands = network.islands()
    unfed = {islands[bus_id] for bus_id in needed_at}
    waiting = dict(swing_angles)
    for _, row in holders:
        if row["bus_id"] in waiting:
            row.update(slack=True, angle_deg=waiting.pop(row["bus_id"]))
    unfed |= {islands[bus_id] for bus_id in waiting}
    unfed -= {islands[row["bus_id"]] for _, row in holders if row.get("slack")}
    others = sorted(units, key=lambda unit: unit[1]["bus_id"] not in waiting)
    for id_, row in [*holders, *others]:
        if islands[row["bus_id"]] in unfed:
            unfed.remove(islands[row["bus_id"]])
            if row.get("v_pu"):
                network.choose_slack(id_, "{ids} is the slack, as the largest unit that holds a voltage")
            else:
                v_pu = network.stored_v_pu(row["bus_id"]) or 1.0
                network.choose_slack(id_, "No unit holds a voltage, so the slack {ids} does", v_pu=v_pu, q_mvar=0.0)
    for bus_id, angle_deg in waiting.items():
        if islands[bus_id] in unfed:
            unfed.remove(islands[bus_id])
            held = {"v_pu": network.stored_v_pu(bus_id) or 1.0, "angle_deg": angle_deg}
            network.add_user(id_ := f"{bus_id}_swing", "generator", bus_id, p_mw=0.0)
            network.choose_slack(id_, "No unit runs in the swing bus's island, so {ids} feeds it", SLACK_CHOSEN, **held)
