"""Topologies that are only a graph: GraphML files, topohub names and generators."""

import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count, product
from typing import NamedTuple
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from p4prism.formats.text import located
from p4prism.formats.topology_builder import TopologyBuilder
from p4prism.formats.values import parse_number, parse_weight, quoted
from p4prism.model.errors import InputError
from p4prism.model.topology import Topology

TOPOHUB_NAME = re.compile(r"(topohub:)?(topozoo|sndlib|backbone|gabriel|caida)(/[\w-]+){1,2}")
FAT_TREE_NAME = re.compile(r"fattree:(.*)")


class GraphNode(NamedTuple):
    key: str
    label: str
    position: tuple[float, float] | None
    line: int | None = None


class GraphEdge(NamedTuple):
    a: str
    b: str
    weight: float
    line: int | None = None


def _from_graph(
    file: str, nodes: Iterable[GraphNode], edges: Iterable[GraphEdge], weighted: bool
) -> Topology:
    builder = TopologyBuilder(file)
    builder.weighted = weighted
    names: dict[str, str] = {}
    taken: set[str] = set()
    for node in nodes:
        if node.key in names:
            raise InputError(f"node id {quoted(node.key)} is used twice", file, node.line)
        name = label = " ".join(node.label.split()) or node.key
        numbers = count(2)
        while name in taken:  # published maps repeat labels such as "None"
            name = f"{label} ({next(numbers)})"
        taken.add(name)
        names[node.key] = name
        with located(file, node.line):
            builder.add_switch(name, position=node.position, line=node.line)
    loops = 0
    for edge in edges:
        for end in {edge.a, edge.b} - names.keys():
            raise InputError(f"link to unknown node {quoted(end)}; declare it", file, edge.line)
        if edge.a == edge.b:
            loops += 1
        else:
            builder.add_link(names[edge.a], names[edge.b], weight=edge.weight)
    if loops:
        builder.notice(f"{loops} links from a switch to itself are left out")
    builder.add_default_hosts(largest_component_only=True)
    return builder.build()


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    data: dict[str, str] = field(default_factory=dict)


class _GraphMLHandler(ContentHandler):
    """Collects nodes and edges with their lines, which networkx's reader does not keep."""

    def __init__(self) -> None:
        super().__init__()
        self.elements: list[_Element] = []
        self._key_names: dict[str, str] = {}
        self._open: _Element | None = None
        self._text: list[str] = []
        self._data_key = ""

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2]
        if tag == "key":
            self._key_names[attrs.get("id", "")] = attrs.get("attr.name", "").lower()
        elif tag == "data":
            self._data_key, self._text = self._key_names.get(attrs.get("key", ""), ""), []
        elif tag in ("node", "edge", "hyperedge"):
            line = self._locator.getLineNumber()  # type: ignore[attr-defined]
            self._open = _Element(tag, dict(attrs.items()), line)
            self.elements.append(self._open)

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag = name.rpartition(":")[2]
        if tag == "data" and self._open is not None:
            self._open.data[self._data_key] = "".join(self._text).strip()
        elif tag in ("node", "edge"):
            self._open = None


def read_graphml(text: str, file: str) -> Topology:
    handler, parser = _GraphMLHandler(), make_parser()
    parser.setContentHandler(handler)
    try:
        # The text is decoded already, so its declared encoding no longer holds.
        parser.parse(io.StringIO(re.sub(r"^(\s*)<\?xml[^>\n]*\?>", r"\1", text)))
    except SAXParseException as error:
        problem = f"invalid XML ({error.getMessage()}); export the file again"
        raise InputError(problem, file, error.getLineNumber()) from None
    except (DefusedXmlException, LookupError, ValueError):
        raise InputError("declares XML entities or a bad encoding; remove that", file) from None
    nodes, edges = [], []
    for element in handler.elements:
        with located(file, element.line):
            if element.tag == "node":
                nodes.append(_graphml_node(element))
            else:
                edges.append(_graphml_edge(element))
    weighted = any("weight" in item.data for item in handler.elements if item.tag == "edge")
    return _from_graph(file, nodes, edges, weighted)


def _graphml_node(element: _Element) -> GraphNode:
    if "id" not in element.attributes:
        raise InputError("this node has no id; add one")
    position = None
    try:
        longitude, latitude = float(element.data["longitude"]), float(element.data["latitude"])
        if math.isfinite(longitude + latitude):
            position = (longitude, latitude)
    except (KeyError, ValueError):
        pass  # coordinates only serve drawing
    return GraphNode(
        element.attributes["id"], element.data.get("label", ""), position, element.line
    )


def _graphml_edge(element: _Element) -> GraphEdge:
    if not {"source", "target"} <= element.attributes.keys():
        raise InputError("an edge needs a source and a target; add them")
    weight = parse_weight(element.data.get("weight", "1"))
    return GraphEdge(
        element.attributes["source"], element.attributes["target"], weight, element.line
    )


def read_topohub(name: str) -> Topology:
    """A network from the topohub package. Link weights are lengths in kilometres."""
    import topohub

    try:
        graph = topohub.get(name.removeprefix("topohub:"))
    except KeyError:
        problem = "is neither a file nor in topohub; its names are like topozoo/Abilene"
        raise InputError(problem, name) from None
    nodes = (
        GraphNode(str(node["id"]), str(node.get("name") or ""), (node["pos"][0], node["pos"][1]))
        for node in graph["nodes"]
    )
    edges = (
        GraphEdge(str(edge["source"]), str(edge["target"]), max(float(edge["dist"]), 0.001))
        for edge in graph["edges"]
    )
    return _from_graph(name, nodes, edges, weighted=False)


def fat_tree(name: str) -> Topology:
    """`fattree:K`: K pods, and one host on each edge switch."""
    with located(name, None):
        pods = parse_number(name.partition(":")[2], "number of pods", 32, lowest=2)
        if pods % 2:
            raise InputError("a fat-tree has an even number of pods")
    builder, half = TopologyBuilder(name), range(pods // 2)
    edges = [f"e{pod}_{index}" for pod, index in product(range(pods), half)]
    for switch in edges + [f"a{pod}_{index}" for pod, index in product(range(pods), half)]:
        builder.add_switch(switch)
    for plane, index in product(half, half):
        builder.add_switch(f"c{plane}_{index}")
    for pod, plane, index in product(range(pods), half, half):
        builder.add_link(f"e{pod}_{index}", f"a{pod}_{plane}")
        builder.add_link(f"a{pod}_{plane}", f"c{plane}_{index}")
    builder.add_sliced_hosts(edges)
    return builder.build()
