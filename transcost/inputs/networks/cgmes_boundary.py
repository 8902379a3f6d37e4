"""Stands in for a missing boundary set. Without its nodes, pypowsybl would drop the exchange at the border."""

import re
from statistics import median
from xml.sax.saxutils import quoteattr

from transcost.common.data_issues import IssueKind
from transcost.inputs.networks.builder import NetworkBuilder, positive
from transcost.inputs.networks.cgmes_profiles import GATHER_PROFILES, Profiles, plain_id

NO_BOUNDARY_SET = IssueKind(
    "network_no_boundary_set", "The CGMES case lacks its boundary set, whose nodes and voltages were inferred"
)

_USUAL_KV = (0.4, 6, 10, 15, 20, 30, 45, 63, 90, 110, 132, 150, 220, 275, 330, 380, 500, 750)
_PROFILES = {
    False: ("http://entsoe.eu/CIM/EquipmentBoundary/3/1", "http://entsoe.eu/CIM/TopologyBoundary/3/1"),
    True: ("http://iec.ch/TC57/ns/CIM/EquipmentBoundary-EU/3.0", "http://iec.ch/TC57/ns/CIM/EquipmentBoundary-EU/3.0"),
}


def add_missing_boundary(profiles: Profiles, network: NetworkBuilder) -> None:
    nodes = _undefined(profiles, "TopologicalNode", "Terminal")
    points = _undefined(profiles, "ConnectivityNode", "Terminal")
    voltages = _undefined(profiles, "BaseVoltage", "VoltageLevel")
    if not (nodes or points or voltages):
        return
    equipment, topology = [], []
    for id_, kv in _inferred_kv(profiles, voltages, network).items():
        equipment.append(
            _object(
                "BaseVoltage", voltages[id_], f"<cim:BaseVoltage.nominalVoltage>{kv}</cim:BaseVoltage.nominalVoltage>"
            )
        )
        network.note(NO_BOUNDARY_SET, f"The nominal voltage {{ids}} is taken as {kv} kV, which changes no flow", id_)
    equipment.append(_object("Line", "_boundary", ""))
    terminals = profiles.objects("Terminal")
    node_of_point = {each.get("ConnectivityNode"): each.get("TopologicalNode") for each in terminals.values()}
    for id_, written in points.items():
        equipment.append(
            _object("ConnectivityNode", written, _link("ConnectivityNode.ConnectivityNodeContainer", "_boundary"))
        )
        if (node := node_of_point[id_]) in nodes:
            link = _link("ConnectivityNode.TopologicalNode", nodes[node])
            topology.append(f"<cim:ConnectivityNode rdf:about={quoteattr('#' + written)}>{link}</cim:ConnectivityNode>")
    for written in nodes.values():
        topology.append(
            _object("TopologicalNode", written, _link("TopologicalNode.ConnectivityNodeContainer", "_boundary"))
        )
    for id_ in nodes or points:
        network.note(NO_BOUNDARY_SET, "The case lacks the node {ids}, which is taken as a boundary point", id_)

    opening = next(found[0] for xml in profiles.files.values() if (found := re.search(rb"<rdf:RDF[^>]*>", xml)))
    for name, uri, objects in zip(("EQ", "TP"), _PROFILES[b"CIM100" in opening], (equipment, topology), strict=True):
        model = (
            f'<md:FullModel rdf:about="urn:uuid:inferred-{name}-BD"><md:Model.profile>{uri}</md:Model.profile>'
            "<md:Model.modelingAuthoritySet>urn:boundary</md:Model.modelingAuthoritySet></md:FullModel>"
        )
        profiles.files[f"inferred_{name}_BD.xml"] = opening + "\n".join([model, *objects, "</rdf:RDF>"]).encode()


def _undefined(profiles: Profiles, kind: str, referrer: str) -> dict[str, str]:
    """The objects that are referred to and nowhere defined: each id as it is written, by its plain form."""
    used = re.compile(rf"""<\w+:{referrer}\.{kind}\s+rdf:resource=["']#?([^"']+)""".encode())
    defined = re.compile(rf"""<\w+:{kind}\s+rdf:(?:ID=["']|about=["'](?=urn))([^"']+)""".encode())
    known = {plain_id(id_) for xml in profiles.files.values() for id_ in defined.findall(xml)}
    written = {plain_id(id_): id_.decode() for xml in profiles.files.values() for id_ in used.findall(xml)}
    return {id_: text for id_, text in written.items() if id_ not in known}


def _inferred_kv(profiles: Profiles, voltages: dict[str, str], network: NetworkBuilder) -> dict[str, float]:
    """The usual voltage nearest to those that are stored or rated at that level."""
    seen: dict[str, list[str | None]] = {id_: [] for id_ in voltages}
    if voltages:
        nodes = profiles.objects("TopologicalNode")
        for state in profiles.objects("SvVoltage").values():
            seen.get(nodes.get(state.get("TopologicalNode", ""), {}).get("BaseVoltage", ""), []).append(state.get("v"))
        for each in profiles.objects("PowerTransformerEnd|VoltageLevel").values():
            seen.get(each.get("BaseVoltage", ""), []).append(each.get("ratedU") or each.get("highVoltageLimit"))
    inferred = {}
    for id_, texts in seen.items():
        if values := [kv for kv in map(positive, texts) if kv]:
            inferred[id_] = min((abs(kv / median(values) - 0.97), kv) for kv in _USUAL_KV)[1]
        else:
            network.refuse("the case lacks the base voltage {ids}, which is in its boundary set", GATHER_PROFILES, id_)
    network.stop_if_refused()
    return inferred


def _object(kind: str, id_: str, body: str) -> str:
    name = "<cim:IdentifiedObject.name>boundary</cim:IdentifiedObject.name>"
    place = "about" if id_.startswith("urn:") else "ID"
    return f"<cim:{kind} rdf:{place}={quoteattr(id_)}>{name}{body}</cim:{kind}>"


def _link(attribute: str, id_: str) -> str:
    return f"<cim:{attribute} rdf:resource={quoteattr(id_ if id_.startswith('urn:') else '#' + id_)}/>"
