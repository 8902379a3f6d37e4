"""A zip of CGMES profiles as a study's tables."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from transcost.common import limits
from transcost.common.problems import InputError, Problem
from transcost.inputs.networks.builder import NetworkBuilder
from transcost.inputs.networks.from_powsybl import add_grid, load_grid
from transcost.inputs.networks.tables import NetworkTables

ZIP_PROFILES = "Put the EQ, SSH and TP profiles and the boundary set in one zip file"

# Equipment that carries, draws or supplies power.
_EQUIPMENT = re.compile(
    rb"<\w+:(ACLineSegment|SeriesCompensator|EquivalentBranch|PowerTransformer|EnergyConsumer|ConformLoad"
    rb"|NonConformLoad|StationSupply|EnergySource|SynchronousMachine|AsynchronousMachine|EquivalentShunt"
    rb"|ExternalNetworkInjection|PowerElectronicsConnection|LinearShuntCompensator|VsConverter|CsConverter"
    rb"""|NonlinearShuntCompensator|StaticVarCompensator)\s+rdf:ID=["']_?([^"']+)"""
)


def convert_cgmes(content: bytes, base_mva: float) -> NetworkTables:
    profiles = dict(_profiles(content, [limits.NETWORK_BYTES]))
    for profile, mark in (("EQ", b"/Equipment|/CoreEquipment"), ("SSH", b"/SteadyStateHypothesis")):
        if not any(re.search(mark, xml[:20_000]) for xml in profiles.values()):
            raise InputError(Problem(f"the zip file has no CGMES {profile} profile", ZIP_PROFILES))
    flat = io.BytesIO()
    with zipfile.ZipFile(flat, "w") as archive:
        for name, xml in profiles.items():
            archive.writestr(name, xml)
    grid = load_grid(flat.getvalue(), "case.zip")
    network = NetworkBuilder(base_mva)
    _refuse_dropped(network, grid, profiles)
    add_grid(network, grid)
    return network.finish(base_mva)


def _profiles(content: bytes, bytes_left: list[int], depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """Each XML file, also from folders and from the zip that each profile often comes in."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for entry in archive.infolist():
            name = entry.filename.replace("/", "_")
            if "__MACOSX" in name or not name.lower().endswith((".xml", ".zip")):
                continue
            bytes_left[0] -= entry.file_size
            if bytes_left[0] < 0:
                cause = f"the zip file unpacks to more than {limits.NETWORK_BYTES // limits.MEGABYTE:,} MB"
                raise InputError(Problem(cause, "Leave out all but one case's profiles"))
            if name.lower().endswith(".xml"):
                yield f"{name[:-4]}.xml", archive.read(entry)
            elif depth == 0:
                inner = _profiles(archive.read(entry), bytes_left, depth + 1)
                yield from ((f"{name[:-4]}_{inner_name}", xml) for inner_name, xml in inner)


def _refuse_dropped(network: NetworkBuilder, grid: Any, profiles: dict[str, bytes]) -> None:
    """pypowsybl leaves out equipment that it cannot place, and only logs that."""
    converted = {id_.removeprefix("_") for id_ in (*grid.get_identifiables().index, *grid.get_aliases()["alias"])}
    for xml in profiles.values():
        for kind, written_id in _EQUIPMENT.findall(xml):
            id_ = written_id.decode(errors="replace")
            if converted.isdisjoint((id_, unquote(id_), unquote(id_.replace("+", " ")))):
                remedy = "Add the boundary set if it is missing, or correct the element and its terminals"
                network.refuse(f"the {kind.decode()} {{ids}} could not be converted", remedy, id_)
