"""A greedy selection, improved by undoing a little at a time and filling the room again."""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice
from random import Random

from p4prism.algorithms.steer.prices import Prices, find_prices
from p4prism.algorithms.steer.problem import (
    SHIELD,
    Entry,
    Selection,
    Slot,
    SteeringProblem,
    overloads_of,
)
from p4prism.algorithms.steer.program import relaxation
from p4prism.algorithms.steer.state import State

MAX_LINEAR_SIZE = 40_000  # options; past it, prices stand in for the linear program
_SEARCH_WORK = 1_500_000  # options looked at
_SLOTS_IN_VIEW = 1000
_OVERLOAD_COST = 1e3  # in units of the highest weight
_NO_PRICES = Prices(defaultdict(float), defaultdict(float), 0.0)

_Move = tuple[float, tuple[Entry, ...]]


def greedy_selection(problem: SteeringProblem) -> Selection:
    """The better of a plain greedy and one guided by the relaxation, then local search.

    It is near-linear in the number of options, seeded, and has a proved bound beside it.
    """
    search = _Search(problem)
    search.fill(search.patterns, _NO_PRICES)
    bound = search.ideal
    if not search.scopes(bound):
        prices = find_prices(problem, search.state.value * (not search.state.overload))
        bound, rival = prices.bound, _Search(problem)
        if problem.size <= MAX_LINEAR_SIZE:
            bound, hints = relaxation(problem)
            for at in sorted(range(len(hints)), key=lambda at: -problem.flows[at].rate):
                rival.state.take(at, hints[at])
        if not search.scopes(bound * 0.999):
            rival.fill(rival.patterns, prices)
            rival.fill(rival.patterns, _NO_PRICES)
            search = max(search, rival, key=_Search.score)
        # Undoing a handful of patterns does little for many thousands, so spare the time.
        if problem.size <= MAX_LINEAR_SIZE or not search.scopes(bound * 0.99):
            search.improve(bound, prices)
    choices = shortened(problem, search.state)
    return Selection(
        choices, search.state.value, bound, overloads_of(problem, choices), search.scopes(bound)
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
        self._problem, self._flows, self.state = problem, problem.flows, State(problem)
        self._has_links = bool(problem.bandwidths)
        self.patterns: dict[Hashable, list[int]] = defaultdict(list)
        for at in sorted(range(len(self._flows)), key=lambda at: -self._flows[at].rate):
            self.patterns[self._flows[at].pattern].append(at)
        lists = {id(flow.options): flow.options for flow in self._flows}  # flows share their lists
        tops = {key: max(option.weight for option in options) for key, options in lists.items()}
        switches = {
            key: tuple({s for o in options for s, _ in o.entries}) for key, options in lists.items()
        }
        self._top_weights = [tops[id(flow.options)] for flow in self._flows]
        self._switches = [switches[id(flow.options)] for flow in self._flows]
        self._penalty = _OVERLOAD_COST * max(self._top_weights, default=1)
        self.ideal = sum(
            f.rate * top for f, top in zip(self._flows, self._top_weights, strict=True)
        )
        self._banned: set[Slot] = set()
        self._random, self._noise, self._work = Random(0), 0.0, 0

    def score(self) -> float:
        return self.state.value - self._penalty * self.state.overload

    def scopes(self, bound: float) -> bool:
        return self.state.value >= bound * (1 - 1e-9) and not self.state.overload

    def _gains(self, at: int, prices: Prices) -> list[tuple[float, int]]:
        """What each better option of a flow would gain."""
        flow, now = self._flows[at], self.state.option(at)
        if now.weight == self._top_weights[at] and not self._has_links:
            return []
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
        room_on, users = state.room, state.users
        for entries, gain in gained.items():
            if entries and not room_on[entries[0][0]] and (pattern, *entries[0]) not in users:
                continue
            if self._banned and any((pattern, *entry) in self._banned for entry in entries):
                continue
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

    def _potential(self, pattern: Hashable) -> float:
        """No move of a pattern gains more, unless it relieves a link."""
        return sum(
            (self._flows[at].rate or 1e-12) * (self._top_weights[at] - self.state.option(at).weight)
            for at in self.patterns[pattern]
        )

    def fill(self, patterns: Iterable[Hashable], prices: Prices) -> None:
        """Gains mostly fall as room runs out, so a stale worth is a fair key."""
        start = math.inf if self._has_links else 1 + self._noise
        heap = [
            (-start * (self._potential(p) or self._has_links), order, p)
            for order, p in enumerate(patterns)
        ]
        heap = sorted(item for item in heap if item[0])
        while heap:
            _, order, pattern = heapq.heappop(heap)
            if self._is_hopeless(pattern):
                continue
            while move := self._best_move(pattern, prices):
                if heap and -move[0] * (1 + self._noise) > heap[0][0]:
                    heapq.heappush(heap, (-move[0], order, pattern))
                    break
                if not self._make(pattern, move[1], prices):
                    break

    def _is_hopeless(self, pattern: Hashable) -> bool:
        """It holds no entry to share, and no switch that it could use has room."""
        flows, state = self.patterns[pattern], self.state
        if self._has_links or any(state.choices[at] for at in flows):
            return False
        self._work += len(flows)
        return not any(state.room[switch] for at in flows for switch in self._switches[at])

    def improve(self, bound: float, prices: Prices) -> None:
        """Annealing: a step that loses a little is kept at first, and the best is restored."""
        state, random, patterns = self.state, self._random, list(self.patterns)
        start, stale = self._work, 0
        best_score, best = self.score(), list(state.choices)
        warmth = 0.3 * state.value / max(len(state.users), 1)
        while (spent := (self._work - start) / _SEARCH_WORK) < 1 and stale < 100 * len(patterns):
            before, state.journal = self.score(), []
            held = list(islice(state.users, _SLOTS_IN_VIEW))
            undone = self._ruin(patterns, held)
            others = random.sample(patterns, min(len(patterns), 25))
            self._noise = random.choice((0.0, 0.2, 1.0, 4.0))
            # Without a ban, the same entries would come straight back.
            gone = [slot for slot in held if slot not in state.users]
            self._banned = set(random.sample(gone, min(len(gone), random.randint(1, 3))))
            self.fill(
                dict.fromkeys(undone + others), prices if random.random() < 0.5 else _NO_PRICES
            )
            self._banned = set()
            self.fill(dict.fromkeys(undone + others), _NO_PRICES)
            stale += 1
            if self.score() > best_score + abs(best_score) * 1e-9:
                best_score, best, stale = self.score(), list(state.choices), 0
                if self.scopes(bound * 0.9999):
                    break
            elif self.score() < before - warmth * (1 - spent) * random.expovariate(1):
                state.undo()
        self.state, self._noise = State(self._problem, best), 0.0
        self.fill(patterns, _NO_PRICES)

    def _ruin(self, patterns: list[Hashable], held: list[Slot]) -> list[Hashable]:
        """Send back to the controller some whole patterns, or the users of a few entries."""
        state, random = self.state, self._random
        undone = random.sample(patterns, min(len(patterns), random.randint(1, 4)))
        flows = [at for pattern in undone for at in self.patterns[pattern]]
        if random.random() < 0.6 and (placed := [at for at in flows if state.choices[at]]):
            # Clear the switches that some flow could use, so that it gets a real choice.
            cleared = set(self._switches[random.choice(flows)])
            cleared |= {switch for switch, _ in state.option(random.choice(placed)).entries}
            slots = [slot for slot in held if slot[1] in cleared]
            slots = random.sample(slots, min(len(slots), random.randint(1, 6)))
            undone += [pattern for pattern, _, _ in slots]
            flows = [
                at
                for pattern, *entry in slots
                for at in self.patterns[pattern]
                if tuple(entry) in state.option(at).entries
            ]
        self._work += len(flows) + 1
        for at in flows:
            state.take(at, 0)
        return undone
