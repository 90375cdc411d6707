"""Turns a placement and its labels into each switch's entries."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from operator import or_

from p4prism.algorithms.path_sets import paths_through
from p4prism.compiler.acl.scope import MatchableEntries
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.routing import Pair, Routes
from p4prism.model.addresses import Prefix
from p4prism.model.demands import CONTROLLER
from p4prism.model.plan import AclEntry, EncodedPath, Route, SwitchTables
from p4prism.model.ranks import denies, is_egress_rank
from p4prism.model.topology import Path, Topology
from p4prism.ternary.index import MatchIndex, bitset
from p4prism.ternary.match import Match


class Coverage:
    """Which of a placement's entries a path meets. Sets of entries are bitsets."""

    def __init__(self, context: CompileContext, placement: AclPlacement) -> None:
        self._topology = context.topology
        self._matchable = MatchableEntries(context.by_scope(placement.acl.entries))
        held: list[list[int]] = [[] for _ in context.topology.switches]
        for at, switches in enumerate(placement.locations):
            for switch in switches:
                held[switch].append(at)
        self._on = [bitset(positions) for positions in held]

    def is_complete(self, pair: Pair, path: Path) -> bool:
        if not (needed := self._matchable.between(pair)):
            return True
        met = reduce(or_, (self._on[s] for s in self._topology.switches_on(pair[0], path)))
        return needed & met == needed

    def ahead_of_each_switch(self, routes: Routes) -> list[int]:
        """The entries that some packet leaving the switch may match and has not yet met."""
        ahead = [0] * len(self._on)
        for pair, path in routes.every_path():
            if unmet := self._matchable.between(pair):
                for switch in self._topology.switches_on(pair[0], path):
                    unmet &= ~self._on[switch]
                    ahead[switch] |= unmet
        return ahead


def _acl_tables(
    context: CompileContext, placement: AclPlacement, ahead: list[int]
) -> list[list[AclEntry]]:
    """A deny is final where nothing further on could change the verdict, a counter or a service."""
    entries = placement.acl.entries
    counters = placement.acl.counters
    services = _ServicesAhead(context, placement)
    index = MatchIndex([entry.match for entry in entries])
    notable = bitset(at for at, e in enumerate(entries) if not denies(e.rank) or e.rank in counters)
    counted_first = bitset(
        at for at, e in enumerate(entries) if e.rank in counters and not is_egress_rank(e.rank)
    )
    tables = [list(context.reserved.egress_entries.get(switch, ())) for switch in range(len(ahead))]
    higher, rank, ranks, first = 0, None, range(0), 0
    for at, (entry, switches) in enumerate(zip(entries, placement.locations, strict=True)):
        if entry.rank not in ranks:
            ranks, first = context.filters.of_rank(entry.rank).ranks, at
        if entry.rank != rank:
            higher, rank = (1 << at) - (1 << first), entry.rank
        # An egress ACL that drops early does so before the first rank is settled and counted.
        if not (denies(rank) and switches) or (
            is_egress_rank(rank)
            and (rank in counters or index.overlapping(entry.match, counted_first))
        ):
            for switch in switches:
                tables[switch].append(entry)
            continue
        conflicts = index.overlapping(entry.match, higher if rank in counters else higher & notable)
        final = entry._replace(final=True)
        for switch in switches:
            waits = conflicts & ahead[switch] or services.may_see(entry.match, switch)
            tables[switch].append(entry if waits else final)
    return tables


class _ServicesAhead:
    def __init__(self, context: CompileContext, placement: AclPlacement) -> None:
        held = list(context.reserved.past_the_ingress())
        self._index = MatchIndex([entry.match for _, entry in held])
        self._after: dict[int, int] = defaultdict(
            lambda: self._index.everything * context.is_steered
        )
        on = paths_through([(switch,) for switch, _ in held])
        for pair, path in placement.routes.every_path() if held and not context.is_steered else ():
            later = 0
            for switch in (
                context.topology.switches_on(pair[0], path)[::-1]
                if pair in context.reserved.frozen
                else ()
            ):
                self._after[switch] |= later
                later |= on.get(switch, 0)

    def may_see(self, match: Match, switch: int) -> bool:
        return bool(self._after[switch] and self._index.overlapping(match, self._after[switch]))


