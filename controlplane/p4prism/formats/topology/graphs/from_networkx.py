"""A networkx graph that a program passes in. networkx itself is not imported."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from p4prism.formats.topology.graphs.graph import Graph, GraphEdge, GraphNode

if TYPE_CHECKING:
    import networkx as nx

_NODE_ATTRIBUTES = ("capacity", "tcam_bits", "prefixes", "pos")
_EDGE_ATTRIBUTES = ("weight", "bandwidth", "capacity")


def from_networkx(source: "nx.Graph[Any]") -> Graph:
    """Each node is named by its text. Opposite arcs are one link."""
    graph = Graph(str(source.name or "graph"))
    for node, data in source.nodes(data=True):
        graph.nodes.append(GraphNode(str(node), "", _as_text(data, _NODE_ATTRIBUTES)))
    for a, b, data in source.to_undirected(as_view=True).edges(data=True):
        graph.edges.append(GraphEdge(str(a), str(b), _as_text(data, _EDGE_ATTRIBUTES)))
    return graph


def _as_text(data: Mapping[str, Any], names: Iterable[str]) -> dict[str, str]:
    attributes = {}
    for name in names:
        value = data.get(name)
        # An ipaddress network can be iterated too, so lists are known by having a length.
        if hasattr(value, "__len__") and not isinstance(value, str):
            attributes[name] = ",".join(map(str, data[name]))
        elif value is not None:
            attributes[name] = str(value)
    return attributes
