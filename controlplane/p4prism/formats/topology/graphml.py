"""Topologies that are only a graph: GraphML files, topohub names and generators."""

import math
import re
from collections.abc import Iterable
from itertools import count, product
from typing import Any, NamedTuple

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_number, parse_weight, quoted
from p4prism.formats.syntax.xml_nodes import parse_xml
from p4prism.formats.topology.builder import TopologyBuilder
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
    bandwidth: float | None = None


def from_graph(
    file: str,
    nodes: Iterable[GraphNode],
    edges: Iterable[GraphEdge],
    weighted: bool,
    notices: Iterable[str] = (),
) -> Topology:
    builder = TopologyBuilder(file)
    builder.weighted = weighted
    for notice in notices:
        builder.notice(notice)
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
            builder.add_link(
                names[edge.a], names[edge.b], weight=edge.weight, bandwidth=edge.bandwidth
            )
    if loops:
        builder.notice(f"{loops} links from a switch to itself are left out")
    builder.add_default_hosts(largest_component_only=True)
    return builder.build()


def read_graphml(text: str, file: str) -> Topology:
    root = parse_xml(text, file)
    keys = {
        key.attributes.get("id"): key.attributes.get("attr.name", "").lower()
        for key in root.all("key")
    }
    nodes, edges, weighted = [], [], False
    for element in (*root.all("node"), *root.all("edge"), *root.all("hyperedge")):
        data = {keys.get(item.attributes.get("key")): item.text for item in element.children}
        with located(file, element.line):
            if element.tag == "node":
                position = coordinates(data.get("longitude"), data.get("latitude"))
                nodes.append(
                    GraphNode(
                        element.attribute("id"), data.get("label", ""), position, element.line
                    )
                )
            else:
                ends = element.attribute("source"), element.attribute("target")
                edges.append(GraphEdge(*ends, parse_weight(data.get("weight", "1")), element.line))
                weighted |= "weight" in data
    return from_graph(file, nodes, edges, weighted)


def coordinates(longitude: str | None, latitude: str | None) -> tuple[float, float] | None:
    """They only serve drawing, so bad ones are no error."""
    try:
        position = float(longitude or ""), float(latitude or "")
    except ValueError:
        return None
    return position if math.isfinite(sum(position)) else None


def topohub_graph(name: str) -> Any:
    import topohub

    try:
        return topohub.get(name.removeprefix("topohub:"))
    except KeyError:
        problem = "is neither a file nor in topohub; its names are like topozoo/Abilene"
        raise InputError(problem, name) from None


def read_topohub(name: str) -> Topology:
    """A network from the topohub package. Link weights are lengths in kilometres."""
    graph = topohub_graph(name)
    nodes = (
        GraphNode(str(node["id"]), str(node.get("name") or ""), (node["pos"][0], node["pos"][1]))
        for node in graph["nodes"]
    )
    edges = (
        GraphEdge(str(edge["source"]), str(edge["target"]), max(float(edge["dist"]), 0.001))
        for edge in graph["edges"]
    )
    return from_graph(name, nodes, edges, weighted=False)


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
