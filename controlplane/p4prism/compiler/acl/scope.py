"""Which hosts, and so which paths, can carry a packet that an entry matches."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from p4prism.algorithms.carry import Group
from p4prism.algorithms.path_sets import SwitchPath, minimal_among, paths_through
from p4prism.model.addresses import Family
from p4prism.model.host_classes import HostClasses, Pair
from p4prism.model.packet import ADDRESS_FIELDS, HEADER
from p4prism.model.plan import AclEntry
from p4prism.model.ranks import MergedAcl, MergedAcls
from p4prism.model.topology import Topology
from p4prism.semantics.traffic import ItemsBetween
from p4prism.ternary.index import bitset
from p4prism.ternary.match import Match
from p4prism.ternary.set_match import field_cubes

_ADDRESSES = HEADER.pack({field: HEADER.ones(field) for field in ADDRESS_FIELDS})


class Scope(NamedTuple):
    """The hosts that can send, and those that can receive, the packets of some match."""

    sources: frozenset[int]
    destinations: frozenset[int]

    @property
    def pairs(self) -> int:
        """How many pairs of hosts it holds. A host never sends to itself through the network."""
        return len(self.sources) * len(self.destinations) - len(self.sources & self.destinations)


EntriesByScope = Mapping[Scope, Sequence[int]]  # the positions of the entries that have each scope


class Scopes:
    """Finds the scope of a match on one topology, and remembers it."""

    def __init__(self, topology: Topology) -> None:
        self._ownership = topology.ownership
        self._owners: dict[tuple[Match, int], frozenset[int]] = {}
        self._known: dict[Hashable, Scope | None] = {}

    def of(self, match: Match, family: Family, acl: MergedAcl | None = None) -> Scope | None:
        """A match's scope; None if no packet that is routed, and that `acl` judges, can match."""
        sets = match.sets and tuple(s for s in match.sets if s.field.bits & _ADDRESSES)
        block = None if acl is None else acl.ranks.start
        key = (match.value & _ADDRESSES, match.mask & _ADDRESSES, sets, family.ipv6, block)
        if key not in self._known:
            scope = self.ends(match, family)
            if acl is not None:
                scope = self.judged_by(acl, scope)
            self._known[key] = scope if _has_a_pair(scope) else None
        return self._known[key]

    def ends(self, match: Match, family: Family) -> Scope:
        """The hosts at each end of a match, even if they make no pair."""
        if not match.sets:  # most have none, and this is much faster
            return Scope(
                self.owners_of(HEADER.part(family.src, match), family),
                self.receivers_of(HEADER.part(family.dst, match), family),
            )
        sources = field_cubes(match, HEADER.places[family.src])
        destinations = field_cubes(match, HEADER.places[family.dst])
        return Scope(
            _union([self.owners_of(addresses, family) for addresses in sources]),
            _union([self.receivers_of(addresses, family) for addresses in destinations]),
        )

    def judged_by(self, acl: MergedAcl, scope: Scope) -> Scope:
        """The part of a scope whose traffic an ACL is bound to."""
        if acl.at_egress and not scope.destinations <= acl.hosts:
            return Scope(scope.sources, scope.destinations & acl.hosts)
        if not acl.at_egress and not scope.sources <= acl.hosts:
            return Scope(scope.sources & acl.hosts, scope.destinations)
        return scope

    def receivers_of(self, addresses: Match, family: Family) -> frozenset[int]:
        """The hosts that packets for some of these addresses are delivered to."""
        return self.owners_of(addresses, family)

    def owners_of(self, addresses: Match, family: Family) -> frozenset[int]:
        """The hosts that own some of these addresses."""
        if (key := (addresses, family.ipv6)) not in self._owners:
            self._owners[key] = self._ownership.owners(addresses, family)
        return self._owners[key]

    def by_scope(self, entries: Sequence[AclEntry], filters: MergedAcls) -> EntriesByScope:
        """The positions of the entries, by scope. Those that no traffic can match are left out."""
        by_scope: dict[Scope, list[int]] = defaultdict(list)
        ranks = range(0)
        for position, entry in enumerate(entries):
            if entry.rank not in ranks:
                acl = filters.of_rank(entry.rank)
                ranks = acl.ranks
                family = acl.family
            if (scope := self.of(entry.match, family, acl)) is not None:
                by_scope[scope].append(position)
        return by_scope


def _union(sets: Sequence[frozenset[int]]) -> frozenset[int]:
    """One set is given back as it is, so that wide scopes share their memory."""
    return sets[0] if len(sets) == 1 else frozenset[int]().union(*sets)


