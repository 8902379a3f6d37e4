"""A pypowsybl network as a study's tables. RAW, CGMES and UCTE files all come this way."""

import io
import tempfile
from collections.abc import Callable, Mapping
from typing import Any

from transcost.common.data_issues import IssueKind
from transcost.common.problems import InputError, Problem
from transcost.inputs.networks.builder import NetworkBuilder, Row, capacity, known, label
from transcost.inputs.networks.powsybl_branches import add_branches
from transcost.inputs.networks.powsybl_grid import Grid
from transcost.inputs.networks.quiet import quietly
from transcost.inputs.networks.slacks import set_slacks

CONTROLS_FIXED = IssueKind(
    "network_controls_fixed",
    "A regulating tap changer or switched shunt keeps the network file's position in every hour",
)
REMOTE_VOLTAGE = IssueKind(
    "network_remote_voltage",
    "A generator regulates another bus; it holds its own bus at the voltage that the file's snapshot gives",
)

_NO_CAPACITY = 9999  # what PSS/E and UCTE write for "no limit"


def load_grid(content: bytes, name: str) -> Any:
    """The pypowsybl network in `content`, whose format is told by the suffix of `name`."""
    # pypowsybl imports pandapower, which logs as it loads.
    with quietly("pandapower"), quietly("powsybl") as logged, tempfile.TemporaryDirectory() as nowhere:
        try:
            import pypowsybl
        except ImportError:
            cause = "reading PSS/E, CGMES and UCTE files needs pypowsybl, which is not installed"
            raise InputError(
                Problem(cause, "Install it from transcost's folder with: pip install '.[formats]'")
            ) from None
        # A boundary set found elsewhere on the machine would make the result depend on the machine.
        parameters = {"iidm.import.cgmes.boundary-location": nowhere}
        logged.clear()
        try:
            if name.endswith(".zip"):
                return pypowsybl.network.load_from_binary_buffer(io.BytesIO(content), parameters)
            # pypowsybl would take a NUL for the end of the text.
            return pypowsybl.network.load_from_string(name, content.decode().replace("\x00", " "))
        except pypowsybl.PyPowsyblError as error:
            # The error often says only that the case is invalid, and the log says why.
            messages = [record.getMessage() for record in logged]
            reasons = [str(error), *[text for text in messages if "PSS/E Validation" not in text][-3:]]
            reason = "; ".join(text.strip().partition("\n")[0][:200].rstrip(". ") for text in reasons)
            whole = "the whole case with its boundary set" if name.endswith(".zip") else "the whole case"
            remedy = f"Correct that, or export {whole} again"
            raise InputError(Problem(f"pypowsybl cannot read the file: {reason}", remedy)) from None


def add_grid(
    network: NetworkBuilder,
    source: Any,
    rename: Callable[[str], str] = str.strip,
    swing_angles: Mapping[str, float] | None = None,
) -> None:
    """Add all of `source`. `swing_angles`, by bus id, replaces the slack buses that it marks itself."""
    with quietly("powsybl"):
        grid = Grid(source, rename)
        _check_modelled(grid, network)
        network.stop_if_refused()
        _add_buses(grid, network)
        add_branches(grid, network)
        _add_users(grid, network)
        _note_controls(grid, network)
        main_buses = [id_ for id_, bus in grid.buses.items() if bus["connected_component"] == 0]
        set_slacks(network, _marked_slacks(grid, network) if swing_angles is None else swing_angles, main_buses)
        _localise_remote_control(grid, network)


