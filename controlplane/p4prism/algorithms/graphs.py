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
    """Palette: the nodes of each colour, such that every path meets every colour."""
    nodes = list(graph)
    colouring = colour.best_colouring(_numbered(graph, paths), slots)
    return [{nodes[at] for at in held} for held in colouring]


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
            held = frozenset(nodes[at] for at in switches)
            counts[held] = counts.get(held, 0) + entries
    return found


def label_edges(
    graph: Graph, paths: Iterable[NodePath] | None = None, time_limit: float = 20.0
) -> dict[tuple[Node, Node], str]:
    """Path encoding: prefix-free labels at each node, that make the longest path shortest."""
    nodes, arcs = list(graph), dict[tuple[int, int], int]()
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
    numbers, problem, meanings = _numbers(graph), [], []
    for flow, (ingress, rate, egresses) in enumerate(flows):
        way, ends = nx.shortest_path(graph, ingress, controller), list(egresses)
        choices = sorted(
            (
                (hop + nx.shortest_path_length(graph, node, end), hop, at)
                for hop, node in enumerate(way)
                for at, end in enumerate(ends)
            ),
        )
        options = [
            steer.Option(1, ((numbers[way[hop]], at),), (), int(n)) for n, hop, at in choices
        ]
        problem.append(steer.Flow(flow, rate, (steer.Option(0), *options)))
        meanings.append([None, *((way[hop], ends[at]) for _, hop, at in choices)])
    found = steer.exact_selection(steer.SteeringProblem(problem, _capacities(graph)))
    return [own[choice] for own, choice in zip(meanings, found.choices, strict=True)]


def separate_policies(
    graph: Graph, policies: Sequence[tuple[Iterable[str], NodePath]]
) -> list[Node]:
    """CORA: each policy is some patterns, such as `01*0`, and the path that its traffic takes.

    Gives a node of its path for each, such that they overlap little and respect `capacity`.
    """
    movables = []
    for number, (patterns, path) in enumerate(policies):
        rows = [Row(Match.parse(pattern), frozenset({number})) for pattern in patterns]
        spots = [migrate.Spot(switch, rows) for switch in _numbered(graph, [path])[0]]
        movables.append(migrate.Movable([[spots]], migrate.Choice(0, (0,))))
    found = migrate.best_migration(
        migrate.MigrationProblem(len(graph), movables, _capacities(graph))
    )
    return [
        path[choice.spots[0]] for (_, path), choice in zip(policies, found.choices, strict=True)
    ]


def _numbers(graph: Graph) -> Mapping[Node, int]:
    return {node: at for at, node in enumerate(graph)}


def _capacities(graph: Graph) -> dict[int, int]:
    limits = (graph.nodes[node].get("capacity") for node in graph)
    return {at: limit for at, limit in enumerate(limits) if limit is not None}


def _numbered(graph: Graph, paths: Iterable[NodePath] | None) -> list[tuple[int, ...]]:
    if paths is None:
        trees = (tree for _, tree in nx.all_pairs_shortest_path(graph))
        paths = (path for tree in trees for path in tree.values() if len(path) > 1)
    numbers, listed = _numbers(graph), list(map(list, paths))
    for path in listed:
        if not path or path[0] not in graph or not nx.is_path(graph, path):
            raise ValueError(f"{path} is not a path of the graph")
    return [tuple(numbers[node] for node in path) for path in listed]
