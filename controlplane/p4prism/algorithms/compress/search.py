"""Decides whether some headers of a region escape a set of rows."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property
from random import Random

from p4prism.ternary.index import MatchIndex, bitset, members
from p4prism.ternary.match import Match, Table, lowest_bit

# Covering is coNP-complete. A question that takes more steps is answered "not shown", which
# only ever keeps a row.
STEP_BUDGET = 4000
_FEWEST_CACHED = 8  # rows of one action; a bitset for each counted rule takes quadratic memory
_FILLER_BITS = 512  # a wider header is sampled with 0 in the rest


class RowSearch:
    """Answers questions of covering in one table. Sets of rows are bitsets over `table`.

    A yes is certain. A no may also mean that `STEP_BUDGET` ran out.
    """

    def __init__(
        self, table: Table, default: Hashable = None, index: MatchIndex | None = None
    ) -> None:
        self.table = table
        self.default = default
        self.index = index or MatchIndex([row.match for row in table])
        # Always the same bits, so that the index sees the same words again.
        self._filler = Random(0).getrandbits(_FILLER_BITS)
        self._steps = 0
        self._with_action: dict[Hashable, int] = {}

    @cached_property
    def _positions(self) -> dict[Hashable, list[int]]:
        positions: dict[Hashable, list[int]] = defaultdict(list)
        for position, row in enumerate(self.table):
            positions[row.action].append(position)
        return positions

    def with_action(self, action: Hashable) -> int:
        """The rows that have this action."""
        positions = self._positions.get(action, [])
        if len(positions) < _FEWEST_CACHED:
            return sum(1 << position for position in positions)
        if action not in self._with_action:
            self._with_action[action] = bitset(positions)
        return self._with_action[action]

    def sample(self, region: Match, rows: int) -> int:
        """The rows that match one arbitrary header of the region."""
        return self.index.containing(Match(region.sample(self._filler), -1), rows)

    def first_action(self, rows: int) -> Hashable:
        """The action of the first of some rows, or with none the default."""
        return self.table[lowest_bit(rows)].action if rows else self.default

    def covers(self, rows: int, region: Match) -> bool:
        """Whether every header of the region matches one of the rows."""
        self._steps = 0
        return self._covers(rows, region)

    def always_gives(self, action: Hashable, region: Match, above: int, below: int) -> bool:
        """Whether `below` and the default give `action` to all that `above` leaves of a region."""
        hits = self.sample(region, above | below)
        if not hits & above and self.first_action(hits) != action:
            return False
        self._steps = 0
        near = self.index.overlapping(region, above | below)
        same = self.with_action(action)
        harmless = near & (above | same)
        conflicts = near ^ harmless
        floor = self.index.containing(region, near & below)
        if floor:
            # Nothing after a row that takes the whole region counts.
            conflicts &= floor ^ (floor - 1)
        elif self.default != action and not self._covers(near, region):
            return False
        return all(
            self._covers(
                harmless & (above | (1 << conflict) - 1),
                region.narrowed(self.table[conflict].match),
            )
            for conflict in members(conflicts)
        )

    def _covers(self, rows: int, region: Match) -> bool:
        pending = [region]
        while pending:
            part = pending.pop()
            self._steps += 1
            hits = self.sample(part, rows)
            if not hits or self._steps > STEP_BUDGET:
                return False
            if not self.index.containing(part, hits):
                matches = (self.table[hit].match for hit in members(hits))
                widest = min(matches, key=lambda match: (match.mask & ~part.mask).bit_count())
                pending += part.without(widest)
        return True
