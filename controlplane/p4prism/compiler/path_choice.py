"""Choices among equally short paths that are likely to give small tables.

Entries for one pair of hosts want their path to avoid busy switches. Entries with a wide source
or destination want many paths to share switches, so that one copy serves them all.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from random import Random

from p4prism.compiler.job import Job
from p4prism.compiler.reach import Reach
from p4prism.compiler.routes import Pair, Routes
from p4prism.model.topology import Path

_MAX_PAIRS = 40_000
_NARROW_PAIRS = 8
_CONGESTION_POWER = 4
_PASSES = 2
_SHARING = (0.0, 0.3, 1.0, 3.0)


def candidate_routes(job: Job, classes: Mapping[Reach, Sequence[int]]) -> Iterator[Routes]:
    """The plain routes first, then others with a rising liking for shared switches."""
    plain = job.plain_routes
    yield plain
    if len(plain.free) > _MAX_PAIRS:
        return
    corridors = {pair: job.router.graph.corridor(*job.router.ends(pair)) for pair in plain.free}
    choices = {p: c for p, c in corridors.items() if any(len(arcs) > 1 for arcs in c.values())}
    if choices:
        for seed, sharing in enumerate(_SHARING):
            yield plain.rerouted(_Balancer(job, classes, sharing, Random(seed)).route(choices))


class _Balancer:
    """Routes the heaviest pairs first, each over the switches that look emptiest."""

    def __init__(
        self, job: Job, classes: Mapping[Reach, Sequence[int]], sharing: float, random: Random
    ) -> None:
        self._job, self._sharing, self._random = job, sharing, random
        self._own: dict[Pair, float] = defaultdict(float)
        self._wide: dict[tuple[int, int], float] = defaultdict(float)  # by (end, host)
        for reach, entries in classes.items():
            if reach.pairs <= _NARROW_PAIRS:
                for source in reach.sources:
                    for destination in reach.destinations - {source}:
                        self._own[source, destination] += len(entries) / reach.pairs**0.5
            else:
                end = len(reach.destinations) < len(reach.sources)
                for host in reach[end]:
                    self._wide[end, host] += len(entries) / len(reach[end]) ** 0.5
        switches = range(len(job.topology.switches))
        largest = max([1, *job.uneven_capacities.values()])
        self._room = [max(job.uneven_capacities.get(s, largest) / largest, 1e-3) for s in switches]
        self._loads = [0.0 for _ in switches]
        self._visits: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)

    def route(self, choices: Mapping[Pair, Mapping[int, list[int]]]) -> dict[Pair, Path]:
        for pair, paths in self._job.plain_routes.paths.items():
            if pair not in choices:
                self._book(pair, paths[0], 1)
        order = sorted(choices, key=lambda pair: (-self._own[pair], self._random.random()))
        chosen: dict[Pair, Path] = {}
        prices = [0.0] * len(self._loads)
        for _ in range(_PASSES):
            for pair in order:
                if pair in chosen:
                    self._book(pair, chosen[pair], -1)
                ends = [(self._wide[end], self._visits[end]) for end in enumerate(pair)]
                (from_source, sent), (to_destination, received) = ends
                for switch in choices[pair]:
                    wide = from_source * (not sent.get(switch)) + to_destination * (
                        not received.get(switch)
                    )
                    added = self._own[pair] + 0.01 + self._sharing * wide
                    before = self._loads[switch] / self._room[switch]
                    after = before + added / 4 / self._room[switch]
                    prices[switch] = after**_CONGESTION_POWER - before**_CONGESTION_POWER
                chosen[pair] = self._job.router.graph.cheapest(choices[pair], prices)
                self._book(pair, chosen[pair], 1)
        return chosen

    def _book(self, pair: Pair, path: Path, sign: int) -> None:
        switches = self._job.topology.switches_on(pair[0], path)
        for switch in switches:
            self._loads[switch] += sign * (self._own[pair] + 0.01) / len(switches)
            for end in enumerate(pair):
                visits = self._visits[end]
                if visits[switch] == (sign < 0):  # the first path to come, or the last to go
                    self._loads[switch] += sign * self._sharing * self._wide[end] / 4
                visits[switch] += sign
