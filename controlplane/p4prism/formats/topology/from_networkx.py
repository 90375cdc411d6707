"""A topology from a networkx graph."""

from typing import Any

import networkx as nx

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_amount, parse_number, parse_prefix, parse_weight
from p4prism.formats.topology.builder import MAX_CAPACITY, TopologyBuilder
from p4prism.formats.topology.graphml import coordinates
from p4prism.model.topology import Topology


def from_networkx(graph: "nx.Graph[Any]") -> Topology:
    """Nodes may have `capacity`, `pos` and `prefixes`; edges `weight` and `bandwidth`.

    A node with prefixes gets a host of its own name. Opposite arcs are one link.
    """
    builder = TopologyBuilder(str(graph.name or "graph"))
    with located(builder.file, None):
        for node, data in graph.nodes(data=True):
            capacity = data.get("capacity")
            x, y = [*data.get("pos", ()), None, None][:2]
            builder.add_switch(
                str(node),
                capacity=None
                if capacity is None
                else parse_number(str(capacity), "capacity", MAX_CAPACITY),
                position=coordinates(str(x), str(y)),
            )
        for a, b, data in graph.to_undirected(as_view=True).edges(data=True):
            if a != b:
                bandwidth = (
                    parse_amount(str(data["bandwidth"]), "bandwidth")
                    if "bandwidth" in data
                    else None
                )
                builder.add_link(
                    str(a), str(b), None, parse_weight(str(data.get("weight", 1))), bandwidth
                )
                builder.weighted |= "weight" in data
        owners = {
            node: data["prefixes"] for node, data in graph.nodes(data=True) if "prefixes" in data
        }
        for node, owned in owners.items():
            listed = owned if isinstance(owned, list | tuple | set) else [owned]
            builder.add_host(
                str(node), str(node), sorted(parse_prefix(str(prefix)) for prefix in listed)
            )
        if not owners:
            builder.add_default_hosts(largest_component_only=True)
    return builder.build()
