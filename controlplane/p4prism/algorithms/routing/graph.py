"""Shortest paths: one, all that tie, the k best, and those around a failed link."""

import heapq
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice, pairwise, product
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import networkx as nx

ArcPath = tuple[int, ...]


class Graph:
    """Arc `a` runs from `tails[a]` to `heads[a]`, and `a ^ 1` is its reverse.

    Costs are positive whole numbers, so that ties are exact. Parallel arcs are allowed. No path
    takes an arc that is `unusable`.
    """

    def __init__(
        self,
        switches: int,
        tails: Sequence[int],
        heads: Sequence[int],
        costs: Sequence[int],
        unusable: Collection[int] = (),
    ) -> None:
        self.switches = switches
        self.tails = tails
        self.heads = heads
        self.costs = costs
        self._leaving: list[list[int]] = [[] for _ in range(switches)]
        for arc, tail in enumerate(tails):
            if arc not in unusable:
                self._leaving[tail].append(arc)
        self._arrivals: dict[int, dict[int, list[int]]] = {}

    def arrivals(self, source: int, without: Collection[int] = ()) -> dict[int, list[int]]:
        """Each reachable switch, nearest first, with the arcs that end a shortest path to it."""
        if not without and source in self._arrivals:
            return self._arrivals[source]
        distances, arriving = {source: 0}, {source: list[int]()}
        settled: dict[int, list[int]] = {}
        heap = [(0, source)]
        while heap:
            distance, switch = heapq.heappop(heap)
            if switch in settled:
                continue
            settled[switch] = arriving[switch]
            for arc in self._leaving[switch]:
                head, further = self.heads[arc], distance + self.costs[arc]
                if arc in without:
                    continue
                if further < distances.get(head, math.inf):
                    distances[head], arriving[head] = further, [arc]
                    heapq.heappush(heap, (further, head))
                elif further == distances[head]:
                    arriving[head].append(arc)
        if not without:
            self._arrivals[source] = settled
        return settled

    def tree(
        self,
        source: int,
        tie_costs: Sequence[float] | None = None,
        without: Collection[int] = (),
    ) -> dict[int, ArcPath]:
        """A shortest path to each switch: among equals, the cheapest by `tie_costs` of its arcs."""
        paths: dict[int, ArcPath] = {source: ()}
        spent, tails = {source: 0.0}, self.tails
        for switch, arcs in islice(self.arrivals(source, without).items(), 1, None):
            arc = arcs[0]
            if tie_costs is not None:
                if len(arcs) > 1:
                    arc = min(arcs, key=lambda a: spent[tails[a]] + tie_costs[a])
                spent[switch] = spent[tails[arc]] + tie_costs[arc]
            paths[switch] = (*paths[tails[arc]], arc)
        return paths

    def leaving(self, switch: int) -> Sequence[int]:
        """The usable arcs out of a switch."""
        return self._leaving[switch]

    def hops_from(self, source: int) -> dict[int, int]:
        """The fewest hops to each switch, whatever the costs."""
        import networkx as nx  # slow to import, and most compiles never need it

        lengths = nx.single_source_shortest_path_length(self._subdivided, source)
        return {node: length // 2 for node, length in lengths.items() if node >= 0}

    def corridor(self, source: int, target: int) -> dict[int, list[int]]:
        """`arrivals`, confined to the switches on shortest paths to `target`, in path order."""
        arrivals, order = self.arrivals(source), {}
        pending = [(target, False)]
        while pending:
            switch, expanded = pending.pop()
            if expanded:
                order[switch] = arrivals[switch]
            elif switch not in order:
                pending.append((switch, True))
                pending += [(self.tails[arc], False) for arc in arrivals[switch]]
        return order

    def cheapest(self, corridor: Mapping[int, list[int]], prices: Sequence[float]) -> ArcPath:
        """The path through a corridor whose switches cost least."""
        best: dict[int, tuple[float, ArcPath]] = {}
        tails, found = self.tails, (0.0, ArcPath())
        for switch, arcs in corridor.items():
            if arcs:
                arc = arcs[0] if len(arcs) == 1 else min(arcs, key=lambda a: best[tails[a]][0])
                spent, path = best[tails[arc]]
                found = (spent + prices[switch], (*path, arc))
            best[switch] = found
        return found[1]

    def all_shortest(self, source: int, target: int, skip: int = 0) -> Iterator[ArcPath]:
        """Every shortest path once. Early ones differ widely, and `skip` varies the order."""
        corridor, counts = self.corridor(source, target), dict[int, int]()
        for switch, arcs in corridor.items():
            counts[switch] = sum(counts[self.tails[arc]] for arc in arcs) or 1
        total = counts[target]
        stride = next(
            s for s in range(total * 618 // 1000 + 1, total + 2) if math.gcd(s, total) == 1
        )
        for step in range(total):
            rank, switch, path = (skip + step * stride) % total, target, []
            while switch != source:
                for arc in corridor[switch]:
                    if rank < counts[self.tails[arc]]:
                        break
                    rank -= counts[self.tails[arc]]
                path.append(arc)
                switch = self.tails[arc]
            yield tuple(reversed(path))

    def k_shortest(self, source: int, target: int) -> Iterator[ArcPath]:
        """Loop-free paths in order of cost (Yen), each parallel link giving a path of its own."""
        import networkx as nx

        if source == target:
            yield ()
            return
        for nodes in nx.shortest_simple_paths(self._subdivided, source, target, weight="cost"):
            yield tuple(~node for node in nodes[1::2])

    def along(self, switches: Sequence[int]) -> Iterator[ArcPath]:
        """The paths that visit exactly these switches, cheapest first link first."""
        steps = (
            sorted(
                (a for a in self._leaving[tail] if self.heads[a] == head),
                key=self.costs.__getitem__,
            )
            for tail, head in pairwise(switches)
        )
        return product(*steps)

    def cost(self, path: ArcPath) -> int:
        return sum(self.costs[arc] for arc in path)

    @cached_property
    def _subdivided(self) -> "nx.DiGraph[int]":
        """Arc `a` becomes node `~a`, since Yen's algorithm in networkx takes no multigraph."""
        import networkx as nx

        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(self.switches))
        for arc in sorted(chain.from_iterable(self._leaving)):
            graph.add_edge(self.tails[arc], ~arc, cost=self.costs[arc])
            graph.add_edge(~arc, self.heads[arc], cost=0)
        return graph
