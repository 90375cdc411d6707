"""Every path, indexed for the questions that slicing a service asks. Sets of paths are bitsets."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from operator import or_

from p4prism.algorithms.path_sets import paths_through
from p4prism.compiler.acl.scope import Scope
from p4prism.compiler.context import CompileContext
from p4prism.compiler.routing import Pair, Routes
from p4prism.model.addresses import FAMILIES
from p4prism.model.conditions import expand
from p4prism.model.packet import HEADER, family_match
from p4prism.model.services import SERVICE_KEY, Service
from p4prism.model.topology import Path
from p4prism.ternary.match import ANY, Match, lowest_bit, set_bits

_FAMILY_SIGNS = [(family, family_match(family)) for family in FAMILIES]


@lru_cache(maxsize=1 << 16)
def slice_key(**fields: int) -> Match:
    return Match(
        SERVICE_KEY.pack(fields), SERVICE_KEY.pack({f: SERVICE_KEY.ones(f) for f in fields})
    )


class ServicePaths:
    def __init__(self, context: CompileContext, routes: Routes) -> None:
        self._context, self._routes = context, routes
        listed = list(context.service_paths(routes))
        self.pairs = [pair for pair, _ in listed]
        self.switches = [context.topology.switches_on(pair[0], path) for pair, path in listed]
        self.through = paths_through(self.switches)
        self.starting, self.ending = (
            paths_through([(path[end],) for path in self.switches]) for end in (0, -1)
        )
        self._twice = paths_through(
            [
                [s for s in p if p.count(s) > 1] if len(set(p)) < len(p) else []
                for p in self.switches
            ]
        )
        self._by_host = [paths_through([(pair[end],) for pair in self.pairs]) for end in (0, 1)]
        self._carrying: dict[Scope, int] = {}
        self._keys: dict[tuple[int, int, int], list[Match] | None] = {}

    def of_pair(self, pair: Pair) -> int:
        return self._by_host[0][pair[0]] & self._by_host[1][pair[1]]

    def first_path(self, pair: Pair) -> tuple[str, ...]:
        topology = self._context.topology
        return topology.names(topology.switches_on(pair[0], self._routes.paths[pair][0]))

    def carrying(self, match: Match) -> int:
        paths = 0
        for family, sign in _FAMILY_SIGNS:
            if match.overlaps(sign):
                paths |= self._between(self._context.scopes.of(match, family))
        return paths

    def _between(self, scope: Scope | None) -> int:
        if scope is None:
            return 0
        if scope not in self._carrying:
            senders, receivers = (
                reduce(or_, (by_host.get(host, 0) for host in hosts), 0)
                for by_host, hosts in zip(self._by_host, scope, strict=True)
            )
            self._carrying[scope] = senders & receivers
        return self._carrying[scope]

    def carrying_any(self, matches: Iterable[Match]) -> int:
        return reduce(or_, map(self.carrying, matches), 0)

    def shared_switches(self, paths: int) -> list[int]:
        """In the order of the first path."""
        on_first = dict.fromkeys(self.switches[lowest_bit(paths)])
        return [switch for switch in on_first if self.through[switch] & paths == paths]

    def whole_pairs_through(self, switch: int, paths: int) -> int:
        """Those of `paths` whose pair has no path that avoids the switch."""
        passing = paths & self.through.get(switch, 0)
        for pair in {self.pairs[path] for path in set_bits(paths ^ passing)}:
            passing &= ~self.of_pair(pair)
        return passing

    def keys(self, switch: int, wanted: int, concerned: int) -> list[Match] | None:
        """Disjoint tests by which a switch meets each `wanted` path once, and no other path that
        is `concerned`. None if it cannot tell one visit from another."""
        if (question := (switch, wanted, concerned)) not in self._keys:
            self._keys[question] = self._fewest_keys(*question)
        return self._keys[question]

    def _fewest_keys(self, switch: int, wanted: int, concerned: int) -> list[Match] | None:
        starting, ending = self.starting.get(switch, 0), self.ending.get(switch, 0)
        visits = [(slice_key(first=1), starting)]
        if not wanted & self._twice.get(switch, 0):
            visits.insert(self._context.is_steered, (ANY, self.through[switch]))
        if not self._context.is_steered:
            visits.append((slice_key(hops_left=0), ending))
        found = []
        for visit, passing in visits:
            if wanted & passing == wanted:
                # A deflected packet may come by any switch, so there the sender is always named.
                by_sender = self._context.is_steered and visit is ANY
                hosts = self._host_keys(wanted, concerned & passing & ~wanted, by_sender)
                found.append([visit.narrowed(key) for key in hosts])
                if len(found[-1]) == 1:
                    break
        return min(found, key=len) if found else self._keys_by_hop(switch, wanted)

    def _host_keys(self, wanted: int, unwanted: int, by_sender: bool) -> list[Match]:
        if not unwanted and not by_sender:
            return [ANY]
        ends = (0,) if self._context.is_steered else (0, 1)
        return min((list(self._keys_by_end(end, wanted, unwanted)) for end in ends), key=len)

    def _keys_by_end(self, end: int, wanted: int, unwanted: int) -> Iterator[Match]:
        while wanted:
            pair = self.pairs[lowest_bit(wanted)]
            if (paths := self._by_host[end][pair[end]]) & unwanted:
                paths = self.of_pair(pair)
                yield slice_key(sender=pair[0], receiver=pair[1])
            else:
                yield slice_key(**{("sender", "receiver")[end]: pair[end]})
            wanted &= ~paths

    def _keys_by_hop(self, switch: int, wanted: int) -> list[Match] | None:
        """For chains that come back to a switch: name each pair, and the visit that is meant."""
        keys = []
        for pair in dict.fromkeys(self.pairs[path] for path in set_bits(wanted)):
            paths = self.of_pair(pair)
            key = slice_key(sender=pair[0], receiver=pair[1])
            if paths & self._twice.get(switch, 0):
                hops = set.intersection(
                    *(_hops_left(self.switches[p], switch) for p in set_bits(paths))
                )
                if not hops:
                    return None
                key = key.narrowed(slice_key(hops_left=max(hops)))
            keys.append(key)
        return keys


def _hops_left(path: Sequence[int], switch: int) -> set[int]:
    return {hops for hops, visited in enumerate(reversed(path)) if visited == switch}


_PINNED, _REWRITE, _NAMED = 1e12, 1e6, 1.0


def paths_by_named_switches(
    context: CompileContext, services: Sequence[Service]
) -> dict[Pair, Path]:
    """A path for each pair that has a choice and carries a named service."""
    routes, topology, graph = context.plain_routes, context.topology, context.router.graph
    free, wishes = set(routes.free), defaultdict[Pair, dict[int, float]](Counter)  # type: ignore[arg-type]
    for service in (service for service in services if service.switch is not None):
        weight = _PINNED if service.pinned else _REWRITE if service.rewrite else _NAMED
        scopes = {
            context.scopes.of(match, FAMILIES[HEADER.part("ipv6", match).value])
            for match in expand(service.clauses)
        }
        pairs = {(s, d) for scope in scopes if scope for s in scope[0] for d in scope[1]}
        for pair in pairs & free:
            wishes[pair][topology.switch_named[service.switch or ""]] += weight
    chosen = {}
    for pair, wished in wishes.items():
        path = routes.paths[pair][0]
        if not wished.keys() <= set(topology.switches_on(pair[0], path)):
            prices = [-wished[switch] for switch in range(graph.switches)]
            best = graph.cheapest(graph.corridor(*context.router.ends(pair)), prices)
            path = min(
                path, best, key=lambda p: sum(prices[s] for s in topology.switches_on(pair[0], p))
            )
        chosen[pair] = path
    return chosen
