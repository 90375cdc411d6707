"""Which hosts, and so which paths, can carry a packet that an entry matches."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from p4prism.algorithms.carry import Group
from p4prism.algorithms.path_sets import SwitchPath, minimal_among, paths_through
from p4prism.compiler.routes import Pair, Routes
from p4prism.model.match_index import bitset
from p4prism.model.packet import IPV4
from p4prism.model.ternary import Match
from p4prism.model.topology import Topology

_ADDRESSES = IPV4.pack({"src": IPV4.ones("src"), "dst": IPV4.ones("dst")})


class Reach(NamedTuple):
    sources: frozenset[int]
    destinations: frozenset[int]

    @property
    def pairs(self) -> int:
        """A host never sends to itself through the network."""
        return len(self.sources) * len(self.destinations) - len(self.sources & self.destinations)


class Reaches:
    def __init__(self, topology: Topology) -> None:
        self._ownership = topology.ownership
        self._owners: dict[Match, frozenset[int]] = {}
        self._known: dict[tuple[int, int], Reach | None] = {}

    def of(self, match: Match) -> Reach | None:
        """None if no packet that the network accepts and routes can match."""
        key = (match.value & _ADDRESSES, match.mask & _ADDRESSES)
        if key not in self._known:
            reach = self.between(IPV4.part("src", match), IPV4.part("dst", match))
            self._known[key] = reach if reach.pairs else None
        return self._known[key]

    def between(self, sources: Match, destinations: Match) -> Reach:
        return Reach(self.owners_of(sources), self.owners_of(destinations))

    def owners_of(self, addresses: Match) -> frozenset[int]:
        if addresses not in self._owners:
            self._owners[addresses] = self._ownership.owners(addresses)
        return self._owners[addresses]

    def classes(self, matches: Iterable[Match]) -> dict[Reach, list[int]]:
        """The positions of the reachable matches, by reach."""
        classes: dict[Reach, list[int]] = defaultdict(list)
        for at, match in enumerate(matches):
            if (reach := self.of(match)) is not None:
                classes[reach].append(at)
        return classes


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

    def carrying(self, reach: Reach) -> int:
        for end, hosts in enumerate(reach):
            if hosts not in self._by_hosts[end]:
                each = (self._by_host[end].get(host, 0) for host in hosts)
                self._by_hosts[end][hosts] = reduce(or_, each, 0)
        return self._by_hosts[0][reach.sources] & self._by_hosts[1][reach.destinations]

    def groups(self, classes: Mapping[Reach, Sequence[int]]) -> tuple[list[Group], list[list[int]]]:
        """The placement problem, and the entries of each of its groups, in order."""
        merged: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for reach, entries in classes.items():
            merged[tuple(minimal_among(self.paths, self.through, self.carrying(reach)))] += entries
        groups = [
            Group(len(entries), tuple(self.paths[at] for at in paths))
            for paths, entries in merged.items()
        ]
        return groups, [sorted(entries) for entries in merged.values()]


class Carried:
    """The entries that each pair of hosts can match, as a bitset."""

    def __init__(self, classes: Mapping[Reach, Sequence[int]]) -> None:
        self._by_end: list[dict[int, int]] = [defaultdict(int), defaultdict(int)]
        for end, by_host in enumerate(self._by_end):
            by_hosts: dict[frozenset[int], list[int]] = defaultdict(list)
            for reach, entries in classes.items():
                by_hosts[reach[end]] += entries
            for hosts, entries in by_hosts.items():
                bits = bitset(entries)
                for host in hosts:
                    by_host[host] |= bits

    def between(self, pair: Pair) -> int:
        return self._by_end[0][pair[0]] & self._by_end[1][pair[1]]
