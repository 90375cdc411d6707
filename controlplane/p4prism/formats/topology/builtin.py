"""Topologies that need no file: those of the topohub package, and fat-trees."""

import re
from itertools import product
from pathlib import Path
from typing import Any

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_number
from p4prism.formats.topology.builder import TopologyBuilder
from p4prism.formats.topology.graphs.graph import Graph, GraphEdge, GraphNode
from p4prism.model.errors import InputError
from p4prism.model.topology import Topology

MAX_PODS = 32

_TOPOHUB_NAME = re.compile(r"(topohub:)?(topozoo|sndlib|backbone|gabriel|caida)(/[\w-]+){1,2}")
_FAT_TREE = "fattree:"
_SHORTEST_KILOMETRES = 0.001


def is_topohub(name: str) -> bool:
    """Whether a name such as `sndlib/geant` is meant, and not a file."""
    return _TOPOHUB_NAME.fullmatch(name) is not None and not Path(name).exists()


def is_fat_tree(name: str) -> bool:
    """Whether `fattree:K` is meant, and not a file."""
    return name.startswith(_FAT_TREE) and not Path(name).exists()


def topohub_graph(name: str) -> Any:
    """topohub's own record of a network, in node-link form."""
    import topohub

    try:
        return topohub.get(name.removeprefix("topohub:"))
    except KeyError:
        problem = "is neither a file nor in topohub; its names are like topozoo/Abilene"
        raise InputError(problem, name) from None


def read_topohub(name: str) -> Graph:
    """A network from topohub. Its weights are kilometres, and so are not the default metric."""
    record = topohub_graph(name)
    graph = Graph(name, weights_are_costs=False)
    for node in record["nodes"]:
        longitude, latitude = map(str, node["pos"])
        place = {"longitude": longitude, "latitude": latitude}
        graph.nodes.append(GraphNode(str(node["id"]), str(node.get("name") or ""), place))
    for edge in record["edges"]:
        length = {"weight": str(max(float(edge["dist"]), _SHORTEST_KILOMETRES))}
        graph.edges.append(GraphEdge(str(edge["source"]), str(edge["target"]), length))
    return graph


def fat_tree(name: str) -> Topology:
    """`fattree:K`: K pods, and one host on each edge switch."""
    with located(name, None):
        pods = parse_number(name.removeprefix(_FAT_TREE), "number of pods", MAX_PODS, lowest=2)
        if pods % 2:
            raise InputError("a fat-tree has an even number of pods")
    builder = TopologyBuilder(name)
    half = range(pods // 2)
    edge = [f"e{pod}_{index}" for pod, index in product(range(pods), half)]
    aggregation = [f"a{pod}_{plane}" for pod, plane in product(range(pods), half)]
    core = [f"c{plane}_{index}" for plane, index in product(half, half)]
    for switch in edge + aggregation + core:
        builder.add_switch(switch)
    for pod, plane, index in product(range(pods), half, half):
        builder.add_link(f"e{pod}_{index}", f"a{pod}_{plane}")
        builder.add_link(f"a{pod}_{plane}", f"c{plane}_{index}")
    builder.add_sliced_hosts(edge)
    return builder.build()
