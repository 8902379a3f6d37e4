"""Chooses slacks for files that mark a bus instead of a unit, or mark nothing."""

from collections.abc import Collection, Mapping

from transcost.inputs.networks.builder import SLACK_CHOSEN, NetworkBuilder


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
            row["slack"] = True
            if row.get("v_pu"):
                network.note(SLACK_CHOSEN, "{ids} is the slack, as the largest unit that holds a voltage", id_)
            else:
                row.update(v_pu=network.stored_v_pu(row["bus_id"]) or 1.0, q_mvar=0.0)
                network.note(SLACK_CHOSEN, "No unit holds a voltage, so the slack {ids} does", id_)