def _check_modelled(grid: Grid, network: NetworkBuilder) -> None:
    for id_, row in grid.rows("static_var_compensators"):
        if row["connected"]:
            remedy = "Replace it with a generator of 0 MW or a shunt, or disconnect it"
            network.refuse("{ids}: a static var compensator cannot be modelled", remedy, id_)
    for table in ("dc_lines", "voltage_source_converters"):
        for id_, _ in grid.rows(table):
            network.refuse("{ids}: a DC grid cannot be modelled", "Replace it with two-terminal links", id_)
    for id_, row in grid.rows("grounds"):
        if row["connected"] and row["bus_id"]:
            network.refuse("{ids}: a live bus that is earthed cannot be modelled", "Disconnect it", id_)
    for id_, row in grid.extension("hvdcAngleDroopActivePowerControl"):
        if row["enabled"]:
            network.refuse("{ids}: a DC link that follows the angle cannot be modelled", "Schedule it", id_)
    for id_, row in grid.rows("vsc_converter_stations"):
        if _regulates_remotely(row):
            cause = "{ids}: a converter that regulates another bus cannot be modelled"
            network.refuse(cause, "Have it regulate its own bus", id_)


def _add_buses(grid: Grid, network: NetworkBuilder) -> None:
    levels = dict(grid.rows("voltage_levels"))
    substations = dict(grid.rows("substations"))
    positions = dict(grid.extension("substationPosition"))
    for id_, bus in grid.buses.items():
        level = levels[grid.rename(bus["voltage_level_id"])]
        site = grid.rename(level["substation_id"]) if level["substation_id"] else ""
        position = positions.get(site, {})
        network.add_bus(
            id_,
            name=label(bus["name"]) or label(level["name"]),
            kv=level["nominal_v"],
            zone=label(substations.get(site, {}).get("country")),
            lat=known(position.get("latitude")),
            lon=known(position.get("longitude")),
        )
    for _, switch in grid.rows("switches"):
        if not switch["open"] and switch["bus_breaker_bus1_id"] and switch["bus_breaker_bus2_id"]:
            network.join(grid.bus(switch, "1"), grid.bus(switch, "2"))
    for _, shunt in grid.rows("shunt_compensators"):
        if shunt["connected"]:
            bus = network.buses[grid.bus(shunt)]
            bus["shunt_mw"] += (known(shunt["g"]) or 0.0) * bus["kv"] ** 2
            bus["shunt_mvar"] += shunt["b"] * bus["kv"] ** 2


def _add_users(grid: Grid, network: NetworkBuilder) -> None:
    def add(id_: str, kind: str, row: Row, **columns: Any) -> None:
        network.add_user(id_, kind, grid.bus(row), name=label(row["name"]), in_service=row["connected"], **columns)

    for id_, row in grid.rows("generators"):
        add(id_, "generator", row, **_generation(row, network.buses[grid.bus(row)]["kv"]))
        if not row["connected"] and row["regulated_bus_breaker_bus_id"] not in (
            "",
            row["bus_breaker_bus_id"],
        ):
            network.users[id_]["v_pu"] = None  # it is another bus's set point
    regulation = dict(grid.extension("voltageRegulation"))
    for id_, row in grid.rows("batteries"):
        kv = network.buses[grid.bus(row)]["kv"]
        add(id_, "generator", row, **_generation({**row, **regulation.get(id_, {})}, kv))
    for id_, row in grid.rows("loads"):
        add(id_, "consumer", row, p_mw=row["p0"], q_mvar=row["q0"])

    # What lies beyond a boundary that has no other side is a user there.
    generation = dict(grid.rows("boundary_lines_generation"))
    for id_, row in grid.rows("boundary_lines"):
        if row["paired"]:
            continue
        bus_id, shared = f"{id_}_boundary", {"name": label(row["name"]), "in_service": row["connected"]}
        network.add_user(f"{id_}_exchange", "consumer", bus_id, p_mw=row["p0"], q_mvar=row["q0"], **shared)
        if id_ in generation:
            columns = _generation(generation[id_], network.buses[bus_id]["kv"])
            if columns["p_mw"] or columns["q_mvar"] or columns["v_pu"]:
                network.add_user(f"{id_}_source", "generator", bus_id, **columns, **shared)


