"""Keeps an earlier plan's paths and entries where they serve, so that an edit writes little."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

from p4prism.algorithms.carry.covers import CoverFinder
from p4prism.algorithms.path_sets import minimal_among
from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.routing import Pair
from p4prism.model.plan import Plan
from p4prism.model.topology import Path, Topology
from p4prism.semantics.forwarding import Ending, Forwarding
from p4prism.ternary.match import Match

_STEEPNESS = 8  # of a switch's price, as it fills
_FULL = 1e12


def same_arcs(old: Topology, new: Topology) -> dict[int, int]:
    """Port numbers may shift when a link is added, so go by ends and order among parallel links."""

    def identities(topology: Topology) -> Iterator[tuple[tuple[str, ...], int]]:
        seen: Counter[tuple[str, ...]] = Counter()
        for arc in topology.arcs:
            ends = topology.names((arc.tail, arc.head))
            seen[ends] += 1
            yield ends, seen[ends]

    arcs = {identity: arc for arc, identity in enumerate(identities(new))}
    return {arc: arcs[identity] for arc, identity in enumerate(identities(old)) if identity in arcs}


def kept_labels(previous: Plan, topology: Topology) -> dict[int, str]:
    arcs, arc_at = same_arcs(previous.topology, topology), previous.topology.arc_at
    labels = {
        arcs[arc]: label
        for switch, tables in enumerate(previous.switches)
        for label, port in tables.labels.items()
        if (arc := arc_at.get((switch, port), -1)) in arcs
    }
    return dict(sorted(labels.items()))


def kept_paths(context: CompileContext, previous: Plan) -> dict[Pair, Path]:
    """For the pairs that have a choice, each earlier path that is still one of theirs."""
    old, new, graph = previous.topology, context.topology, context.router.graph
    arcs, walk, routes = same_arcs(old, new), Forwarding(previous).walk, context.open_routes
    hosts, kept = [old.host_named.get(host.name) for host in new.hosts], {}
    for pair in routes.free:
        sender, receiver = hosts[pair[0]], hosts[pair[1]]
        if sender is None or receiver is None:
            continue
        host = old.hosts[sender]
        route = previous.switches[host.switch].routes.get((host.port, receiver))
        if route is None or not route.paths:
            continue
        switches, taken, ending, _ = walk(host.switch, route.paths[0])
        same_ends = old.names((switches[0], switches[-1])) == new.names(context.router.ends(pair))
        if ending is Ending.EXITS and same_ends and all(arc in arcs for arc in taken):
            path = tuple(arcs[arc] for arc in taken)
            is_shortest = graph.cost(path) == graph.cost(routes.paths[pair][0])
            if is_shortest or (context.may_detour and len(path) <= context.longest_route(pair)):
                kept[pair] = path
    return kept


def kept_carry(context: CompileContext, acl: RankedAcl, previous: Plan) -> AclPlacement:
    """Entries stay where they cover their paths. The others go, one by one, where there is room."""
    named, before = context.topology.switch_named, dict[tuple[Match, int], tuple[int, ...]]()
    for switch, tables in zip(previous.topology.switches, previous.switches, strict=True):
        for entry in tables.acl if switch.name in named else ():
            before[entry[:2]] = (*before.get(entry[:2], ()), named[switch.name])
    index, locations = (
        context.index(context.routes),
        [before.get(entry[:2], ()) for entry in acl.entries],
    )
    met = {held: reduce(or_, (index.through.get(s, 0) for s in held), 0) for held in set(locations)}
    unplaced: list[tuple[int, list[int]]] = []
    for scope, positions in context.by_scope(acl.entries).items():
        paths = index.carrying(scope)
        if uncovered := [at for at in positions if paths & met[locations[at]] != paths]:
            unplaced.append((paths, uncovered))
            for at in uncovered:
                locations[at] = ()
    loads = Counter(switch for held in locations for switch in held) + context.reserved.loads
    for paths, positions in sorted(unplaced, key=lambda item: -item[0].bit_count()):
        finder = CoverFinder(
            [index.paths[at] for at in minimal_among(index.paths, index.through, paths)]
        )
        for at in positions:
            locations[at] = finder.cheap_cover(_prices(context, loads))
            loads.update(locations[at])
    return AclPlacement(
        "carry", previous.summary.method, context.routes, acl, locations, context.reserved.loads
    )


def _prices(context: CompileContext, loads: Counter[int]) -> Sequence[float]:
    largest = max(loads.values(), default=0) + 1
    prices = []
    for switch in range(len(context.topology.switches)):
        limit = context.capacities.get(switch, math.inf)
        use = loads[switch] / (limit if context.evens_use and limit else largest)
        prices.append(_FULL if loads[switch] >= limit else math.exp(_STEEPNESS * use))
    return prices
