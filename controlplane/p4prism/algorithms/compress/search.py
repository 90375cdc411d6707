"""Decides whether some headers of a region escape a set of rows."""

from collections.abc import Hashable
from random import Random

from p4prism.ternary.actions import Actions
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Match, Table, lowest_bit

# Covering is coNP-complete. A question that takes more steps is answered "not shown", which
# only ever keeps a row.
STEP_BUDGET = 4000
# The bits of a sample that its region leaves free. They are always the same, so that an index sees
# the same words again. A wider header is sampled with 0 in the rest.
FILLER = Random(0).getrandbits(512)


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
        self.actions = Actions(table)
        self._steps = 0

    def sample(self, region: Match, rows: int) -> int:
        """The rows that match one arbitrary header of the region."""
        return self.index.containing(Match(region.sample(FILLER), -1), rows)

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
        near = self.index.overlapping(region, above | below)
        return self.gives_near(
            action, region, above, near, self.index.containing(region, near & below)
        )

    def gives_near(
        self, action: Hashable, region: Match, above: int, near: int, floors: int
    ) -> bool:
        """`always_gives`, given the rows that overlap the region, and any below that contain it."""
        self._steps = 0
        harmless = near & (above | self.actions.rows_with(action))
        conflicts = near ^ harmless
        if floors:
            # Nothing after a row that takes the whole region counts.
            conflicts &= floors ^ (floors - 1)
        elif self.default != action and not self._covers(near, region):
            return False
        while conflicts:
            conflict = lowest_bit(conflicts)
            conflicts ^= 1 << conflict
            overruled = region.narrowed(self.table[conflict].match)
            if not self._covers(harmless & (above | (1 << conflict) - 1), overruled):
                return False
        return True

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
