"""SNDlib's XML: a network, and demands between its nodes."""

from collections.abc import Iterator
from typing import NamedTuple

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_amount
from p4prism.formats.syntax.xml_nodes import parse_xml
from p4prism.formats.topology.graphs.graph import Graph, GraphEdge, GraphNode


class NodeDemand(NamedTuple):
    """Traffic from one node to another, by name."""

    source: str
    target: str
    rate: float
    line: int = 0


def read_sndlib(text: str, file: str) -> Graph:
    """A link's capacity is that of its installed module, or else of the first that it may add."""
    root = parse_xml(text, file)
    graph = Graph(file)
    for node in root.all("node"):
        place = {"longitude": node.first_text("x") or "", "latitude": node.first_text("y") or ""}
        with located(file, node.line):
            graph.nodes.append(GraphNode(node.attribute("id"), "", place, node.line))
    for link in root.all("link"):
        with located(file, link.line):
            source = link.required_text("source")
            target = link.required_text("target")
        capacity = {"capacity": link.first_text("capacity") or ""}
        graph.edges.append(GraphEdge(source, target, capacity, link.line))
    return graph


def sndlib_demands(text: str, file: str) -> Iterator[NodeDemand]:
    """The demands of a network's file, or of a file that holds nothing else."""
    for demand in parse_xml(text, file).all("demand"):
        with located(file, demand.line):
            source = demand.required_text("source")
            target = demand.required_text("target")
            rate = parse_amount(demand.required_text("demandValue"), "rate")
        yield NodeDemand(source, target, rate, demand.line)
