"""The profiles of a CGMES case as a study's tables.

pypowsybl converts them. What it would ignore, misread or leave out is first rewritten in the XML.
"""

import re
from typing import Any
from urllib.parse import unquote

from transcost.common.data_issues import IssueKind
from transcost.common.problems import InputError, Problem
from transcost.inputs.networks.builder import NetworkBuilder, capacity, known
from transcost.inputs.networks.cgmes_boundary import add_missing_boundary
from transcost.inputs.networks.cgmes_profiles import GATHER_PROFILES, Attributes, Profiles
from transcost.inputs.networks.equivalents import VOLTAGE_DEPENDENT_LOAD, add_converter
from transcost.inputs.networks.from_powsybl import add_grid, load_grid
from transcost.inputs.networks.tables import NetworkTables

SOLVED_POSITION = IssueKind(
    "network_solved_position", "A tap changer or shunt is at the position that the SV profile gives, and not SSH's"
)

# Equipment that carries, draws or supplies power.
_CONVERTERS = "VsConverter|CsConverter"
_SOURCES = "SynchronousMachine|ExternalNetworkInjection|PowerElectronicsConnection"
_INJECTIONS = f"{_CONVERTERS}|{_SOURCES}|AsynchronousMachine|EnergySource|StaticVarCompensator"
_EQUIPMENT = (
    f"{_INJECTIONS}|ACLineSegment|SeriesCompensator|EquivalentBranch|PowerTransformer|EnergyConsumer|ConformLoad"
    "|NonConformLoad|StationSupply|EquivalentShunt|LinearShuntCompensator|NonlinearShuntCompensator"
)
_SWITCHES = "Switch|Breaker|Disconnector|LoadBreakSwitch|DisconnectingCircuitBreaker|Fuse|Jumper"
_TAP_CHANGERS = r"RatioTapChanger|PhaseTapChanger(?:Linear|Symmetrical|Asymmetrical|Tabular)"


def convert_cgmes(profiles: Profiles, base_mva: float) -> NetworkTables:
    _check_profiles(profiles)
    network = NetworkBuilder(base_mva)
    add_missing_boundary(profiles, network)
    _disconnect_what_is_out_of_service(profiles)
    _take_solved_positions(profiles, network)
    _reverse_sv_injections(profiles)
    grid = load_grid(profiles.zipped(), "case.zip")
    stand_ins = {
        id_: each for id_, each in _dropped(grid, profiles).items() if re.fullmatch(_INJECTIONS, each["class"])
    }
    if stand_ins:
        _rewrite_as_loads(profiles, stand_ins)
        grid = load_grid(profiles.zipped(), "case.zip")
    for id_, each in _dropped(grid, profiles).items():
        remedy = "Correct the element and its terminals"
        network.refuse(f"the {each['class']} {{ids}} could not be converted", remedy, id_)
    add_grid(network, grid, complete=lambda: _restore(stand_ins, network))
    _note_load_responses(profiles, network)
    return network.finish(base_mva)


def _check_profiles(profiles: Profiles) -> None:
    headers = [xml[:20_000].partition(b"FullModel>")[0] for xml in profiles.files.values()]
    for profile, mark in (("EQ", b"/Equipment|/CoreEquipment"), ("SSH", b"/SteadyStateHypothesis")):
        if not any(re.search(mark, xml[:20_000]) for xml in profiles.files.values()):
            raise InputError(Problem(f"this is not a whole CGMES case: it has no {profile} profile", GATHER_PROFILES))
    hypotheses = (header for header in headers if b"/SteadyStateHypothesis" in header)
    times = {time[:16].decode() for header in hypotheses for time in re.findall(rb"scenarioTime>([^<]+)<", header)}
    authorities = [
        re.findall(rb"modelingAuthoritySet>([^<]+)<", header)
        for header in headers
        if b"/SteadyStateHypothesis" in header
    ]
    if len(times) > 1 and any(authorities.count(each) > 1 for each in authorities):
        cause = f"there are SSH profiles of several hours: {', '.join(sorted(times)[:3])}"
        raise InputError(Problem(cause, "Leave out all but one case's profiles"))


def _disconnect_what_is_out_of_service(profiles: Profiles) -> None:
    if not profiles.has(rb"\.inService>\s*false"):
        return
    classes = f"Equipment|EquivalentInjection|{_EQUIPMENT}|{_SWITCHES}"
    idle = {id_ for id_, each in profiles.objects(classes).items() if each.get("inService") == "false"}
    statuses = profiles.objects("SvStatus").values()
    idle |= {each.get("ConductingEquipment", "") for each in statuses if each.get("inService") == "false"}
    terminals = [id_ for id_, each in profiles.objects("Terminal").items() if each.get("ConductingEquipment") in idle]
    profiles.set("Terminal", "connected", dict.fromkeys(terminals, "false"))
    profiles.set(_SWITCHES, "open", dict.fromkeys(idle, "true"))
    for power in "pq":  # one at a boundary point would still count
        profiles.set("EquivalentInjection", power, dict.fromkeys(idle, "0"))


