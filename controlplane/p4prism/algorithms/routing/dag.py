"""The cheapest of the shortest paths from one switch, for prices that change with every call."""

from collections import defaultdict

import numpy as np

from p4prism.algorithms.routing.graph import ArcPath, Graph
from p4prism.algorithms.solver import Floats, Ints


class ShortestPathDag:
    """All shortest paths from `source`, in layers, so that a whole layer is one array operation."""

    def __init__(self, graph: Graph, source: int) -> None:
        self._source = source
        self._tails = graph.tails
        self._arrivals = graph.arrivals(source)
        self._depths = {source: 0}
        layers: dict[int, list[int]] = defaultdict(list)
        for switch, arcs in self._arrivals.items():
            if before := [graph.tails[arc] for arc in arcs]:
                self._depths[switch] = 1 + max(self._depths[tail] for tail in before)
                layers[self._depths[switch]].append(switch)
        self._layers = [self._layer(layers[depth]) for depth in sorted(layers)]

    def _layer(self, switches: list[int]) -> tuple[Ints, Ints]:
        """A column of predecessors for each switch, padded with its first."""
        before = [[self._tails[arc] for arc in self._arrivals[switch]] for switch in switches]
        most = max(map(len, before))
        padded = [tails + tails[:1] * (most - len(tails)) for tails in before]
        return np.array(switches), np.array(padded).T.copy()

    def cheapest(self, target: int, prices: Floats) -> ArcPath:
        """The shortest path to `target` whose switches cost least, in time linear in the DAG.

        `prices` are by switch, and are overwritten.
        """
        prices[self._source] = 0
        for switches, before in self._layers[: max(0, self._depths[target] - 1)]:
            prices[switches] += (
                np.minimum.reduce(prices[before]) if len(before) > 1 else prices[before[0]]
            )
        path = []
        tails = self._tails
        spent = prices.item
        while arcs := self._arrivals[target]:
            path.append(arcs[0] if len(arcs) == 1 else min(arcs, key=lambda a: spent(tails[a])))
            target = tails[path[-1]]
        return tuple(reversed(path))
