"""Compares two first-match tables without building either as a whole.

The tables are shuffled into one order that keeps the order of each. For any header, the first
row of the shuffle to match it is its own table's winner; so it is enough to show, for each row,
that the other table agrees wherever that row comes first. Rows that both tables have need no
work. The rule numbers only guide the shuffle: wrong ones cost time, never soundness.
"""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from p4prism.semantics.header_space import Headers, HeaderSpace
from p4prism.ternary.index import MatchIndex, bitset_of_flags, members
from p4prism.ternary.match import ANY, Match, Row, Table
from p4prism.ternary.partition import neighbourhoods


def differing_regions(
    space: HeaderSpace,
    universe: Headers,
    plan: tuple[Table, Hashable],
    policy: tuple[Table, Hashable],
) -> Iterator[Match]:
    """Matches that hold every header of `universe` on which two (table, default) pairs differ.

    All the rows of one policy rule must have one action.
    """
    placed: list[tuple[float, bool, Row]] = []
    position = 0.0
    for row in plan[0]:
        position = max(position, row.rules[0] if row.rules else math.inf)
        placed.append((position, False, row))
    placed += [(row.rules[0], True, row) for row in policy[0]]
    placed.sort(key=lambda item: item[:2])
    # As rows of their own, the defaults need no special case.
    placed += [(math.inf, False, Row(ANY, plan[1])), (math.inf, True, Row(ANY, policy[1]))]
    present = {
        (position, in_policy, row.match, row.action) for position, in_policy, row in placed[:-2]
    }
    unshared = [
        at
        for at, (position, in_policy, row) in enumerate(placed[:-2])
        if (position, not in_policy, row.match, row.action) not in present
    ]
    if plan[1] != policy[1]:
        unshared.append(len(placed) - 2)
    if not unshared:
        return
    for positions, subjects, index in neighbourhoods([row.match for *_, row in placed], unshared):
        rows, in_policy = [placed[at][2] for at in positions], [placed[at][1] for at in positions]
        shuffle = _Shuffle(space, universe, rows, in_policy, index)
        yield from (rows[at].match for at in subjects if shuffle.differs_under(at))


class _Shuffle:
    def __init__(
        self,
        space: HeaderSpace,
        universe: Headers,
        rows: Table,
        in_policy: Sequence[bool],
        index: MatchIndex,
    ) -> None:
        self._space, self._universe, self._rows, self._in_policy = space, universe, rows, in_policy
        self._index, policy_rows = index, bitset_of_flags(np.array(in_policy))
        self._other_table = {False: policy_rows, True: index.everything ^ policy_rows}

    def differs_under(self, at: int) -> bool:
        """Whether the other table disagrees on some header that row `at` is the first to match.

        Each header that is tried either shows that, or explains away a whole region like itself.
        """
        row, earlier = self._rows[at], (1 << at) - 1
        relevant = self._index.overlapping(
            row.match, earlier | self._other_table[self._in_policy[at]]
        )
        around = self._index.containing(row.match, relevant)
        if around & earlier:
            return False
        # The other table's default is always there, so `around` is never empty.
        deciders = members(relevant & (around ^ around - 1) & ~earlier)
        rivals = [other for other in deciders if self._rows[other].action != row.action]
        if not rivals:
            return False
        open_headers = self._space.of(row.match) & self._universe
        while (header := self._space.example(open_headers)) is not None:
            hits = members(self._index.containing(Match(header, -1), relevant))
            if hits[0] < at:
                above = (self._rows[hit].match for hit in hits if hit < at)
                widest = min(above, key=lambda match: (match.mask & ~row.match.mask).bit_count())
                explained = self._within(row.match, widest)
            elif self._rows[hits[0]].action != row.action:
                return True
            else:
                explained = self._agreeing(row, hits, rivals)
            open_headers &= ~explained
        return False

    def _within(self, region: Match, match: Match) -> Headers:
        """`match`, less the bits that the region fixes anyway."""
        return self._space.of(Match(match.value & ~region.mask, match.mask & ~region.mask))

    def _agreeing(self, row: Row, hits: list[int], rivals: list[int]) -> Headers:
        """Headers like the one tried, to which the other table also gives the row's action."""
        last = hits[0]
        for hit in hits:  # the lowest agreeing row tends to be the widest
            if self._rows[hit].action != row.action or self._rows[last].match.contains(row.match):
                break
            last = hit
        match = self._rows[last].match
        headers = self._within(row.match, match)
        for rival in rivals:
            if rival < last and self._rows[rival].match.overlaps(match):
                headers &= ~self._within(row.match, self._rows[rival].match)
        return headers
