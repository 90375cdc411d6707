"""Demands as a steering problem: each flow's routes, and the entries and links that they need."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from p4prism.algorithms.steer import Flow, Option
from p4prism.compiler.context import CompileContext
from p4prism.compiler.routing import Pair
from p4prism.model.addresses import V6, Prefix
from p4prism.model.demands import CONTROLLER, DISCARDED, Demand
from p4prism.model.topology import Path


class Push(NamedTuple):
    """An action: send the packet along `path` to a host, or discard it."""

    receiver: int
    path: Path


class Step(NamedTuple):
    """An action: send the packet over one arc, on its way to a host."""

    receiver: int
    arc: int


class Candidate(NamedTuple):
    receiver: int
    route: Path
    option: Option


def merged(demands: Iterable[Demand]) -> list[Demand]:
    """Join sibling prefixes whose senders and egresses are the same, so that one entry serves."""
    by_prefix: dict[Prefix, dict[int, Demand]] = defaultdict(dict)
    for demand in demands:
        by_prefix[demand.prefix][demand.ingress] = demand
    lows: dict[int, list[Prefix]] = defaultdict(list)
    for prefix in by_prefix:
        lows[prefix.length].append(prefix)
    for length in range(V6.bits, 0, -1):
        for low in lows[length]:
            high = Prefix(low.address | 1 << low.family.bits - length, length)
            parent = Prefix(low.address, length - 1)
            if high == low or high not in by_prefix or parent in by_prefix:
                continue
            first, second = by_prefix[low], by_prefix[high]
            if first.keys() == second.keys() and all(
                first[s].egresses == second[s].egresses for s in first
            ):
                del by_prefix[low], by_prefix[high]
                by_prefix[parent] = {
                    s: d._replace(prefix=parent, rate=d.rate + second[s].rate)
                    for s, d in first.items()
                }
                lows[length - 1].append(parent)
    return [demand for senders in by_prefix.values() for demand in senders.values()]


def nested_flows(demands: Sequence[Demand]) -> dict[int, list[int]]:
    children: dict[int, list[int]] = defaultdict(list)
    enclosing: list[int] = []
    for at in sorted(range(len(demands)), key=lambda at: demands[at][:2]):
        ingress, prefix = demands[at][:2]
        while enclosing and (
            demands[enclosing[-1]].ingress != ingress
            or demands[enclosing[-1]].prefix.last < prefix.address
        ):
            enclosing.pop()
        if enclosing:
            children[enclosing[-1]].append(at)
        enclosing.append(at)
    return children


class Candidates:
    """Links are numbered: arcs first, then each host's own link, then the controller's."""

    def __init__(
        self, context: CompileContext, may_take: Callable[[Pair, Path], bool], counts_drops: bool
    ) -> None:
        self._context, self._may_take, self._counts_drops = context, may_take, counts_drops
        topology = context.topology
        limits = [link.bandwidth for link in topology.links for _ in range(2)]
        limits += [*(host.bandwidth for host in topology.hosts), topology.controller_bandwidth]
        self.bandwidths = {link: limit for link, limit in enumerate(limits) if limit is not None}
        self.controller_link = len(limits) - 1
        hosts = range(len(topology.hosts))
        self._to_controller = [
            self._candidate(CONTROLLER, context.default_routes.default_path(h), ()) for h in hosts
        ]
        self._to_host: dict[tuple[int, int, float], list[Candidate]] = {}
        self._stops = context.reserved.stops(len(hosts))
        self._known: dict[Hashable, tuple[list[Candidate], tuple[Option, ...]]] = {}

    def link_name(self, link: int) -> str:
        topology = self._context.topology
        if link < len(topology.arcs):
            return "the link from {} to {}".format(*topology.names(topology.arcs[link][::2]))
        if link == self.controller_link:
            return "the controller's link"
        return f"the link to {topology.hosts[link - len(topology.arcs)].name}"

    def of(self, demand: Demand) -> tuple[list[Candidate], tuple[Option, ...]]:
        """The controller first. Flows with the same sender and egresses share one list."""
        key = (demand.ingress, demand.egresses)
        if key not in self._known:
            choices = [self._to_controller[demand.ingress]]
            for receiver, weight in demand.egresses or ((DISCARDED, 1.0),):
                choices += self._towards(demand.ingress, receiver, weight)
            self._known[key] = (choices, tuple(choice.option for choice in choices))
        return self._known[key]

    def _towards(self, sender: int, receiver: int, weight: float) -> list[Candidate]:
        if (key := (sender, receiver, weight)) not in self._to_host:
            found = self._discards(sender) if receiver == DISCARDED else self._deflections(key[:2])
            self._to_host[key] = [
                c._replace(option=c.option._replace(weight=weight)) for c in found
            ]
        return self._to_host[key]

    def flows(self, demands: Sequence[Demand]) -> list[Flow]:
        children = nested_flows(demands)
        return [
            Flow(demand.prefix, demand.rate, self.of(demand)[1], tuple(children.get(at, ())))
            for at, demand in enumerate(demands)
        ]

    def _candidate(
        self, receiver: int, route: Path, entries: Iterable[tuple[int, Hashable]]
    ) -> Candidate:
        last = {CONTROLLER: self.controller_link, DISCARDED: -1}.get(
            receiver, len(self._context.topology.arcs) + receiver
        )
        links = tuple(link for link in (*route, last) if link in self.bandwidths)
        return Candidate(receiver, route, Option(0.0, tuple(entries), links, len(route)))

    def _meets_services(self, sender: int, route: Path) -> bool:
        visited = self._context.topology.switches_on(sender, route)
        return all(visited.count(switch) == 1 for switch in self._stops[sender])

    def _discards(self, sender: int) -> Iterator[Candidate]:
        default = self._context.default_routes.default_path(sender)
        for hops, switch in enumerate(self._context.topology.switches_on(sender, default)):
            # A rule's counter must see even the packets that a demand drops.
            counts = not self._counts_drops or self._may_take((sender, CONTROLLER), default[:hops])
            if counts and self._meets_services(sender, default[:hops]):
                yield self._candidate(DISCARDED, default[:hops], [(switch, Push(DISCARDED, ()))])

    def _deflections(self, pair: Pair) -> Iterator[Candidate]:
        context, (sender, receiver) = self._context, pair
        topology, mode, default = (
            context.topology,
            context.options.steering,
            context.default_routes.default_path(sender),
        )
        last, seen = topology.hosts[receiver].switch, set[Path]()
        longest = context.longest_route(pair)
        for hops, switch in enumerate(topology.switches_on(sender, default)):
            onward = context.default_routes.path_between(switch, last)
            route = default[:hops] + onward
            if (
                (mode == "shortest" and hops)
                or len(route) > longest
                or not self._may_take(pair, route)
                or not self._meets_services(sender, route)
            ):
                continue
            visited = topology.switches_on(sender, route)
            if mode == "labels":
                yield self._candidate(receiver, route, [(switch, Push(receiver, onward))])
            elif route not in seen and len(set(visited)) == len(visited):
                seen.add(route)
                turns = (
                    arc
                    for arc in route
                    if context.default_routes.default_arcs.get(topology.arcs[arc].tail) != arc
                )
                steps = [(topology.arcs[arc].tail, Step(receiver, arc)) for arc in turns]
                yield self._candidate(receiver, route, [*steps, (last, Push(receiver, ()))])