def _sources(topology: Topology) -> list[dict[Prefix, int | None]]:
    """A switch needs its own hosts' prefixes, and the foreign ones directly inside them."""
    tables: list[dict[Prefix, int | None]] = [{} for _ in topology.switches]
    owned = sorted(
        (prefix, host.switch, host.port) for host in topology.hosts for prefix in host.prefixes
    )
    enclosing: list[tuple[Prefix, int]] = []
    for prefix, switch, port in owned:
        while enclosing and enclosing[-1][0].last < prefix.address:
            enclosing.pop()
        if enclosing:
            tables[enclosing[-1][1]][prefix] = None
        tables[switch][prefix] = port
        enclosing.append((prefix, switch))
    return tables


def _counters(
    context: CompileContext, placement: AclPlacement, acl_tables: list[list[AclEntry]]
) -> list[dict[int, tuple[int, ...]]]:
    """A rank is counted wherever it can be settled: at an egress, or by an early drop."""
    counters, fixed = placement.acl.counters, context.reserved.egress_entries
    settles = [
        {e.rank for e in table if e.final}.union(e.rank for e in fixed.get(switch, ()))
        for switch, table in enumerate(acl_tables)
    ]
    counted = [entry for entry in placement.acl.entries if entry.rank in counters]
    for scope, positions in context.by_scope(counted).items():
        ends: Iterable[int] = range(len(settles))  # a demand can drop a packet anywhere
        if CONTROLLER not in scope.destinations:
            ends = {context.topology.hosts[host].switch for host in scope.destinations}
        for switch in ends:
            settles[switch].update(counted[at].rank for at in positions)
    return [{rank: counters[rank] for rank in sorted(ranks & counters.keys())} for ranks in settles]


def switch_tables(
    context: CompileContext,
    placement: AclPlacement,
    coverage: Coverage,
    codes: Mapping[int, str],
    encoded: Mapping[Path, str],
) -> Iterator[SwitchTables]:
    topology, routes, reserved = context.topology, placement.routes, context.reserved

    def entries(host: int, paths: tuple[Path, ...]) -> tuple[EncodedPath, ...]:
        exit_port = topology.hosts[host].port
        return tuple([EncodedPath(encoded[path], len(path), exit_port) for path in paths])

    route_tables: dict[int, dict[tuple[int, int], Route]] = defaultdict(dict)
    for pair, paths in () if context.is_steered else routes.paths.items():
        sender = topology.hosts[pair[0]]
        route = Route(entries(pair[1], paths), entries(pair[1], routes.backups.get(pair, ())))
        route_tables[sender.switch][sender.port, pair[1]] = route
    mirrors: dict[int, dict[int, Route]] = defaultdict(dict)
    for (switch, host), paths in reserved.mirrors.items():
        mirrors[switch][host] = Route(entries(host, paths[:1]), entries(host, paths[1:]))
    label_tables: dict[int, dict[str, int]] = defaultdict(dict)
    for arc in sorted(codes, key=codes.__getitem__):
        label_tables[topology.arcs[arc].tail][codes[arc]] = topology.arcs[arc].port
    acl_tables = _acl_tables(context, placement, coverage.ahead_of_each_switch(routes))
    counters = _counters(context, placement, acl_tables)
    for switch, sources in enumerate(_sources(topology)):
        yield SwitchTables(
            sources,
            route_tables[switch],
            label_tables[switch],
            tuple(acl_tables[switch]),
            counters[switch],
            services=reserved.services.get(switch, ()),
            mirrors=mirrors[switch],
            rewrites=reserved.rewrites.get(switch, frozenset()),
        )