def _generation(row: Row, kv: float) -> Row:
    holds_voltage = row.get("voltage_regulator_on", False)
    most_mw = capacity(row["max_p"])
    return {
        "p_mw": row["target_p"] + 0.0,
        "q_mvar": 0.0 if holds_voltage else known(row["target_q"]) or 0.0,
        "v_pu": row["target_v"] / kv if holds_voltage else None,
        "q_min_mvar": known(row.get("min_q_at_target_p")),
        "q_max_mvar": known(row.get("max_q_at_target_p")),
        "capacity_mw": None if most_mw == _NO_CAPACITY else most_mw,
    }


def _note_controls(grid: Grid, network: NetworkBuilder) -> None:
    for table, flag in (
        ("ratio_tap_changers", "regulating"),
        ("phase_tap_changers", "regulating"),
        ("shunt_compensators", "voltage_regulation_on"),
    ):
        for id_, row in grid.rows(table):
            if row[flag]:
                network.note(CONTROLS_FIXED, "The regulation of {ids} is held at the file's position", id_)


def _marked_slacks(grid: Grid, network: NetworkBuilder) -> dict[str, float]:
    """For each island, the buses of the node that is marked as slack or has the first reference priority."""
    ranked = sorted((row["priority"], id_) for id_, row in grid.extension("referencePriorities") if row["priority"])
    nodes = [row["bus_id"] for _, row in grid.extension("slackTerminal")]
    nodes += [grid.buses[network.users[id_]["bus_id"]]["bus_id"] for _, id_ in ranked if id_ in network.users]
    holders = [row for row in network.users.values() if row["in_service"] and row.get("v_pu")]
    holders.sort(key=lambda row: -(row["capacity_mw"] or 0))
    islands = network.islands()
    chosen: dict[str, str] = {}
    for node in nodes:
        for row in holders:
            if grid.buses.get(row["bus_id"], {}).get("bus_id") == node:
                chosen.setdefault(islands[row["bus_id"]], row["bus_id"])
    return dict.fromkeys(chosen.values(), 0.0)


def _regulates_remotely(row: Row) -> bool:
    return bool(row["connected"] and row["voltage_regulator_on"] and row["regulated_bus_id"] != row["bus_id"])


def _localise_remote_control(grid: Grid, network: NetworkBuilder) -> None:
    """Solve the snapshot once, to learn the voltage that each remotely regulating unit has at its own bus."""
    from pypowsybl import loadflow

    islands = network.islands()
    slack_buses = [row["bus_id"] for row in network.users.values() if row.get("slack")]
    fed = {islands[bus_id] for bus_id in slack_buses}
    remote = {id_: row for id_, row in grid.rows("generators") if _regulates_remotely(row)}
    if not remote:
        return
    parameters = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        use_reactive_limits=False,
        distributed_slack=False,
        read_slack_bus=False,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(grid.buses[id_]["bus_id"] for id_ in slack_buses if id_ in grid.buses),
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "newtonRaphsonConvEpsPerEq": "1e-8",
        },
    )
    solved = {
        (result.connected_component_num, result.synchronous_component_num)
        for result in (loadflow.run_ac(grid.source, parameters) if slack_buses else ())
        if result.status == loadflow.ComponentStatus.CONVERGED
    }
    buses = dict(grid.rows("bus_breaker_view_buses"))
    for id_, row in remote.items():
        bus_id = grid.bus(row)
        if (buses[bus_id]["connected_component"], buses[bus_id]["synchronous_component"]) in solved:
            network.users[id_]["v_pu"] = buses[bus_id]["v_mag"] / network.buses[bus_id]["kv"]
            network.note(REMOTE_VOLTAGE, "The remote set point of {ids} is moved to its own bus", id_)
        elif islands[bus_id] in fed:
            cause = "{ids} regulates another bus, and the file's snapshot has no solution to tell its own voltage"
            network.refuse(cause, "Have it regulate its own bus", id_)
        else:
            network.users[id_]["v_pu"] = None
