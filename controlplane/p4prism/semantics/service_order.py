"""The order in which a packet meets the switches that services name, when there are demands.

Without demands it is that of the packet's route. With them the route is the solver's choice and
changes with the rates, so the order is told from two paths that do not: the sender's default path,
and a shortest path to where the packet is bound. That is its demand's favourite egress, or with no
demand the owner of its destination.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence

from p4prism.model.addresses import LAST_ADDRESS
from p4prism.model.demands import Demands
from p4prism.model.services import Service
from p4prism.model.topology import WEIGHT_STEPS, Topology
from p4prism.semantics.header_space import Runs

Order = tuple[str, ...]  # names of switches


class SteeredOrder:
    """The orders of one network's senders, by destination address."""

    def __init__(self, topology: Topology, demands: Demands, services: Sequence[Service]) -> None:
        self._topology = topology
        self._demands = demands
        self._named: set[int] = set()
        if any(s.switch and (s.rewrite or s.mark is not None) for s in services):
            names = {service.switch for service in services}
            self._named = {index for name, index in topology.switch_named.items() if name in names}
        self._neighbours: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for link in topology.links:
            cost = max(1, round(link.weight * WEIGHT_STEPS)) if topology.weighted else 1
            self._neighbours[link.a].append((link.b, cost))
            self._neighbours[link.b].append((link.a, cost))
        self._trees: dict[int, dict[int, tuple[int, ...]]] = {}
        self._known: dict[tuple[int | None, tuple[int, ...]], dict[Order, Runs]] = {}

    def of(self, sender: int, default_path: Sequence[int]) -> dict[Order, Runs]:
        """Every destination address, by the order of the named switches on its way."""
        if len(self._named) < 2:
            return {(): [(0, LAST_ADDRESS)]}
        has_demands = len(self._demands.by_ingress[sender].starts) > 1
        key = (sender if has_demands else None, tuple(default_path))
        if key not in self._known:
            self._known[key] = self._orders(sender, default_path)
        return self._known[key]

    def _orders(self, sender: int, default_path: Sequence[int]) -> dict[Order, Runs]:
        topology = self._topology
        tree = self._tree(default_path[0])
        orders: dict[Order, Runs] = defaultdict(list)
        for first, last, receiver in self._receivers(sender):
            direct: Sequence[int] = ()
            if receiver is not None and receiver >= 0:
                direct = tree.get(topology.hosts[receiver].switch, ())
            switches = [s for s in _interleaved(default_path, direct) if s in self._named]
            runs = orders[topology.names(switches)]
            if runs and runs[-1][1] + 1 == first:
                first, _ = runs.pop()
            runs.append((first, last))
        return dict(orders)

    def _receivers(self, sender: int) -> Iterator[tuple[int, int, int | None]]:
        for first, last, flow in self._demands.by_ingress[sender].runs():
            if flow is None:
                yield from self._topology.ownership.runs_between(first, last)
            else:
                yield first, last, self._demands.flows[flow].favourite

    def _tree(self, ingress: int) -> dict[int, tuple[int, ...]]:
        """To each switch, the shortest path that visits the most named switches."""
        if ingress not in self._trees:
            paths = self._trees[ingress] = {}
            heap: list[tuple[int, int, tuple[int, ...]]] = [(0, 0, (ingress,))]
            while heap:
                distance, penalty, path = heapq.heappop(heap)
                if path[-1] not in paths:
                    paths[path[-1]] = path
                    for head, cost in self._neighbours[path[-1]]:
                        further = penalty - 1 if head in self._named else penalty
                        heapq.heappush(heap, (distance + cost, further, (*path, head)))
        return self._trees[ingress]


def _interleaved(default_path: Sequence[int], direct: Sequence[int]) -> list[int]:
    """The switches of both paths, each in its own order. Where they part, the default's are first,
    for a packet that is served there is steered only afterwards."""
    order = list(default_path)
    pending: list[int] = []
    for switch in direct:
        if switch in order:
            position = order.index(switch)
            order[position:position] = pending
            pending = []
        else:
            pending.append(switch)
    return order + pending
