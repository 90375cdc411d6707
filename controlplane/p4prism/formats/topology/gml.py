"""Published maps that are plain text: GML, and Rocketfuel's weights."""

import html
import re
from urllib.parse import unquote_plus

from p4prism.formats.syntax.text import located, numbered_lines
from p4prism.formats.syntax.values import parse_weight, quoted
from p4prism.formats.syntax.xml_nodes import MAX_DEPTH, Element
from p4prism.formats.topology.graphml import GraphEdge, GraphNode, coordinates, from_graph
from p4prism.model.errors import InputError
from p4prism.model.topology import Topology

_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[][]|[^\s"\][]+')


def read_gml(text: str, file: str) -> Topology:
    root, nodes, edges, weighted = _parse_gml(text, file), [], [], False
    for element in (
        child for graph in root.children if graph.tag == "graph" for child in graph.children
    ):
        data = {child.tag: child.text for child in element.children}
        with located(file, element.line):
            if element.tag == "node":
                position = coordinates(data.get("longitude"), data.get("latitude"))
                nodes.append(
                    GraphNode(
                        element.required_text("id"), data.get("label", ""), position, element.line
                    )
                )
            elif element.tag == "edge":
                ends = element.required_text("source"), element.required_text("target")
                edges.append(GraphEdge(*ends, parse_weight(data.get("weight", "1")), element.line))
                weighted |= "weight" in data
    return from_graph(file, nodes, edges, weighted)


def _parse_gml(text: str, file: str) -> Element:
    opened, key, line, counted = [Element("", {}, 1)], None, 1, 0
    for token in _GML_TOKEN.finditer(text):
        word = token[0]
        line = line + text.count("\n", counted, token.start())
        counted = token.start()
        if word.startswith("#"):
            continue
        if key is None and word == "]" and len(opened) > 1:
            opened.pop()
        elif key is None and re.fullmatch(r"\w+", word):
            key = Element(word.lower(), {}, line)
            opened[-1].children.append(key)
        elif key is None or word == "]" or word.count('"') == 1:
            raise InputError(f"invalid GML at {quoted(word)}; export the file again", file, line)
        elif word == "[" and len(opened) > MAX_DEPTH:
            raise InputError(f"is past the limit of {MAX_DEPTH} levels", file, line)
        else:
            opened += [key] * (word == "[")
            key.pieces.append("" if word == "[" else html.unescape(word.strip('"')))
            key = None
    if key is not None or len(opened) > 1:
        raise InputError(
            "ends before this bracket is closed; export the file again", file, opened[-1].line
        )
    return opened[0]


def read_rocketfuel(text: str, file: str) -> Topology:
    """Each line gives one direction of a link: two routers and a weight."""
    nodes: dict[str, GraphNode] = {}
    edges: dict[frozenset[str], GraphEdge] = {}
    uneven = set()
    for number, line in numbered_lines(text):
        if not (words := line.split()) or words[0].startswith("#"):
            continue
        with located(file, number):
            if len(words) != 3:
                raise InputError("not a link; write two routers and a weight")
            edge = GraphEdge(words[0], words[1], parse_weight(words[2]), number)
        for name in words[:2]:
            nodes.setdefault(name, GraphNode(name, unquote_plus(name), None, number))
        if (earlier := edges.setdefault(ends := frozenset(words[:2]), edge)).weight != edge.weight:
            uneven.add(ends)
            edges[ends] = earlier._replace(weight=max(earlier.weight, edge.weight))
    notices = [f"{len(uneven)} links have two weights, and take the larger"] if uneven else []
    return from_graph(file, nodes.values(), edges.values(), weighted=True, notices=notices)
