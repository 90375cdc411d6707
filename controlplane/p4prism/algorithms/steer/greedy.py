"""A greedy selection, improved by undoing a few patterns at a time and filling the room again."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from random import Random

from p4prism.algorithms.steer.prices import Prices, find_prices
from p4prism.algorithms.steer.problem import (
    SHIELD,
    Entry,
    Selection,
    SteeringProblem,
    overloads_of,
)
from p4prism.algorithms.steer.program import linear_bound
from p4prism.algorithms.steer.state import State

MAX_LINEAR_SIZE = 40_000  # options; past it, prices stand in for the linear program
_SEARCH_WORK = 1_500_000  # options looked at
_OVERLOAD_COST = 1e3  # in units of the highest weight
_NO_PRICES = Prices(defaultdict(float), defaultdict(float), 0.0)

_Move = tuple[float, tuple[Entry, ...]]


def greedy_selection(problem: SteeringProblem) -> Selection:
    """Near-linear in the number of options, seeded, and with a proved bound beside it."""
    search = _Search(problem)
    search.fill(search.patterns, _NO_PRICES)
    bound = sum(f.rate * max(option.weight for option in f.options) for f in problem.flows)
    if not search.reaches(bound):
        prices = find_prices(problem, search.state.value * (not search.state.overload))
        bound = linear_bound(problem) if problem.size <= MAX_LINEAR_SIZE else prices.bound
        if not search.reaches(bound * 0.999):
            priced = _Search(problem)
            priced.fill(priced.patterns, prices)
            priced.fill(priced.patterns, _NO_PRICES)
            search = max(search, priced, key=_Search.score)
        search.improve(bound, prices)
    choices = shortened(problem, search.state)
    return Selection(
        choices, search.state.value, bound, overloads_of(problem, choices), search.reaches(bound)
    )


def shortened(problem: SteeringProblem, state: State) -> tuple[int, ...]:
    """Spend the room that is left on shorter routes of the same value, heavy flows first."""
    for at in sorted(range(len(problem.flows)), key=lambda at: -problem.flows[at].rate):
        now, options = state.option(at), problem.flows[at].options
        if state.choices[at]:
            shorter = [
                (option.length, choice)
                for choice, option in enumerate(options)
                if option.length < now.length and option.weight >= now.weight and choice
            ]
            for _, choice in sorted(shorter):
                if state.overload_change(at, options[choice]) <= 0 and state.take(at, choice):
                    break
    return tuple(state.choices)


class _Search:
    def __init__(self, problem: SteeringProblem) -> None:
        self._flows, self.state = problem.flows, State(problem)
        self._has_links = bool(problem.bandwidths)
        self.patterns: dict[Hashable, list[int]] = defaultdict(list)
        for at in sorted(range(len(self._flows)), key=lambda at: -self._flows[at].rate):
            self.patterns[self._flows[at].pattern].append(at)
        weights = (
            o.weight
            for options in {id(f.options): f.options for f in self._flows}.values()
            for o in options
        )
        self._penalty = _OVERLOAD_COST * max(weights, default=1)
        self._random, self._noise, self._work = Random(0), 0.0, 0

    def score(self) -> float:
        return self.state.value - self._penalty * self.state.overload

    def reaches(self, bound: float) -> bool:
        return self.state.value >= bound * (1 - 1e-9) and not self.state.overload

    def _gains(self, at: int, prices: Prices) -> list[tuple[float, int]]:
        """What each better option of a flow would gain."""
        flow, now = self._flows[at], self.state.option(at)
        rate = flow.rate or 1e-12  # an idle flow is still worth a free entry
        self._work += len(flow.options)
        if not self._has_links:
            return [
                (rate * (o.weight - now.weight), c)
                for c, o in enumerate(flow.options)
                if o.weight > now.weight
            ]
        toll = sum(prices.links[link] for link in now.links)
        gains = (
            rate * (o.weight - now.weight + toll - sum(prices.links[link] for link in o.links))
            - self._penalty * self.state.overload_change(at, o)
            for o in flow.options
        )
        return [(gain, choice) for choice, gain in enumerate(gains) if gain > rate * 1e-9]

    def _best_move(self, pattern: Hashable, prices: Prices) -> _Move | None:
        """The entries to open for one pattern that gain the most for each entry."""
        state, gained = self.state, dict[tuple[Entry, ...], float]()
        nested: list[int] = []
        for at in self.patterns[pattern]:
            flow = self._flows[at]
            nested += flow.children
            for gain, choice in self._gains(at, prices):
                entries = flow.options[choice].entries
                gained[entries] = gained.get(entries, 0.0) + gain
        best: tuple[tuple[float, int], _Move] | None = None
        for entries, gain in gained.items():
            if len(entries) > 1:  # a chain of entries also serves the flows that join it on the way
                gain += sum(gained.get(entries[cut:], 0.0) for cut in range(1, len(entries)))
            cost, toll, room = 0, 0.0, 1 << 50
            for switch, action in entries:
                added = int((pattern, switch, action) not in state.users)
                if nested:
                    added += self._shields_needed(pattern, switch, nested)
                if added > 0:
                    cost, toll = cost + added, toll + added * prices.switches[switch]
                    room = min(room, state.room[switch] - added)
            if room >= 0 and gain > toll:
                worth = gain / (cost + 1e-6)
                if self._noise:
                    worth *= 1 + self._noise * self._random.random()
                rank = (worth * (1 - toll / gain), room)
                if best is None or rank > best[0]:
                    best = (rank, (worth, entries))
        return best and best[1]

    def _shields_needed(self, pattern: Hashable, switch: int, nested: Sequence[int]) -> int:
        bare = {
            self._flows[child].pattern
            for child in nested
            if all(own != switch for own, _ in self.state.option(child).entries)
        }
        return sum((child, switch, SHIELD) not in self.state.users for child in bare)

    def _make(self, pattern: Hashable, opened: tuple[Entry, ...], prices: Prices) -> bool:
        made, users = False, self.state.users
        for at in self.patterns[pattern]:
            options = self._flows[at].options
            for _, choice in sorted(self._gains(at, prices), key=lambda item: -item[0]):
                needed = options[choice].entries
                if all(e in opened or (pattern, *e) in users for e in needed) and self.state.take(
                    at, choice
                ):
                    made = True
                    break
        return made

    def fill(self, patterns: Iterable[Hashable], prices: Prices) -> None:
        """Gains mostly fall as room runs out, so a stale worth is a fair key."""
        heap = [
            (-move[0], order, p)
            for order, p in enumerate(patterns)
            if (move := self._best_move(p, prices))
        ]
        heapq.heapify(heap)
        while heap:
            _, order, pattern = heapq.heappop(heap)
            while move := self._best_move(pattern, prices):
                if heap and -move[0] * (1 + self._noise) > heap[0][0]:
                    heapq.heappush(heap, (-move[0], order, pattern))
                    break
                if not self._make(pattern, move[1], prices):
                    break

    def improve(self, bound: float, prices: Prices) -> None:
        state, random, patterns = self.state, self._random, list(self.patterns)
        budget, stale = self._work + _SEARCH_WORK, 0
        while (
            self._work < budget and stale < 40 * len(patterns) and not self.reaches(bound * 0.9999)
        ):
            before, state.journal = self.score(), []
            undone = random.sample(patterns, min(len(patterns), random.randint(2, 5)))
            for at in (at for pattern in undone for at in self.patterns[pattern]):
                state.take(at, 0)
            others = random.sample(patterns, min(len(patterns), 20))
            self._noise = random.choice((0.0, 0.2, 1.0, 4.0))
            if random.random() < 0.5:
                self.fill(undone, prices)
            self.fill(dict.fromkeys(undone + others), _NO_PRICES)
            stale = 0 if self.score() > before + abs(before) * 1e-9 else stale + 1
            if self.score() < before:
                state.undo()
        state.journal, self._noise = None, 0.0
        if len(patterns) <= MAX_LINEAR_SIZE:
            self.fill(patterns, _NO_PRICES)