def _take_solved_positions(profiles: Profiles, network: NetworkBuilder) -> None:
    for state, owner, solved, classes, attribute in (
        ("SvTapStep", "TapChanger", "position", _TAP_CHANGERS, "step"),
        ("SvShuntCompensatorSections", "ShuntCompensator", "sections", r"\w+inearShuntCompensator", "sections"),
    ):
        devices, moved = profiles.objects(classes), {}
        for each in profiles.objects(state).values():
            id_, position = each.get(owner, ""), known(each.get(solved))
            start = known(devices.get(id_, {}).get(attribute))
            if position is not None and start is not None and round(position) != round(start):
                moved[id_] = str(round(position))
                network.note(SOLVED_POSITION, "{ids} is at its solved position", id_)
        profiles.set(classes, attribute, moved)


def _reverse_sv_injections(profiles: Profiles) -> None:
    """The standard counts them into the node, and pypowsybl makes each a load."""
    injections = profiles.objects("SvInjection")
    for power in ("pInjection", "qInjection"):
        values = {id_: known(each.get(power)) for id_, each in injections.items()}
        profiles.set("SvInjection", power, {id_: repr(-value) for id_, value in values.items() if value})


def _spellings(id_: str) -> tuple[str, ...]:
    return id_, unquote(id_), unquote(id_.replace("+", " "))


def _dropped(grid: Any, profiles: Profiles) -> dict[str, Attributes]:
    """pypowsybl leaves out equipment that it cannot place, and only logs that."""
    converted = {id_.removeprefix("_") for id_ in (*grid.get_identifiables().index, *grid.get_aliases()["alias"])}
    equipment = profiles.objects(_EQUIPMENT)
    return {
        id_: each
        for id_, each in equipment.items()
        if "name" in each or len(each) == 1
        if converted.isdisjoint(_spellings(id_))
    }


def _rewrite_as_loads(profiles: Profiles, stand_ins: dict[str, Attributes]) -> None:
    """pypowsybl places a load whatever else it lacks. All these classes count power as a load does."""

    def change(id_: str, body: bytes) -> bytes:
        if id_ not in stand_ins:
            return body
        body = re.sub(rb"(?<=:)\w+\.(p|activePower)>", b"EnergyConsumer.p>", body)
        return re.sub(rb"(?<=:)\w+\.(q|reactivePower)>", b"EnergyConsumer.q>", body)

    profiles.edit(_INJECTIONS, change, dict.fromkeys(stand_ins, "EnergyConsumer"))
    controls = profiles.objects("RegulatingControl")
    for each in stand_ins.values():
        control = controls.get(each.get("RegulatingControl", ""), {})
        if each.get("controlEnabled") == control.get("enabled") == "true" and control["mode"].endswith(".voltage"):
            each["targetUpcc"] = control.get("targetValue", "")
        elif not each.get("qPccControl", "").endswith(".voltagePcc"):
            each.pop("targetUpcc", None)


def _restore(stand_ins: dict[str, Attributes], network: NetworkBuilder) -> list[str]:
    """Make each stand-in what it was."""
    for written_id, each in stand_ins.items():
        id_ = next((id_ for id_ in _spellings(written_id) if id_ in network.users), None)
        if id_ is None or each["class"] == "AsynchronousMachine":
            continue
        row, stored = network.users[id_], network.state.powers.pop(id_, None)
        v_pu = (known(each.get("targetUpcc")) or 0) / network.buses[row["bus_id"]]["kv"]
        held_pu = (v_pu if 0.8 < v_pu < 1.2 else network.stored_v_pu(row["bus_id"])) if v_pu else None
        if re.fullmatch(_CONVERTERS, each["class"]):
            # The converter that holds the DC voltage has no schedule, so only a solved power is its own.
            drawn_mva = complex(*stored or (row["p_mw"] or known(each.get("targetPpcc")) or 0, row["q_mvar"]))
            del network.users[id_]
            if row["in_service"]:
                add_converter(network, id_, row["bus_id"], -drawn_mva, held_pu, row["name"])
            continue
        row.update(
            kind="generator", p_mw=0.0 - row["p_mw"], q_mvar=0.0 if held_pu else 0.0 - row["q_mvar"], v_pu=held_pu
        )
        row.update(q_min_mvar=known(each.get("minQ")), q_max_mvar=known(each.get("maxQ")))
        row.update(capacity_mw=capacity(each.get("maxP")), priority=known(each.get("referencePriority")))
        if stored:
            network.state.powers[id_] = -stored[0], -stored[1]
    return list(stand_ins)


def _note_load_responses(profiles: Profiles, network: NetworkBuilder) -> None:
    def varies(response: Attributes) -> bool:
        exponents = ("pVoltageExponent", "qVoltageExponent")
        shares = (f"{power}Constant{part}" for power in "pq" for part in ("Current", "Impedance"))
        return any(
            known(response.get(name)) for name in (exponents if response.get("exponentModel") == "true" else shares)
        )

    varying = {id_ for id_, each in profiles.objects("LoadResponseCharacteristic").items() if varies(each)}
    for id_, load in profiles.objects("EnergyConsumer|ConformLoad|NonConformLoad").items() if varying else ():
        if load.get("LoadResponse") in varying:
            network.note(VOLTAGE_DEPENDENT_LOAD, "{ids} draws the power of its SSH profile at any voltage", id_)
