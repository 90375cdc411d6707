"""GraphML, as the Topology Zoo, networkx, yEd, Cytoscape and Gephi write it."""

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.xml_nodes import Element, parse_xml
from p4prism.formats.topology.graphs.graph import Graph, GraphEdge, GraphNode, label_for
from p4prism.model.errors import InputError


def read_graphml(text: str, file: str) -> Graph:
    """A group is no switch, unless an edge ends at it; the nodes inside it are."""
    root = parse_xml(text, file)
    if next(root.all("graph"), None) is None:
        problem = "is XML, but neither GraphML nor SNDlib; export it as GraphML"
        raise InputError(problem, file, root.children[0].line)
    if hyperedge := next(root.all("hyperedge"), None):
        problem = "a hyperedge is no link; put a switch in its place"
        raise InputError(problem, file, hyperedge.line)
    keys = _Keys(root)
    graph = Graph(file, may_hold_free_text=True)
    for edge in root.all("edge"):
        with located(file, edge.line):
            source = edge.attribute("source")
            target = edge.attribute("target")
        graph.edges.append(GraphEdge(source, target, keys.attributes(edge), edge.line))
    linked = {end for edge in graph.edges for end in (edge.source, edge.target)}
    for node in root.all("node"):
        with located(file, node.line):
            key = node.attribute("id")
        attributes = keys.attributes(node)
        label = attributes.get("label") or _drawn_label(node) or label_for(key, attributes)
        if _is_group(node):
            if key not in linked:
                continue
            graph.notices.append(f"the group on line {node.line} has links, so it is a switch")
        graph.nodes.append(GraphNode(key, label, attributes, node.line))
    return graph


class _Keys:
    """The attributes that a file declares, and their defaults."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str | None, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        for key in root.all("key"):
            name = key.attributes.get("attr.name", key.attributes.get("id", "")).lower()
            self._names[key.attributes.get("id")] = name
            for tag, defaults in self._defaults.items():
                if key.attributes.get("for", "all") in (tag, "all"):
                    defaults[name] = key.first_text("default") or ""

    def attributes(self, element: Element) -> dict[str, str]:
        """Those of a node or an edge that have a value."""
        found = dict(self._defaults[element.tag])
        for data in element.children:
            if data.tag == "data" and (name := self._names.get(data.attributes.get("key"))):
                found[name] = data.text
        return {name: value for name, value in found.items() if value}


def _drawn_label(node: Element) -> str:
    """yEd keeps a node's text among its graphics."""
    own_data = (child for child in node.children if child.tag == "data")
    labels = (label.text for data in own_data for label in data.all("NodeLabel"))
    return next(filter(None, labels), "")


def _is_group(node: Element) -> bool:
    has_members = any(child.tag == "graph" for child in node.children)
    return has_members or "yfiles.foldertype" in node.attributes
