"""The paths between each pair of hosts."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, permutations
from math import log2

from p4prism.algorithms.routing.graph import Graph
from p4prism.compiler.options import MAX_GROUP_PATHS, Options
from p4prism.model.errors import InputError
from p4prism.model.topology import Path, PathRequest, Topology

Pair = tuple[int, int]  # source host, destination host

DEFAULT_GROUP_PATHS = {"shortest": 1, "ecmp": 64, "k-shortest": 2}
_WEIGHT_STEPS = 1000  # weights count to three decimals, so that ties are exact


@dataclass(frozen=True)
class Routes:
    """A pair in `free` has one path, for which any other shortest path would do."""

    paths: Mapping[Pair, tuple[Path, ...]]
    free: Sequence[Pair]
    backups: Mapping[Pair, tuple[Path, ...]] = field(default_factory=dict)

    def every_path(self) -> Iterator[tuple[Pair, Path]]:
        for group in (self.paths, self.backups):
            for pair, paths in group.items():
                for path in paths:
                    yield pair, path

    def rerouted(self, changes: Mapping[Pair, Path]) -> "Routes":
        return replace(self, paths={**self.paths, **{pair: (p,) for pair, p in changes.items()}})


class Router:
    def __init__(self, topology: Topology, options: Options) -> None:
        self.topology, self._options = topology, options
        by_weight = options.metric == "weight" or (options.metric == "auto" and topology.weighted)
        costs = [
            max(1, round(link.weight * _WEIGHT_STEPS)) if by_weight else 1
            for link in topology.links
            for _ in range(2)
        ]
        tails, heads = [arc.tail for arc in topology.arcs], [arc.head for arc in topology.arcs]
        self.graph = Graph(len(topology.switches), tails, heads, costs)
        neighbours = defaultdict(set)
        for arc in topology.arcs:
            neighbours[arc.tail].add(arc.head)
        self._likely_bits = [log2(len(neighbours[tail])) for tail in tails]
        self._trees: dict[tuple[int, int | None], dict[int, Path]] = {}
        self._requests: dict[Pair, list[PathRequest]] = defaultdict(list)
        for request in topology.requests:
            self._requests[request.source, request.destination].append(request)
        self._group_size = options.max_paths or DEFAULT_GROUP_PATHS[options.routing]

    def ends(self, pair: Pair) -> tuple[int, int]:
        hosts = self.topology.hosts
        return hosts[pair[0]].switch, hosts[pair[1]].switch

    def routes(self) -> Routes:
        """Where shortest paths tie, the one through switches with the fewest neighbours."""
        paths: dict[Pair, tuple[Path, ...]] = {}
        free, routing = [], self._options.routing
        for source, destination in permutations(range(len(self.topology.hosts)), 2):
            pair = (source, destination)
            first, last = self.ends(pair)
            if pair in self._requests:
                paths[pair] = self._requested(pair)
            elif routing == "ecmp":
                choices = self.graph.all_shortest(first, last, skip=source + destination)
                paths[pair] = tuple(islice(choices, self._group_size))
            elif routing == "k-shortest":
                paths[pair] = tuple(islice(self.graph.k_shortest(first, last), self._group_size))
            else:
                paths[pair] = (self.tree(first)[last],)
                free.append(pair)
        return Routes(paths, free)

    def with_backups(self, routes: Routes) -> Routes:
        """Add, for each link that all of a pair's paths share, a shortest way around it."""
        if not self._options.backup:
            return routes
        backups: dict[Pair, tuple[Path, ...]] = {}
        for pair, paths in routes.paths.items():
            if self._trees and next(iter(self._trees))[0] != self.ends(pair)[0]:
                self._trees.clear()  # one tree for each source and link would not fit in memory
            found: list[Path] = []
            for link in dict.fromkeys(arc // 2 for arc in paths[0]):
                if all(_crosses(path, link) for path in paths):
                    detour = self._detour(pair, link)
                    if detour is not None and not any(
                        not _crosses(path, link)
                        and self.graph.cost(path) <= self.graph.cost(detour)
                        for path in found
                    ):
                        found.append(detour)
            backups[pair] = tuple(sorted(found, key=self.graph.cost))
        return Routes(routes.paths, (), backups)

    def tree(self, switch: int, failed_link: int | None = None) -> dict[int, Path]:
        if (switch, failed_link) not in self._trees:
            without: Collection[int] = (
                () if failed_link is None else (2 * failed_link, 2 * failed_link + 1)
            )
            self._trees[switch, failed_link] = self.graph.tree(switch, self._likely_bits, without)
        return self._trees[switch, failed_link]

    def _by_way_of(
        self, pair: Pair, waypoints: Sequence[int], failed_link: int | None
    ) -> Path | None:
        first, last = self.ends(pair)
        path: Path = ()
        for start, stop in pairwise((first, *waypoints, last)):
            if (leg := self.tree(start, failed_link).get(stop)) is None:
                return None
            path += leg
        return path

    def _requested(self, pair: Pair) -> tuple[Path, ...]:
        paths: list[Path] = []
        for request in self._requests[pair]:
            if request.exact:
                paths += islice(self.graph.along(request.switches), self._group_size)
            else:
                paths.append(self._by_way_of(pair, request.switches, None) or ())
            if len(set(paths)) > MAX_GROUP_PATHS:
                problem = f"one pair of hosts can have at most {MAX_GROUP_PATHS} paths; remove some"
                raise InputError(problem, self.topology.file, request.line)
        return tuple(dict.fromkeys(paths))

    def _detour(self, pair: Pair, link: int) -> Path | None:
        chains = [() if r.exact else r.switches for r in self._requests.get(pair, [])] or [()]
        detours = (self._by_way_of(pair, waypoints, link) for waypoints in chains)
        return min((d for d in detours if d is not None), key=self.graph.cost, default=None)


def _crosses(path: Path, link: int) -> bool:
    return 2 * link in path or 2 * link + 1 in path
