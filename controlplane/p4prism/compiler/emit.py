"""Turns a spread and its labels into each switch's entries."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from operator import or_

from p4prism.compiler.demand_job import DemandJob
from p4prism.compiler.job import Job
from p4prism.compiler.reach import Carried
from p4prism.compiler.routes import Pair, Routes
from p4prism.compiler.spread import Spread
from p4prism.model.addresses import Prefix
from p4prism.model.demands import CONTROLLER
from p4prism.model.match_index import MatchIndex, bitset
from p4prism.model.plan import AclEntry, EncodedPath, Route, SwitchTables, denies
from p4prism.model.topology import Path, Topology


class Coverage:
    """Which of a spread's entries a path meets. Sets of entries are bitsets."""

    def __init__(self, job: Job, spread: Spread) -> None:
        self._topology = job.topology
        self._carried = Carried(job.reaches.classes(entry.match for entry in spread.entries))
        held: list[list[int]] = [[] for _ in job.topology.switches]
        for at, switches in enumerate(spread.holders):
            for switch in switches:
                held[switch].append(at)
        self._on = [bitset(positions) for positions in held]

    def is_complete(self, pair: Pair, path: Path) -> bool:
        if not (needed := self._carried.between(pair)):
            return True
        met = reduce(or_, (self._on[s] for s in self._topology.switches_on(pair[0], path)))
        return needed & met == needed

    def ahead_of_each_switch(self, routes: Routes) -> list[int]:
        """The entries that some packet leaving the switch may match and has not yet met."""
        ahead = [0] * len(self._on)
        for pair, path in routes.every_path():
            if unmet := self._carried.between(pair):
                for switch in self._topology.switches_on(pair[0], path):
                    unmet &= ~self._on[switch]
                    ahead[switch] |= unmet
        return ahead


def _acl_tables(spread: Spread, ahead: list[int]) -> list[list[AclEntry]]:
    """A deny is final where no higher entry ahead could change the verdict or a counter."""
    entries = spread.entries
    index = MatchIndex([entry.match for entry in entries])
    notable = bitset(
        at for at, e in enumerate(entries) if not denies(e.rank) or e.rank in spread.counters
    )
    tables: list[list[AclEntry]] = [[] for _ in ahead]
    higher, rank = 0, None
    for at, (entry, switches) in enumerate(zip(entries, spread.holders, strict=True)):
        if entry.rank != rank:
            higher, rank = (1 << at) - 1, entry.rank
        rivals, final = None, entry
        if denies(entry.rank) and switches:
            candidates = higher if entry.rank in spread.counters else higher & notable
            rivals, final = index.overlapping(entry.match, candidates), entry._replace(final=True)
        for switch in switches:
            tables[switch].append(entry if rivals is None or rivals & ahead[switch] else final)
    return tables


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


def _counters(job: Job, spread: Spread, acl_tables: list[list[AclEntry]]) -> list[dict[int, int]]:
    """A rank is counted wherever it can be settled: at an egress, or by an early drop."""
    settles: list[set[int]] = [{e.rank for e in table if e.final} for table in acl_tables]
    counted = [entry for entry in spread.entries if entry.rank in spread.counters]
    for reach, positions in job.reaches.classes(entry.match for entry in counted).items():
        ends: Iterable[int] = range(len(settles))  # a demand can drop a packet anywhere
        if CONTROLLER not in reach.destinations:
            ends = {job.topology.hosts[host].switch for host in reach.destinations}
        for switch in ends:
            settles[switch].update(counted[at].rank for at in positions)
    return [
        {rank: spread.counters[rank] for rank in sorted(ranks & spread.counters.keys())}
        for ranks in settles
    ]


def switch_tables(
    job: Job,
    spread: Spread,
    coverage: Coverage,
    codes: Mapping[int, str],
    encoded: Mapping[tuple[Pair, Path], str],
) -> Iterator[SwitchTables]:
    topology, routes = job.topology, spread.routes

    def entries(pair: Pair, paths: tuple[Path, ...]) -> tuple[EncodedPath, ...]:
        exit_port = topology.hosts[pair[1]].port
        return tuple([EncodedPath(encoded[pair, path], len(path), exit_port) for path in paths])

    route_tables: dict[int, dict[tuple[int, int], Route]] = defaultdict(dict)
    for pair, paths in () if isinstance(job, DemandJob) else routes.paths.items():
        sender = topology.hosts[pair[0]]
        route = Route(entries(pair, paths), entries(pair, routes.backups.get(pair, ())))
        route_tables[sender.switch][sender.port, pair[1]] = route
    label_tables: dict[int, dict[str, int]] = defaultdict(dict)
    for arc in sorted(codes, key=codes.__getitem__):
        label_tables[topology.arcs[arc].tail][codes[arc]] = topology.arcs[arc].port
    acl_tables = _acl_tables(spread, coverage.ahead_of_each_switch(routes))
    counters = _counters(job, spread, acl_tables)
    for switch, sources in enumerate(_sources(topology)):
        yield SwitchTables(
            sources,
            route_tables[switch],
            label_tables[switch],
            tuple(acl_tables[switch]),
            counters[switch],
        )
