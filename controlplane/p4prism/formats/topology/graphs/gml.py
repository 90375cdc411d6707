"""GML, as the Topology Zoo, networkx and yEd write it. networkx refuses many of the Zoo's files."""

import html
import re

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import quoted
from p4prism.formats.syntax.xml_nodes import MAX_DEPTH, Element
from p4prism.formats.topology.graphs.graph import Graph, GraphEdge, GraphNode, label_for
from p4prism.model.errors import InputError

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[][]|[^\s"\][]+')
_LIST_MARK = "_networkx_list_start"


def read_gml(text: str, file: str) -> Graph:
    """One of yEd's groups is no switch, unless an edge ends at it."""
    graph = Graph(file, may_hold_free_text=True)
    graphs = (child for child in _parse(text, file).children if child.tag == "graph")
    for element in (child for section in graphs for child in section.children):
        attributes = _attributes(element)
        with located(file, element.line):
            if element.tag == "node":
                key = element.required_text("id")
                label = attributes.get("label") or label_for(key, attributes)
                graph.nodes.append(GraphNode(key, label, attributes, element.line))
            elif element.tag == "edge":
                source = element.required_text("source")
                target = element.required_text("target")
                graph.edges.append(GraphEdge(source, target, attributes, element.line))
    linked = {end for edge in graph.edges for end in (edge.source, edge.target)}
    graph.nodes = [
        node for node in graph.nodes if node.attributes.get("isgroup") != "1" or node.key in linked
    ]
    return graph


def _attributes(element: Element) -> dict[str, str]:
    """A list is written by repeating its key."""
    lists: dict[str, list[str]] = {}
    for child in element.children:
        if child.text != _LIST_MARK:
            lists.setdefault(child.tag, []).append(child.text)
    return {name: ",".join(values) for name, values in lists.items()}


def _parse(text: str, file: str) -> Element:
    """GML is keys, each with a value or a bracket of more keys, so XML's elements can hold it."""
    opened = [Element("", {}, 1)]
    key = None
    line = 1
    counted_to = 0
    for token in _TOKEN.finditer(text):
        word = token[0]
        line += text.count("\n", counted_to, token.start())
        counted_to = token.start()
        if word.startswith("#"):
            continue
        if key is None and word == "]" and len(opened) > 1:
            opened.pop()
        elif key is None and re.fullmatch(r"\w+", word):
            key = Element(word.lower(), {}, line)
            opened[-1].children.append(key)
        elif key is None or word == "]" or word.count('"') == 1:
            raise InputError(f"invalid GML at {quoted(word)}; export the file again", file, line)
        elif word == "[":
            if len(opened) > MAX_DEPTH:
                raise InputError(f"is past the limit of {MAX_DEPTH} levels", file, line)
            opened.append(key)
            key = None
        else:
            key.pieces.append(html.unescape(word.strip('"')))
            key = None
    if key is not None or len(opened) > 1:
        problem = "ends before this bracket is closed; export the file again"
        raise InputError(problem, file, opened[-1].line)
    return opened[0]