def _has_a_pair(scope: Scope) -> bool:
    if not scope.sources or not scope.destinations:
        return False
    return len(scope.sources) > 1 or scope.sources != scope.destinations


class _PathsOfHosts(NamedTuple):
    """The paths that have some hosts at one end, as a bitset."""

    paths: int
    # For a host whose class also routes to itself: the paths on which it is the only one of them.
    alone_on: dict[int, int]


class PathsByEnd:
    """The paths that start, or else those that end, at each class. Sets of paths are bitsets."""

    def __init__(self, classes: HostClasses, ends: Sequence[int]) -> None:
        self._classes = classes
        self.of_class = paths_through([(number,) for number in ends])
        self._known: dict[frozenset[int], _PathsOfHosts] = {}

    def of_hosts(self, hosts: frozenset[int]) -> _PathsOfHosts:
        """The paths of all the classes that these hosts are in."""
        if hosts not in self._known:
            members: dict[int, list[int]] = defaultdict(list)
            for host in hosts:
                for number in self._classes.of_host(host):
                    members[number].append(host)
            paths = 0
            alone_on: dict[int, int] = defaultdict(int)
            for number, present in members.items():
                paths |= self.of_class.get(number, 0)
                if len(present) == 1 and present[0] in self._classes.routed_to_themselves:
                    alone_on[present[0]] |= self.of_class.get(number, 0)
            self._known[hosts] = _PathsOfHosts(paths, alone_on)
        return self._known[hosts]


class PairIndex:
    """A list of paths, indexed by their pairs. Sets of paths are bitsets over that list."""

    def __init__(self, classes: HostClasses, pairs: Sequence[Pair]) -> None:
        self.sources = PathsByEnd(classes, [source for source, _ in pairs])
        self.destinations = PathsByEnd(classes, [destination for _, destination in pairs])

    def of_pair(self, pair: Pair) -> int:
        """The paths of one pair of classes."""
        source, destination = pair
        return self.sources.of_class[source] & self.destinations.of_class[destination]

    def carrying(self, scope: Scope) -> int:
        """The paths that lead from a source of the scope to a different host among its ends."""
        leaving = self.sources.of_hosts(scope.sources)
        arriving = self.destinations.of_hosts(scope.destinations)
        paths = leaving.paths & arriving.paths
        for host in leaving.alone_on.keys() & arriving.alone_on.keys():
            paths &= ~(leaving.alone_on[host] & arriving.alone_on[host])
        return paths


def _path_length(routed: tuple[Pair, SwitchPath]) -> int:
    _, switches = routed
    return len(switches)


class PathIndex:
    """Paths as placement sees them. `paths` lists each one's switches, without repeats."""

    def __init__(self, classes: HostClasses, paths: Iterable[tuple[Pair, SwitchPath]]) -> None:
        distinct = ((pair, tuple(dict.fromkeys(switches))) for pair, switches in paths)
        ordered = sorted(distinct, key=_path_length)
        self.paths = [path for _, path in ordered]
        self.through = paths_through(self.paths)
        self.carrying = PairIndex(classes, [pair for pair, _ in ordered]).carrying

    def groups(self, by_scope: EntriesByScope) -> tuple[list[Group], list[list[int]]]:
        """The placement problem, and the entries of each of its groups, in order."""
        merged: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for scope, entries in by_scope.items():
            if paths := self.carrying(scope):  # an outage may leave none
                merged[tuple(minimal_among(self.paths, self.through, paths))] += entries
        groups = [
            Group(len(entries), tuple(self.paths[position] for position in paths))
            for paths, entries in merged.items()
        ]
        return groups, [sorted(entries) for entries in merged.values()]


def matchable_entries(classes: HostClasses, by_scope: EntriesByScope) -> ItemsBetween:
    """The entries that the traffic of each pair of classes can match."""
    sent = _entries_by_host((scope.sources, entries) for scope, entries in by_scope.items())
    received = _entries_by_host((scope.destinations, found) for scope, found in by_scope.items())
    return ItemsBetween(classes, sent, received)


def _entries_by_host(ends: Iterable[tuple[frozenset[int], Sequence[int]]]) -> dict[int, int]:
    by_hosts: dict[frozenset[int], list[int]] = defaultdict(list)
    for hosts, entries in ends:
        by_hosts[hosts] += entries
    by_host: dict[int, int] = defaultdict(int)
    for hosts, entries in by_hosts.items():
        bits = bitset(entries)
        for host in hosts:
            by_host[host] |= bits
    return by_host
