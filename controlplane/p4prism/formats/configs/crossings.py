"""Which traffic must cross some interfaces, and which may, whatever the routing is.

A route is any path that visits no router and no segment twice, and that ends at the first router
that the receiver is attached to.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Hashable, Iterable
from functools import cache
from itertools import chain
from typing import NamedTuple

import networkx as nx

from p4prism.formats.configs.router import Interface, Router
from p4prism.formats.configs.segments import Segment

Node = Hashable  # a router, an interface, a segment, or `_RECEIVER`

_RECEIVER = "receiver"


class Crossing(NamedTuple):
    """One direction of an interface."""

    interface: Interface
    inbound: bool

    @property
    def arc(self) -> tuple[Node, Node]:
        """From where to where a packet goes as it crosses."""
        if self.inbound:
            return self.interface, self.interface.router
        return self.interface.router, self.interface


class _Block(NamedTuple):
    """A part of the network that no one node cuts, and its node nearest to the receiver."""

    nodes: frozenset[Node]
    exit: Node


class Routes:
    """All the routes that the transit segments allow."""

    def __init__(self, routers: Iterable[Router], segments: Iterable[Segment]) -> None:
        self._graph: nx.Graph[Node] = nx.Graph()
        self._graph.add_nodes_from(routers)
        for segment in segments:
            for interface in segment.interfaces if segment.is_transit else ():
                self._graph.add_edge(interface.router, interface)
                self._graph.add_edge(interface, segment)
        # Plain lists are several times quicker to walk than networkx's views.
        self._neighbours = {node: list(self._graph[node]) for node in self._graph}
        self._towards = cache(self._blocks_towards)
        self._is_passable = cache(self._can_pass)

    def is_transit(self, interface: Interface) -> bool:
        """Whether an interface is on a link."""
        return interface in self._graph

    def avoiding(self, crossings: Iterable[Crossing], ends: Collection[Router]) -> set[Node]:
        """The nodes with a route to one of `ends` that makes none of the crossings.

        From any other node, every route makes one. Exact, in time linear in the network.
        """
        return set(self._search(ends, {crossing.arc for crossing in crossings}))

    def may_cross(self, crossing: Crossing, start: Router, ends: frozenset[Router]) -> bool:
        """False only if no route from `start` to `ends` makes the crossing.

        The exact answer needs two disjoint paths. This looks for each by itself, which is exact on
        trees and rings, and otherwise can only err towards reporting a loss.
        """
        tail, head = crossing.arc
        if start in ends or tail in ends:
            return False
        head = _RECEIVER if head in ends else head
        blocks = self._towards(ends)[1]
        entry: Node = start
        while entry in blocks:
            block = blocks[entry]
            if tail in block.nodes and head in block.nodes:
                return self._is_passable(ends, entry, tail, head)
            entry = block.exit
        return False

    def distances(self, crossing: Crossing) -> tuple[dict[Node, int], dict[Node, int]]:
        """How far each node is before a crossing, and after it, if it can be there at all."""
        tail, head = crossing.arc
        before = self._search([tail], {(head, node) for node in self._neighbours[head]})
        after = self._search([head], {(tail, node) for node in self._neighbours[tail]})
        return before, after

    def _search(self, ends: Iterable[Node], closed: set[tuple[Node, Node]]) -> dict[Node, int]:
        """The distance to `ends` from each node that can reach them without a closed arc."""
        distances = dict.fromkeys(ends, 0)
        pending = deque(distances)
        while pending:
            node = pending.popleft()
            for before in self._neighbours[node]:
                if before not in distances and (before, node) not in closed:
                    distances[before] = distances[node] + 1
                    pending.append(before)
        return distances

    def _blocks_towards(
        self, ends: frozenset[Router]
    ) -> tuple["nx.Graph[Node]", dict[Node, _Block]]:
        """The network with `ends` merged into one node, and each node's next block towards it."""
        graph: nx.Graph[Node] = nx.Graph()
        graph.add_edges_from(
            (_RECEIVER if a in ends else a, _RECEIVER if b in ends else b)
            for a, b in self._graph.edges
        )
        components: dict[Node, list[frozenset[Node]]] = defaultdict(list)
        for edges in nx.biconnected_component_edges(graph):
            component: frozenset[Node] = frozenset(chain.from_iterable(edges))
            for node in component:
                components[node].append(component)
        blocks: dict[Node, _Block] = {}
        pending: list[Node] = [_RECEIVER]
        while pending:
            exit = pending.pop()
            for component in components[exit]:
                if exit not in blocks or blocks[exit].nodes is not component:
                    blocks.update(dict.fromkeys(component - {exit}, _Block(component, exit)))
                    pending += component - {exit}
        return graph, blocks

    def _can_pass(self, ends: frozenset[Router], entry: Node, tail: Node, head: Node) -> bool:
        graph, blocks = self._towards(ends)
        nodes, exit = blocks[entry]
        if head == entry or tail == exit:
            return False
        before = graph.subgraph(nodes - {head, exit})
        after = graph.subgraph(nodes - {tail, entry})
        return nx.has_path(before, entry, tail) and nx.has_path(after, head, exit)
