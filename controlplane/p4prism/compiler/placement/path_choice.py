"""Choices among equally short paths that are likely to give small tables.

Entries for one pair of hosts want their path to avoid busy switches. Entries with a wide source
or destination want many paths to share switches, so that one copy serves them all.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from random import Random

import numpy as np

from p4prism.algorithms.routing.fan import ShortestPathDag
from p4prism.compiler.acl.scope import Scope
from p4prism.compiler.context import CompileContext
from p4prism.compiler.routing import Routes
from p4prism.model.host_classes import Pair
from p4prism.model.topology import Path

_MAX_PAIRS = 40_000
_NARROW_PAIRS = 8
_PASSES = 2
_SHARING = (0.0, 0.3, 1.0, 3.0)


def candidate_routes(
    context: CompileContext, by_scope: Mapping[Scope, Sequence[int]]
) -> Iterator[Routes]:
    """The plain routes first, then others with a rising liking for shared switches."""
    plain = context.plain_routes
    yield plain
    if len(plain.free) > _MAX_PAIRS:
        return
    ends = {pair: context.router.ends(pair) for pair in plain.free}
    dags = {
        first: ShortestPathDag(context.router.graph, first)
        for first in {first for first, _ in ends.values()}
    }
    choices = {p: (dags[a], b) for p, (a, b) in ends.items() if dags[a].has_choice(b)}
    for seed, sharing in enumerate(_SHARING if choices else ()):
        if context.diagnostics.is_late:
            context.diagnostics.cut_short("paths")
            return
        yield plain.rerouted(_Balancer(context, by_scope, sharing, Random(seed)).route(choices))


class _Balancer:
    """Routes the heaviest pairs first, each over the switches that look emptiest.

    A switch costs the fourth power of its use.
    """

    def __init__(
        self,
        context: CompileContext,
        by_scope: Mapping[Scope, Sequence[int]],
        sharing: float,
        random: Random,
    ) -> None:
        self._context, self._sharing, self._random = context, sharing, random
        self._own: dict[Pair, float] = defaultdict(float)
        self._wide: dict[tuple[int, int], float] = defaultdict(float)  # by (end, host)
        for hosts, entries in by_scope.items():
            scope = Scope(
                *(frozenset(n for h in end for n in context.classes.of_host(h)) for end in hosts)
            )
            if not scope.pairs:
                continue
            if scope.pairs <= _NARROW_PAIRS:
                for source in scope.sources:
                    for destination in scope.destinations - {source}:
                        self._own[source, destination] += len(entries) / scope.pairs**0.5
            else:
                end = len(scope.destinations) < len(scope.sources)
                for host in scope[end]:
                    self._wide[end, host] += len(entries) / len(scope[end]) ** 0.5
        switches = range(len(context.topology.switches))
        largest = max([1, *context.uneven_capacities.values()])
        room = [max(context.uneven_capacities.get(s, largest) / largest, 1e-3) for s in switches]
        self._weights = np.array(room) ** -4.0
        self._loads = np.zeros(len(switches))
        self._visits: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
        # What a host's wide entries would add to each switch that none of its paths visits yet.
        self._copies = {
            (end, host): np.full(len(switches), sharing * self._wide[end, host] / 4)
            for end in (0, 1)
            for host in range(len(context.classes))
        }

    def route(self, choices: Mapping[Pair, tuple[ShortestPathDag, int]]) -> dict[Pair, Path]:
        for pair, paths in self._context.plain_routes.paths.items():
            if pair not in choices:
                self._book(pair, paths[0], 1)
        order = sorted(choices, key=lambda pair: (-self._own[pair], self._random.random()))
        chosen: dict[Pair, Path] = {}
        for _ in range(_PASSES):
            for pair in order:
                if pair in chosen:
                    self._book(pair, chosen[pair], -1)
                added = self._copies[0, pair[0]] + self._copies[1, pair[1]]
                after = self._loads + added + (self._own[pair] + 0.01) / 4
                after, before = after * after, self._loads * self._loads
                dag, last = choices[pair]
                chosen[pair] = dag.cheapest(last, (after * after - before * before) * self._weights)
                self._book(pair, chosen[pair], 1)
        return chosen

    def _book(self, pair: Pair, path: Path, sign: int) -> None:
        switches = self._context.router.switches_on(pair[0], path)
        share, loads = sign * (self._own[pair] + 0.01) / len(switches), self._loads
        for switch in switches:
            loads[switch] += share
        for end in enumerate(pair):
            if copy := self._sharing * self._wide[end] / 4:
                visits = self._visits[end]
                for switch in switches:
                    if visits[switch] == (sign < 0):  # the first path to come, or the last to go
                        loads[switch] += sign * copy
                        self._copies[end][switch] = copy * (sign < 0)
                    visits[switch] += sign
