"""Each paper's algorithm on a networkx graph, in terms of its own nodes.

Where `paths` are not given, they are one shortest path from each node to each other one.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import networkx as nx

from p4prism.algorithms import carry, colour, labels, migrate, steer
from p4prism.ternary.match import Match, Row

__all__ = ["colour_nodes", "label_edges", "place_entries", "separate_policies", "steer_flows"]

Node: TypeAlias = Hashable
NodePath: TypeAlias = Sequence[Node]
Graph: TypeAlias = "nx.Graph[Any]"


def colour_nodes(
    graph: Graph, paths: Iterable[NodePath] | None = None, slots: int = 1
) -> list[set[Node]]:
    """Palette: the nodes of each colour, such that every path meets every colour.

    A node holds at most `slots` colours. See `colour.best_colouring`.
    """
    nodes = list(graph)
    colouring = colour.best_colouring(_numbered(graph, paths), slots)
    return [{nodes[number] for number in switches} for switches in colouring]


def place_entries(
    graph: Graph, groups: Sequence[tuple[int, Iterable[NodePath]]]
) -> list[dict[frozenset[Node], int]]:
    """Carry: each group is a number of entries, and the paths that must all meet each of them.

    Gives, for each group, how many of its entries each set of nodes holds. Raises ValueError if
    they pass the `capacity` of some node.
    """
    nodes = list(graph)
    problem = [carry.Group(size, tuple(_numbered(graph, paths))) for size, paths in groups]
    if (placement := carry.place(problem, _capacities(graph))) is None:
        raise ValueError("no placement within the capacities was found")
    found: list[dict[frozenset[Node], int]] = [{} for _ in groups]
    for counts, shares in zip(found, placement, strict=True):
        for switches, entries in shares:
            holders = frozenset(nodes[number] for number in switches)
            counts[holders] = counts.get(holders, 0) + entries
    return found


def label_edges(
    graph: Graph, paths: Iterable[NodePath] | None = None, time_limit: float | None = None
) -> dict[tuple[Node, Node], str]:
    """Path encoding: prefix-free labels at each node, that make the longest path shortest.

    See `labels.best_lengths` for the search and its `time_limit`.
    """
    nodes = list(graph)
    arcs: dict[tuple[int, int], int] = {}
    routes = [
        [arcs.setdefault(hop, len(arcs)) for hop in pairwise(path)]
        for path in _numbered(graph, paths)
    ]
    problem = labels.LabelProblem([tail for tail, _ in arcs], routes)
    codes = labels.assign_codes(
        problem, labels.best_lengths(problem, time_limit=time_limit).lengths
    )
    return {(nodes[tail], nodes[head]): codes[arc] for (tail, head), arc in arcs.items()}


def steer_flows(
    graph: Graph, controller: Node, flows: Sequence[tuple[Node, float, Iterable[Node]]]
) -> list[tuple[Node, Node] | None]:
    """Trading routing: each flow is an ingress, a rate and its acceptable egresses.

    Gives the node on its way to the controller whose one entry deflects it, and its egress; or
    None where the nodes' `capacity` is better spent. The rate delivered is the greatest possible.
    """
    numbers = _numbers(graph)
    problem = []
    meanings = []  # of each flow's options
    for pattern, (ingress, rate, egresses) in enumerate(flows):
        way = nx.shortest_path(graph, ingress, controller)
        ends = list(egresses)
        deflections = sorted(
            (hop + int(nx.shortest_path_length(graph, node, end)), hop, egress)
            for hop, node in enumerate(way)
            for egress, end in enumerate(ends)
        )
        options = [
            steer.Option(1, entries=((numbers[way[hop]], egress),), length=length)
            for length, hop, egress in deflections
        ]
        problem.append(steer.Flow(pattern, rate, (steer.Option(0), *options)))
        meanings.append([None, *((way[hop], ends[egress]) for _, hop, egress in deflections)])
    found = steer.exact_selection(steer.SteeringProblem(problem, _capacities(graph)))
    return [meaning[choice] for meaning, choice in zip(meanings, found.choices, strict=True)]


def separate_policies(
    graph: Graph, policies: Sequence[tuple[Iterable[str], NodePath]]
) -> list[Node]:
    """CORA: each policy is some patterns, such as `01*0`, and the path that its traffic takes.

    Gives a node of its path for each, such that they overlap little and respect `capacity`.
    """
    movables = []
    for number, (patterns, path) in enumerate(policies):
        rows = [Row(Match.parse(pattern), frozenset({number})) for pattern in patterns]
        spots = [migrate.Location(switch, rows) for switch in _numbered(graph, [path])[0]]
        movables.append(migrate.MovablePolicy([[spots]], migrate.Choice(0, (0,))))
    found = migrate.best_migration(
        migrate.MigrationProblem(len(graph), movables, _capacities(graph))
    )
    return [
        path[choice.spots[0]] for (_, path), choice in zip(policies, found.choices, strict=True)
    ]


def _numbers(graph: Graph) -> Mapping[Node, int]:
    return {node: number for number, node in enumerate(graph)}


def _capacities(graph: Graph) -> dict[int, int]:
    limits = (graph.nodes[node].get("capacity") for node in graph)
    return {number: limit for number, limit in enumerate(limits) if limit is not None}


def _numbered(graph: Graph, paths: Iterable[NodePath] | None) -> list[tuple[int, ...]]:
    if paths is None:
        trees = (tree for _, tree in nx.all_pairs_shortest_path(graph))
        paths = (path for tree in trees for path in tree.values() if len(path) > 1)
    numbers = _numbers(graph)
    listed = [list(path) for path in paths]
    for path in listed:
        if not path or path[0] not in graph or not nx.is_path(graph, path):
            raise ValueError(f"{path} is not a path of the graph")
    return [tuple(numbers[node] for node in path) for path in listed]
