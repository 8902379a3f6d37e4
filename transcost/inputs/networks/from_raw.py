"""A PSS/E RAW case as a study's tables.

pypowsybl converts the equipment. It passes over some records without a word, so those are first
refused or rewritten as records that it does read.
"""

from collections.abc import Iterator

from transcost.common.data_issues import IssueKind
from transcost.common.problems import Problem, refuse, some
from transcost.inputs.networks.builder import NetworkBuilder, label, positive
from transcost.inputs.networks.from_powsybl import CONTROLS_FIXED, add_grid, load_grid
from transcost.inputs.networks.raw_sections import Line, RawCase, parse_raw
from transcost.inputs.networks.raw_vsc_lines import settle_vsc_line
from transcost.inputs.networks.tables import NetworkTables

GENERATOR_AT_LOAD_BUS = IssueKind(
    "network_generator_at_load_bus",
    "A running generator is at a bus of type 1; it injects its fixed MW and Mvar and holds no voltage",
)

_SWING, _ISOLATED = 3, 4
_CONVERTED = (*("bus", "load", "fixed shunt", "generator", "branch", "transformer", "two-terminal dc", "vsc dc"),)
# Sections whose records start with bus numbers, and how many.
_BUS_FIELDS = {
    **dict.fromkeys(("load", "fixed shunt", "generator", "switched shunt"), 1),
    "branch": 2,
    "switching device": 2,
    "transformer": 3,
}
# Fields that must be numbers. pypowsybl would not say on which line one is not.
_NUMBERS = {
    "load": range(2, 11),
    "fixed shunt": range(2, 5),
    "generator": range(2, 18),
    "branch": range(3, 6),
}


def convert_raw(text: str, base_mva: float) -> NetworkTables:
    case = parse_raw(text)
    refuse(list(_broken(case))[:20])
    refuse(_unmodelled(case))
    network = NetworkBuilder(base_mva)
    buses = {line.bus(0): line for line in case.firsts("bus")}
    if not buses:
        return network.finish(base_mva)
    _note_simplifications(case, buses, network)
    _rewrite(case, buses)
    vsc_lines = {record[0].text(0): settle_vsc_line(record) for record in case.sections["vsc dc"]}
    swing_angles = {id_: line.number(8) for id_, line in buses.items() if line.number(3, 1) == _SWING}
    grid = load_grid(case.text().encode(), "case.raw")
    add_grid(network, grid, _plain_id, swing_angles)
    refuse(_dropped(case, network))
    for name, columns in vsc_lines.items():
        network.branches[_plain_id(f"VscDcTransmissionLine-{name}")].update(columns)

    zone_field = 4 if len({line.number(4, 1) for line in buses.values()}) > 1 else 5
    for id_, line in buses.items():
        network.buses[id_].update(kv=positive(line.number(2)), zone=label(line.number(zone_field, 1)))
    # Star points take the place of their first winding's bus, since the file gives them none.
    for id_, bus in network.buses.items():
        if id_ not in buses:
            beside = network.buses[id_.split("-")[1]]
            bus.update(kv=beside["kv"], zone=beside["zone"])
    return network.finish(base_mva)


def _plain_id(powsybl_id: str) -> str:
    """A bus's id is its number, and circuit ids lose their padding."""
    id_ = "".join(powsybl_id.split())
    return id_[1:] if id_[0] == "B" and id_[1:].isdecimal() else id_


def _name(section: str, line: Line) -> str:
    count = _BUS_FIELDS[section]
    buses = [line.bus(at) for at in range(count) if line.number(at)]
    return f"{section} {'-'.join(buses)} '{line.text(count) or 1}'"


def _broken(case: RawCase) -> Iterator[Problem]:
    """pypowsybl drops a record whose bus is missing, and renames one that repeats."""
    buses: set[str] = set()
    for line in case.firsts("bus"):
        if line.bus(0) in buses:
            yield Problem(f"bus {line.bus(0)} is listed twice", "Give it its own number", row=line.row)
        buses.add(line.bus(0))
    for section, positions in _NUMBERS.items():
        for line in case.firsts(section):
            for position in positions:
                line.number(position)
    for _, _, *windings in case.sections["transformer"]:
        for winding in windings:
            if winding.number(0, 1) <= 0:
                yield Problem("the winding's ratio WINDV is not above 0", "Correct it", row=winding.row)
    for first, *converters in (*case.sections["two-terminal dc"], *case.sections["vsc dc"]):
        for line in (line for line in converters if line.bus(0) not in buses):
            cause = f"the DC line {first.text(0)} is at bus {line.bus(0)}, which is not in the bus data"
            yield Problem(cause, "Add the bus or correct its number", row=line.row)
    seen = set()
    for section, count in _BUS_FIELDS.items():
        for line in case.firsts(section):
            ends = [line.bus(at) for at in range(count) if at < 2 or line.number(at)]
            if missing := [bus for bus in ends if bus not in buses]:
                cause = f"the {_name(section, line)} is at bus {missing[0]}, which is not in the bus data"
                yield Problem(cause, "Add the bus or correct its number", row=line.row)
            elif len(set(ends)) < len(ends):
                yield Problem(f"the {_name(section, line)} joins a bus to itself", "Correct it", row=line.row)
            key = (section, frozenset(ends), line.text(count) or "1")
            if key in seen and section != "switched shunt":
                yield Problem(f"the {_name(section, line)} is listed twice", "Give it its own id", row=line.row)
            seen.add(key)


