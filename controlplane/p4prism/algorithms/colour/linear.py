"""The cases that a search of the graph colours, in time linear in the paths' length."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import networkx as nx

from p4prism.algorithms.colour.problem import Colouring
from p4prism.algorithms.path_sets import SwitchPath


def linear_colouring(paths: Sequence[SwitchPath]) -> Colouring | None:
    """One colour a switch where a special case applies, and otherwise None.

    With s links on the shortest path: s + 1 colours for shortest paths from one source or to one
    sink (Theorem 5); ceil(s / 2) + 1 where the paths form a forest (Theorem 6); and where every
    path has two switches, two colours if they form a bipartite graph and else one.
    """
    if not paths or any(not path or len(set(path)) < len(path) for path in paths):
        return None
    fewest = min(map(len, paths))
    for step in (1, -1):
        positions: dict[int, int] = {}
        if all(
            positions.setdefault(switch, position) == position
            for path in paths
            for position, switch in enumerate(path[::step])
        ):
            return _by_depth({s: at for s, at in positions.items() if at < fewest}, fewest)
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(path[0] for path in paths)
    graph.add_edges_from({step for path in paths for step in pairwise(path)})
    if nx.is_forest(graph):
        depths: dict[int, int] = {}
        for tree in nx.connected_components(graph):
            depths |= nx.single_source_shortest_path_length(graph, min(tree))
        return _by_depth(depths, fewest // 2 + 1)
    if all(len(path) == 2 for path in paths):
        return (
            _by_depth(nx.bipartite.color(graph), 2)
            if nx.is_bipartite(graph)
            else [frozenset(graph)]
        )
    return None


def _by_depth(depths: Mapping[int, int], colours: int) -> Colouring:
    return [
        frozenset(switch for switch, depth in depths.items() if depth % colours == colour)
        for colour in range(colours)
    ]
