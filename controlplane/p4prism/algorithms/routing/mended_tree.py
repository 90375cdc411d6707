"""Shortest paths round a failure, found by mending the tree from before it."""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence

from p4prism.algorithms.routing.graph import ArcPath, Graph


class MendedTree:
    """The paths from one switch that `Graph.tree` would give without some failed arcs.

    A failure changes only the part of the tree that hangs below it, so that part is all that is
    searched again. `tree` is the one for these `tie_costs` with no failure.
    """

    def __init__(
        self, graph: Graph, tree: Mapping[int, ArcPath], tie_costs: Sequence[float]
    ) -> None:
        self._graph = graph
        self._tree = tree
        self._tie_costs = tie_costs
        self._costs: dict[int, tuple[int, float]] = {}  # of each path, and of its ties
        self._children: dict[int, list[int]] = defaultdict(list)
        for switch, path in tree.items():
            if path:
                self._costs[switch] = self._after(self._costs[graph.tails[path[-1]]], path[-1])
                self._children[graph.tails[path[-1]]].append(switch)
            else:
                self._costs[switch] = (0, 0.0)
        self._mended: dict[frozenset[int], dict[int, ArcPath | None]] = {}

    def path(self, target: int, failed: frozenset[int]) -> ArcPath | None:
        """A shortest path that takes no failed arc; None if there is none."""
        usual = self._tree.get(target)
        if usual is None or failed.isdisjoint(usual):
            return usual
        if failed not in self._mended:
            self._mended[failed] = self._mend(failed)
        return self._mended[failed][target]

    def _after(self, costs: tuple[int, float], arc: int) -> tuple[int, float]:
        distance, ties = costs
        return distance + self._graph.costs[arc], ties + self._tie_costs[arc]

    def _below(self, failed: frozenset[int]) -> set[int]:
        """The switches whose usual path takes a failed arc."""
        heads = self._graph.heads
        pending = [heads[arc] for arc in failed if self._tree.get(heads[arc], ())[-1:] == (arc,)]
        below = set()
        while pending:
            if (switch := pending.pop()) not in below:
                below.add(switch)
                pending += self._children[switch]
        return below

    def _mend(self, failed: frozenset[int]) -> dict[int, ArcPath | None]:
        """Dijkstra's search among the switches below the failure, from all their neighbours."""
        graph = self._graph
        unreached = self._below(failed)
        paths: dict[int, ArcPath | None] = dict.fromkeys(unreached)
        # Equal costs go to the nearest tail, and then to the lowest, as in `Graph.tree`.
        heap: list[tuple[tuple[int, float], int, int, int, ArcPath]] = []

        def offer(arc: int, costs: tuple[int, float], path: ArcPath) -> None:
            if arc not in failed:
                heapq.heappush(
                    heap, (self._after(costs, arc), costs[0], graph.tails[arc], arc, path)
                )

        for switch in unreached:
            for arc in graph.leaving(switch):
                if (neighbour := graph.heads[arc]) not in unreached:
                    offer(arc ^ 1, self._costs[neighbour], self._tree[neighbour])
        while heap and unreached:
            costs, _, _, arc, before = heapq.heappop(heap)
            if (switch := graph.heads[arc]) in unreached:
                unreached.remove(switch)
                paths[switch] = path = (*before, arc)
                for onward in graph.leaving(switch):
                    if graph.heads[onward] in unreached:
                        offer(onward, costs, path)
        return paths
