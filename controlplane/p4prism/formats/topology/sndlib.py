"""SNDlib's XML: a network, and demands between its nodes."""

from collections.abc import Iterator
from typing import NamedTuple

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_amount
from p4prism.formats.syntax.xml_nodes import parse_xml
from p4prism.formats.topology.graphml import GraphEdge, GraphNode, coordinates, from_graph
from p4prism.model.topology import Topology


class NodeDemand(NamedTuple):
    source: str
    target: str
    rate: float
    line: int = 0


def read_sndlib(text: str, file: str, link_capacities: bool = False) -> Topology:
    """A link's capacity is that of its installed module, or else of the first that it may add."""
    root, nodes, edges = parse_xml(text, file), [], []
    for node in root.all("node"):
        with located(file, node.line):
            position = coordinates(node.first_text("x"), node.first_text("y"))
            nodes.append(GraphNode(node.attribute("id"), "", position, node.line))
    for link in root.all("link"):
        with located(file, link.line):
            capacity = link.first_text("capacity") if link_capacities else None
            bandwidth = None if capacity is None else parse_amount(capacity, "capacity")
            ends = link.required_text("source"), link.required_text("target")
            edges.append(GraphEdge(*ends, 1.0, link.line, bandwidth))
    return from_graph(file, nodes, edges, weighted=False)


def sndlib_demands(text: str, file: str) -> Iterator[NodeDemand]:
    for demand in parse_xml(text, file).all("demand"):
        with located(file, demand.line):
            ends = demand.required_text("source"), demand.required_text("target")
            rate = parse_amount(demand.required_text("demandValue"), "rate")
        yield NodeDemand(*ends, rate, demand.line)
