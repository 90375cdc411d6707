"""Where to draw each switch, in a unit square."""

import math
from collections import defaultdict
from statistics import fmean

import networkx as nx

from p4prism.model.topology import Topology

Point = tuple[float, float]

_MOST_FOR_STRESS = 400  # that layout takes cubic time


def layout(topology: Topology) -> tuple[str, list[Point]]:
    """The name of the layout that suits a topology, and the point of each switch in it."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(range(len(topology.switches)))
    graph.add_edges_from((link.a, link.b) for link in topology.links)
    known = {at: s.position for at, s in enumerate(topology.switches) if s.position is not None}
    if 2 * len(set(known.values())) > len(graph):
        return "geographic", _scaled(_geographic(graph, known), keep_shape=True)
    if points := _tiers(graph, topology.switches_of(range(len(topology.hosts)))):
        return "tiers", _scaled(points, keep_shape=False)
    if len(graph) <= _MOST_FOR_STRESS and nx.is_connected(graph):
        found = nx.kamada_kawai_layout(graph)
    else:
        found = nx.spring_layout(graph, seed=1, iterations=20)
    return "free", _scaled([(found[at][0], found[at][1]) for at in graph], keep_shape=False)


def _geographic(graph: "nx.Graph[int]", known: dict[int, Point]) -> list[Point]:
    """A switch with no coordinates goes beside its neighbours."""
    xs, ys = zip(*known.values(), strict=True)
    are_degrees = max(map(abs, xs)) <= 180 and max(map(abs, ys)) <= 90
    squeeze = max(0.3, math.cos(math.radians(fmean(ys)))) if are_degrees else 1
    points = {at: (x * squeeze, -y) for at, (x, y) in known.items()}
    nudge = max(max(xs) - min(xs), max(ys) - min(ys)) / 40
    distances = nx.multi_source_dijkstra_path_length(graph, set(known))
    for at in sorted(set(graph) - set(known), key=lambda at: distances.get(at, math.inf)):
        near = [points[other] for other in graph[at] if other in points] or list(points.values())
        x, y = (fmean(axis) for axis in zip(*near, strict=True))
        points[at] = x + nudge * math.cos(at), y + nudge * math.sin(at)
    return [points[at] for at in graph]


def _tiers(graph: "nx.Graph[int]", edge: set[int]) -> list[Point] | None:
    """Rows by distance from the hosts, if most links then join two rows."""
    depths = nx.multi_source_dijkstra_path_length(graph, edge) if edge else {}
    level = sum(depths.get(a) == depths.get(b) for a, b in graph.edges)
    if len(depths) < len(graph) or 5 * level >= len(graph.edges):
        return None
    rows: dict[int, list[int]] = defaultdict(list)
    for at in graph:
        rows[int(depths[at])].append(at)
    points: dict[int, Point] = {}
    for depth, row in sorted(rows.items()):
        below = {at: [points[n][0] for n in graph[at] if n in points] or [0] for at in row}
        row.sort(key=lambda at: round(fmean(below[at]), 6))
        points |= {at: ((place + 0.5) / len(row), -depth) for place, at in enumerate(row)}
    return [points[at] for at in graph]


def _scaled(points: list[Point], keep_shape: bool) -> list[Point]:
    """The picture is twice as wide as it is high."""
    xs, ys = zip(*points, strict=True)
    width, height = max(xs) - min(xs) or 1, max(ys) - min(ys) or 1
    if keep_shape:
        width = max(width, 2 * height)
        height = width / 2
    middle = (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2
    return [
        (round(0.5 + (x - middle[0]) / width, 4), round(0.5 + (y - middle[1]) / height, 4))
        for x, y in points
    ]
