"""Chooses slacks for files that mark a bus instead of a unit, or mark nothing."""

from collections.abc import Collection, Mapping

from transcost.common.data_issues import IssueKind
from transcost.inputs.networks.builder import NetworkBuilder

SLACK_CHOSEN = IssueKind(
    "network_slack_chosen",
    "The network file names no usable slack for an island, so one was chosen; it bears the losses",
)


def set_slacks(network: NetworkBuilder, swing_angles: Mapping[str, float], needed_at: Collection[str]) -> None:
    """Make the largest voltage-holding unit a slack at each swing bus, given by id with its angle.

    An island of the buses `needed_at` that is left without one takes its own largest such unit.
    """
    holders = [(id_, row) for id_, row in network.users.items() if row["in_service"] and row.get("v_pu")]
    holders.sort(key=lambda holder: -(holder[1].get("capacity_mw") or holder[1]["p_mw"]))
    islands = network.islands()
    unfed = {islands[bus_id] for bus_id in needed_at}
    waiting = dict(swing_angles)
    for _, row in holders:
        if row["bus_id"] in waiting:
            row.update(slack=True, angle_deg=waiting.pop(row["bus_id"]))
    unfed |= {islands[bus_id] for bus_id in waiting}
    unfed -= {islands[row["bus_id"]] for _, row in holders if row.get("slack")}
    for id_, row in holders:
        if islands[row["bus_id"]] in unfed:
            unfed.remove(islands[row["bus_id"]])
            row["slack"] = True
            network.note(SLACK_CHOSEN, "{ids} is the slack, as the largest unit that holds a voltage", id_)
