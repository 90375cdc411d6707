"""The greedy step: fill the room in the tables with the entries that gain the most."""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from random import Random
from typing import NamedTuple

from p4prism.algorithms.steer.prices import Prices
from p4prism.algorithms.steer.problem import EXCEPTION, Entry, Slot, SteeringProblem, has_entry_on
from p4prism.algorithms.steer.state import SelectionState

NO_PRICES = Prices(defaultdict(float), defaultdict(float), 0.0)
_OVERLOAD_COST = 1e3  # in units of the highest weight
_IDLE_RATE = 1e-12  # an idle flow is still worth a free entry
_FREE = 1e-6  # the cost of a move that needs no new entry
_ROUNDING = 1e-9


class _Move(NamedTuple):
    """Entries to open for one pattern, and what they gain for each new entry."""

    worth: float
    entries: tuple[Entry, ...]


class _Cost(NamedTuple):
    """What a move takes: new entries, their dual price, and the least room that it leaves."""

    entries: int
    dual_price: float
    room_left: float


def heaviest_first(problem: SteeringProblem) -> list[int]:
    """The numbers of the flows, by falling rate."""
    return sorted(range(len(problem.flows)), key=lambda index: -problem.flows[index].rate)


class Filler:
    """A selection, and the greedy that adds to it.

    The annealing varies the greedy through `noise` and `banned`, and reads `work`.
    """

    def __init__(self, problem: SteeringProblem) -> None:
        self.problem = problem
        self.state = SelectionState(problem)
        self._flows = flows = problem.flows
        self._has_links = bool(problem.bandwidths)
        self.patterns: dict[Hashable, list[int]] = defaultdict(list)  # the flows of each
        for index in heaviest_first(problem):
            self.patterns[flows[index].pattern].append(index)
        lists = {id(flow.options): flow.options for flow in flows}  # flows share their lists
        tops = {key: max(option.weight for option in options) for key, options in lists.items()}
        switches = {
            key: tuple({switch for option in options for switch, _ in option.entries})
            for key, options in lists.items()
        }
        self._top_weights = [tops[id(flow.options)] for flow in flows]
        self.switches = [switches[id(flow.options)] for flow in flows]  # that each could use
        self._penalty = _OVERLOAD_COST * max(self._top_weights, default=1)
        # The value if every flow took its best option.
        self.ideal = sum(flow.rate * tops[id(flow.options)] for flow in flows)
        self.banned: set[Slot] = set()
        self.random = Random(0)
        self.noise = 0.0
        self.work = 0  # options looked at

    def score(self) -> float:
        """The selection's value, less a heavy penalty for overloading links."""
        return self.state.value - self._penalty * self.state.overload

    def reaches(self, value: float) -> bool:
        """Whether the selection is feasible, and worth at least so much."""
        return self.state.value >= value * (1 - _ROUNDING) and not self.state.overload

    def fill(self, patterns: Iterable[Hashable], prices: Prices) -> None:
        """Make these patterns' moves, the best first, until none gains more than its price.

        Gains mostly fall as room runs out, so a stale worth is a fair key in the heap.
        """
        keyed = (
            (-self._most_worth(pattern), order, pattern) for order, pattern in enumerate(patterns)
        )
        heap = sorted((key, order, pattern) for key, order, pattern in keyed if key)
        while heap:
            _, order, pattern = heapq.heappop(heap)
            if self._is_hopeless(pattern):
                continue
            while move := self._best_move(pattern, prices):
                if heap and -move.worth * (1 + self.noise) > heap[0][0]:
                    heapq.heappush(heap, (-move.worth, order, pattern))
                    break
                if not self._make(pattern, move.entries, prices):
                    break

    def _most_worth(self, pattern: Hashable) -> float:
        """The most that a pattern's move is worth. Relieving a link can be worth anything."""
        if self._has_links:
            return math.inf
        return (1 + self.noise) * sum(
            (self._flows[index].rate or _IDLE_RATE)
            * (self._top_weights[index] - self.state.option(index).weight)
            for index in self.patterns[pattern]
        )

    def _is_hopeless(self, pattern: Hashable) -> bool:
        """Whether it holds no entry to share, and no switch that it could use has room."""
        flows = self.patterns[pattern]
        state = self.state
        if self._has_links or any(state.choices[index] for index in flows):
            return False
        self.work += len(flows)
        return not any(state.room[switch] for index in flows for switch in self.switches[index])

    def _gains(self, index: int, prices: Prices) -> dict[int, float]:
        """What each better option of a flow would gain."""
        flow = self._flows[index]
        current = self.state.option(index)
        if current.weight == self._top_weights[index] and not self._has_links:
            return {}
        rate = flow.rate or _IDLE_RATE
        self.work += len(flow.options)
        if not self._has_links:
            return {
                choice: rate * (option.weight - current.weight)
                for choice, option in enumerate(flow.options)
                if option.weight > current.weight
            }
        price_now = sum(prices.links[link] for link in current.links)
        gains = {}
        for choice, option in enumerate(flow.options):
            price = sum(prices.links[link] for link in option.links)
            gain = rate * (option.weight - current.weight + price_now - price)
            gain -= self._penalty * self.state.overload_change(index, option)
            if gain > rate * _ROUNDING:
                gains[choice] = gain
        return gains

    def _best_move(self, pattern: Hashable, prices: Prices) -> _Move | None:
        """The entries to open for one pattern that gain the most for each entry."""
        gained: dict[tuple[Entry, ...], float] = {}
        nested: list[int] = []
        for index in self.patterns[pattern]:
            flow = self._flows[index]
            nested += flow.children
            for choice, gain in self._gains(index, prices).items():
                entries = flow.options[choice].entries
                gained[entries] = gained.get(entries, 0.0) + gain
        best = None
        best_rank = (-math.inf, -math.inf)
        for entries, gain in gained.items():
            if entries and self._is_blocked(pattern, entries):
                continue
            if len(entries) > 1:  # a chain of entries also serves the flows that join it on the way
                gain += sum(gained.get(entries[cut:], 0.0) for cut in range(1, len(entries)))
            cost = self._cost(pattern, entries, nested, prices)
            if cost.room_left >= 0 and gain > cost.dual_price:
                worth = gain / (cost.entries + _FREE)
                if self.noise:
                    worth *= 1 + self.noise * self.random.random()
                rank = (worth * (1 - cost.dual_price / gain), cost.room_left)
                if rank > best_rank:
                    best = _Move(worth, entries)
                    best_rank = rank
        return best

    def _is_blocked(self, pattern: Hashable, entries: tuple[Entry, ...]) -> bool:
        """A quick test: whether the first entry has no room, or any is banned."""
        switch, action = entries[0]
        if not self.state.room[switch] and (pattern, switch, action) not in self.state.users:
            return True
        return bool(self.banned) and any((pattern, *entry) in self.banned for entry in entries)

    def _cost(
        self, pattern: Hashable, entries: tuple[Entry, ...], nested: Sequence[int], prices: Prices
    ) -> _Cost:
        count = 0
        dual_price = 0.0
        room_left = math.inf
        for switch, action in entries:
            added = 0 if (pattern, switch, action) in self.state.users else 1
            if nested:
                added += self._exceptions_needed(switch, nested)
            if added:
                count += added
                dual_price += added * prices.switches[switch]
                room_left = min(room_left, self.state.room[switch] - added)
        return _Cost(count, dual_price, room_left)

    def _exceptions_needed(self, switch: int, nested: Sequence[int]) -> int:
        """The new entries that would keep these flows out of their parent's entry on a switch."""
        exposed = {
            (self._flows[child].pattern, switch, EXCEPTION)
            for child in nested
            if not has_entry_on(self.state.option(child), switch)
        }
        return sum(1 for slot in exposed if slot not in self.state.users)

    def _make(self, pattern: Hashable, opened: tuple[Entry, ...], prices: Prices) -> bool:
        """Give each flow of a pattern its best option over the entries now open; false if none."""
        made = False
        users = self.state.users
        for index in self.patterns[pattern]:
            gains = self._gains(index, prices)
            for choice in sorted(gains, key=gains.__getitem__, reverse=True):
                needed = self._flows[index].options[choice].entries
                is_open = all(entry in opened or (pattern, *entry) in users for entry in needed)
                if is_open and self.state.take(index, choice):
                    made = True
                    break
        return made
