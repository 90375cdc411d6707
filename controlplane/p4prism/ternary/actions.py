"""The rows of a table by their actions."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property
from itertools import accumulate
from operator import ne

from p4prism.ternary.index import bitset
from p4prism.ternary.match import Table

_FEWEST_CACHED = 8  # rows of one action; a bitset for each counted rule takes quadratic memory


class Actions:
    """Says which rows of one table have which action."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._bitsets: dict[Hashable, int] = {}

    @cached_property
    def _positions(self) -> dict[Hashable, list[int]]:
        positions: dict[Hashable, list[int]] = defaultdict(list)
        for position, row in enumerate(self._table):
            positions[row.action].append(position)
        return positions

    def rows_with(self, action: Hashable) -> int:
        """The rows that have this action, as a bitset."""
        positions = self._positions.get(action, [])
        if len(positions) < _FEWEST_CACHED:
            return sum(1 << position for position in positions)
        if action not in self._bitsets:
            self._bitsets[action] = bitset(positions)
        return self._bitsets[action]

    @cached_property
    def runs(self) -> list[int]:
        """A number for each row. Two rows share one if they, and all between, have one action."""
        actions = [row.action for row in self._table]
        return list(accumulate(map(ne, actions, actions[1:]), initial=0))

    def conflicts_between(self, first: int, last: int) -> int:
        """The rows strictly between two whose action is not that of `first`, as a bitset."""
        if last <= first + 1 or self.runs[first] == self.runs[last - 1]:
            return 0
        between = (1 << last) - (2 << first)
        return between ^ between & self.rows_with(self._table[first].action)