def _dropped(case: RawCase, network: NetworkBuilder) -> Iterator[Problem]:
    """A last guard, for any record that pypowsybl leaves out for a reason not foreseen here."""
    counts = {name: len(records) for name, records in case.sections.items()}
    windings = sum(3 if line.number(2) else 1 for line in case.firsts("transformer"))
    links = counts["branch"] + windings + counts["two-terminal dc"] + counts["vsc dc"]
    for what, expected, found in (
        ("loads and generators", counts["load"] + counts["generator"], len(network.users)),
        ("branches, windings and DC lines", links, len(network.branches)),
    ):
        if found != expected:
            cause = f"pypowsybl converts only {found:,} of the file's {expected:,} {what}"
            yield Problem(cause, "Save the case again from PSS/E")


def _unmodelled(case: RawCase) -> Iterator[Problem]:
    def found(what: str, remedy: str, lines: list[Line], section: str | None = None) -> list[Problem]:
        names = some(_name(section, line) if section else line.text(0) for line in lines)
        return [Problem(f"{what} cannot be modelled: {names}", remedy, row=lines[0].row)] if lines else []

    loads = [line for line in case.firsts("load") if line.number(2, 1)]
    yield from found(
        "a load that depends on voltage",
        "Move IP, IQ, YP and YQ into PL and QL, since a meter gives the power drawn",
        [line for line in loads if any(line.number(at) for at in range(7, 11))],
        "load",
    )
    yield from found(
        "generation inside a load",
        "Make it a generator, or subtract it from PL and QL",
        [line for line in loads if line.number(16) and (line.number(14) or line.number(15))],
        "load",
    )
    yield from found(
        "an impedance correction table",
        "Put the corrected impedance in the transformer's record and set its TAB to 0",
        [
            first
            for first, _, *windings in case.sections["transformer"]
            if first.number(11, 1) and any(winding.number(case.at(13, 23)) for winding in windings)
        ],
        "transformer",
    )
    yield from found(
        "a DC line scheduled at its inverter",
        "Give SETVL as the rectifier's power",
        [line for line in case.firsts("two-terminal dc") if line.number(1) and line.number(3) < 0],
    )
    for section, status, what, stand_in in (
        ("facts", (3, 1), "a FACTS device", "a generator of 0 MW, a shunt or a branch"),
        ("multi-terminal dc", (4, 0), "a multi-terminal DC line", "two-terminal lines"),
        ("induction machine", (2, 1), "an induction machine", "a load or a generator at its bus"),
    ):
        lines = [line for line in case.firsts(section) if line.number(*status)]
        yield from found(what, f"Replace it with {stand_in}, or take it out of service", lines)
    yield from found(
        "a substation with open switches",
        "Save the case as buses and branches, as version 33 does",
        [
            first
            for first, *switches in case.sections.get("substation", ())
            if any(not line.number(5, 1) for line in switches)
        ],
    )


def _note_simplifications(case: RawCase, buses: dict[str, Line], network: NetworkBuilder) -> None:
    for line in case.firsts("switched shunt"):
        if line.number(case.at(1, 2), 1) and line.number(case.at(3, 4), 1):
            network.note(CONTROLS_FIXED, "The switched shunt at bus {ids} stays at its BINIT", line.bus(0))
    for line in case.firsts("generator"):
        if buses[line.bus(0)].number(3, 1) == 1 and line.number(case.at(14, 15), 1):
            network.note(GENERATOR_AT_LOAD_BUS, "Bus {ids} has type 1 and a running generator", line.bus(0))


def _rewrite(case: RawCase, buses: dict[str, Line]) -> None:
    """Leave only records that pypowsybl converts as PSS/E means them."""
    sections = case.sections
    # pypowsybl would round BINIT to a step.
    for count, line in enumerate(case.firsts("switched shunt")):
        status, mvar = line.number(case.at(3, 4), 1), line.number(case.at(9, 11))
        sections["fixed shunt"].append([Line([line.bus(0), f"'~{count}'", f"{status:.0f}", "0", str(mvar)], line.row)])
    for line in case.firsts("switching device"):
        ratings = [str(line.number(at)) for at in range(4, 16)]
        start = [
            line.bus(0),
            line.bus(1),
            f"'S{line.text(2) or 1}'",
            "0",
            str(line.number(3, 1e-4)),
            "0",
            "''",
        ]
        closed = "1" if line.number(16, 1) else "0"
        sections["branch"].append([Line([*start, *ratings, "0", "0", "0", "0", closed], line.row)])
    for name, records in sections.items():
        if name not in _CONVERTED:
            records.clear()

    # A swing bus holds its voltage even if its units have no reactive range.
    for line in case.firsts("generator"):
        if buses[line.bus(0)].number(3, 1) == _SWING and line.number(4, 9999) == line.number(5, -9999):
            line.set(4, "9999")
            line.set(5, "-9999")

    isolated = {id_ for id_, line in buses.items() if line.number(3, 1) == _ISOLATED}
    statuses = {
        "load": 2,
        "fixed shunt": 2,
        "generator": case.at(14, 15),
        "branch": case.at(13, 23),
        "transformer": 11,
    }
    for section, status_field in statuses.items():
        for line in case.firsts(section):
            ends = [line.bus(at) for at in range(_BUS_FIELDS[section])]
            line.fields[: len(ends)] = ends
            # Status 2, 3 or 4 takes one winding of three out, and its bus may well be isolated.
            idle_end = {2: 1, 3: 2, 4: 0}.get(int(line.number(status_field, 1)))
            if any(bus in isolated for at, bus in enumerate(ends) if at != idle_end):
                line.set(status_field, "0")
