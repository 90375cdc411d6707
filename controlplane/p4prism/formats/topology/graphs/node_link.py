"""Node-link JSON, as networkx, D3 and NetJSON write it."""

from p4prism.formats.syntax.yaml_nodes import Node, parse_json
from p4prism.formats.topology.graphs.graph import Graph, GraphEdge, GraphNode, label_for


def read_node_link(text: str, file: str) -> Graph:
    """Edges are under `links` or `edges`. A node with no `id` goes by its position."""
    document = parse_json(text, file)
    root = document.open_fields("nodes")
    sections = [root[name] for name in ("links", "edges") if name in root]
    if len(sections) != 1:
        raise document.error("give the graph's edges in one list, named `links` or `edges`")
    graph = Graph(file, directed="directed" in root and root["directed"].flag())
    for position, node in enumerate(root["nodes"].items()):
        if not node.is_mapping:
            graph.nodes.append(GraphNode(_text(node), line=node.line))
            continue
        attributes = _attributes(node)
        key = attributes.get("id", str(position))
        graph.nodes.append(GraphNode(key, label_for(key, attributes), attributes, node.line))
    # Without ids, edges may go by the nodes' names as well as by their positions.
    keys = {node.label: node.key for node in graph.nodes if node.label}
    keys |= {node.key: node.key for node in graph.nodes}
    for edge in sections[0].items():
        ends = edge.open_fields("source", "target")
        source = _text(ends["source"])
        target = _text(ends["target"])
        attributes = _attributes(edge)
        if "cost" in attributes:
            attributes.setdefault("weight", attributes["cost"])
        graph.edges.append(
            GraphEdge(keys.get(source, source), keys.get(target, target), attributes, edge.line)
        )
    return graph


def _attributes(item: Node) -> dict[str, str]:
    return {name.lower(): _text(value) for name, value in item.open_fields().items()}


def _text(value: Node) -> str:
    """A list is joined by commas, since a node of networkx may be a tuple."""
    if value.is_mapping:
        return "{...}"  # refused by any attribute that is read
    return ",".join(map(_text, value.items())) if value.is_list else value.text()
