"""Which hosts, and so which paths, can carry a packet that an entry matches."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from p4prism.algorithms.carry import Group
from p4prism.algorithms.path_sets import SwitchPath, minimal_among, paths_through
from p4prism.compiler.routing import Pair, Routes
from p4prism.model.addresses import Family
from p4prism.model.packet import ADDRESS_FIELDS, HEADER
from p4prism.model.plan import AclEntry
from p4prism.model.ranks import MergedAcl, MergedAcls
from p4prism.model.topology import Topology
from p4prism.ternary.index import bitset
from p4prism.ternary.match import Match

_ADDRESSES = HEADER.pack({field: HEADER.ones(field) for field in ADDRESS_FIELDS})


class Scope(NamedTuple):
    sources: frozenset[int]
    destinations: frozenset[int]

    @property
    def pairs(self) -> int:
        """A host never sends to itself through the network."""
        return len(self.sources) * len(self.destinations) - len(self.sources & self.destinations)


EntriesByScope = Mapping[Scope, Sequence[int]]  # the positions of the entries that have each reach


class Scopes:
    def __init__(self, topology: Topology) -> None:
        self._ownership = topology.ownership
        self._owners: dict[tuple[Match, int], frozenset[int]] = {}
        self._known: dict[tuple[int, int, int], Scope | None] = {}

    def of(self, match: Match, family: Family, one: MergedAcl | None = None) -> Scope | None:
        """None if no packet that the network routes, and that the filter judges, can match."""
        block = one.ranks.start if one else ~family.ipv6
        key = (match.value & _ADDRESSES, match.mask & _ADDRESSES, block)
        if key not in self._known:
            sources = self.owners_of(HEADER.part(family.src, match), family)
            scope = Scope(sources, self.receivers_of(HEADER.part(family.dst, match), family))
            if one is not None:
                scope = self.judged_by(one, scope)
            self._known[key] = scope if scope.pairs else None
        return self._known[key]

    def judged_by(self, one: MergedAcl, scope: Scope) -> Scope:
        hosts = scope[one.at_egress]
        if hosts <= one.hosts:
            return scope
        end = Scope._fields[one.at_egress]
        return scope._replace(**{end: hosts & one.hosts})

    def receivers_of(self, addresses: Match, family: Family) -> frozenset[int]:
        return self.owners_of(addresses, family)

    def owners_of(self, addresses: Match, family: Family) -> frozenset[int]:
        if (key := (addresses, family.ipv6)) not in self._owners:
            self._owners[key] = self._ownership.owners(addresses, family)
        return self._owners[key]

    def by_scope(self, entries: Sequence[AclEntry], filters: MergedAcls) -> EntriesByScope:
        """Entries that no traffic can match are left out."""
        by_scope: dict[Scope, list[int]] = defaultdict(list)
        ranks = range(0)
        for at, entry in enumerate(entries):
            if entry.rank not in ranks:
                one = filters.of_rank(entry.rank)
                ranks, family = one.ranks, one.family
            if (scope := self.of(entry.match, family, one)) is not None:
                by_scope[scope].append(at)
        return by_scope


def switch_paths(topology: Topology, routes: Routes) -> list[tuple[Pair, SwitchPath]]:
    return [(pair, topology.switches_on(pair[0], path)) for pair, path in routes.every_path()]


class PathIndex:
    """Sets of paths are bitsets over `paths`, which lists each one's switches, without repeats."""

    def __init__(self, paths: Iterable[tuple[Pair, SwitchPath]]) -> None:
        ordered = sorted(
            ((pair, tuple(dict.fromkeys(p))) for pair, p in paths), key=lambda item: len(item[1])
        )
        self.paths = [path for _, path in ordered]
        self.through = paths_through(self.paths)
        self._by_host = [paths_through([(pair[end],) for pair, _ in ordered]) for end in (0, 1)]
        self._by_hosts: list[dict[frozenset[int], int]] = [{}, {}]

    def carrying(self, scope: Scope) -> int:
        for end, hosts in enumerate(scope):
            if hosts not in self._by_hosts[end]:
                each = (self._by_host[end].get(host, 0) for host in hosts)
                self._by_hosts[end][hosts] = reduce(or_, each, 0)
        return self._by_hosts[0][scope.sources] & self._by_hosts[1][scope.destinations]

    def groups(
        self, by_scope: Mapping[Scope, Sequence[int]]
    ) -> tuple[list[Group], list[list[int]]]:
        """The placement problem, and the entries of each of its groups, in order."""
        merged: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for scope, entries in by_scope.items():
            merged[tuple(minimal_among(self.paths, self.through, self.carrying(scope)))] += entries
        groups = [
            Group(len(entries), tuple(self.paths[at] for at in paths))
            for paths, entries in merged.items()
        ]
        return groups, [sorted(entries) for entries in merged.values()]


class MatchableEntries:
    """The entries that each pair of hosts can match, as a bitset."""

    def __init__(self, by_scope: Mapping[Scope, Sequence[int]]) -> None:
        self._by_end: list[dict[int, int]] = [defaultdict(int), defaultdict(int)]
        for end, by_host in enumerate(self._by_end):
            by_hosts: dict[frozenset[int], list[int]] = defaultdict(list)
            for scope, entries in by_scope.items():
                by_hosts[scope[end]] += entries
            for hosts, entries in by_hosts.items():
                bits = bitset(entries)
                for host in hosts:
                    by_host[host] |= bits

    def between(self, pair: Pair) -> int:
        return self._by_end[0][pair[0]] & self._by_end[1][pair[1]]
