"""Compares two first-match tables without building either as a whole.

The tables are shuffled into one order that keeps the order of each. For any header, the first
row of the shuffle to match it is its own table's winner; so it is enough to show, for each row,
that the other table agrees wherever that row comes first. Rows that both tables have need no
work, so a row that joins several of the other table's is first split into them. The rule numbers
only guide the shuffle and the splitting: wrong ones cost time, never soundness.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from p4prism.semantics.header_space import Headers, HeaderSpace
from p4prism.ternary.index import MatchIndex, bitset_of_flags, members
from p4prism.ternary.match import ANY, Match, Row, Table
from p4prism.ternary.partition import neighbourhoods
from p4prism.verify.unions import is_union

# A policy's row is expanded, to cancel against a plan's ternary rows, if those are at least this
# share of its expansion.
_LEAST_SHARE_EXPANDED = 1 / 64


class _Placed(NamedTuple):
    """A row of either table, at its position in an order that interleaves the two."""

    position: float
    in_policy: bool
    row: Row


def differing_regions(
    space: HeaderSpace,
    universe: Headers,
    plan: tuple[Table, Hashable],
    policy: tuple[Table, Hashable],
) -> Iterator[Match]:
    """Matches that hold every header of `universe` on which two (table, default) pairs differ.

    All the rows of one policy rule must have one action.
    """
    plan_rows, plan_default = plan
    policy_rows, policy_default = policy
    placed = _shuffled(space, plan_rows, policy_rows)
    unshared = list(_unshared(placed))
    # As rows of their own, the defaults need no special case.
    if plan_default != policy_default:
        unshared.append(len(placed))
    placed.append(_Placed(math.inf, False, Row(ANY, plan_default)))
    placed.append(_Placed(math.inf, True, Row(ANY, policy_default)))
    if not unshared:
        return
    for positions, subjects, index in neighbourhoods([p.row.match for p in placed], unshared):
        rows = [placed[position].row for position in positions]
        in_policy = [placed[position].in_policy for position in positions]
        shuffle = _Shuffle(space, universe, rows, in_policy, index)
        yield from (rows[subject].match for subject in subjects if shuffle.differs_under(subject))


def _shuffled(space: HeaderSpace, plan: Table, policy: Table) -> list[_Placed]:
    """The rows of both tables, with the plan's just before the policy rule that they name first."""
    written: dict[int, list[Row]] = defaultdict(list)
    for row in policy:
        written[row.rules[0]].append(row)
    placed = []
    ternary_rows: dict[float, int] = defaultdict(int)
    position = 0.0
    for row in plan:
        position = max(position, row.rules[0] if row.rules else math.inf)
        placed += [_Placed(position, False, part) for part in _split(space, row, written)]
        if not row.match.sets:
            ternary_rows[position] += 1
    for row in policy:
        position = row.rules[0]
        if row.match.sets and (
            ternary_rows[position] >= _LEAST_SHARE_EXPANDED * row.match.expanded_count()
        ):
            parts = [row._replace(match=match) for match in row.match.expanded()]
        else:
            parts = [row]
        placed += [_Placed(position, True, part) for part in parts]
    placed.sort(key=lambda placed_row: (placed_row.position, placed_row.in_policy))
    return placed


def _split(space: HeaderSpace, row: Row, written: dict[int, list[Row]]) -> list[Row]:
    """The policy's rows of which a plan's row is exactly the union; or else that row."""
    if len(row.rules) < 2:
        return [row]
    parts = [
        part
        for rule in row.rules
        for part in written.get(rule, ())
        if part.action == row.action and row.match.contains(part.match)
    ]
    return parts if is_union(space, row.match, [part.match for part in parts]) else [row]


def _unshared(placed: Sequence[_Placed]) -> Iterator[int]:
    """The rows that may come first for some header, and have no equal in the other table's rule."""
    in_policy = {(p.position, p.row.match, p.row.action) for p in placed if p.in_policy}
    earlier: set[Match] = set()
    for index, (position, is_policy, (match, action, _)) in enumerate(placed):
        if match not in earlier and (is_policy or (position, match, action) not in in_policy):
            yield index
        earlier.add(match)


class _Shuffle:
    """The shuffled rows of one neighbourhood. Sets of rows are bitsets."""

    def __init__(
        self,
        space: HeaderSpace,
        universe: Headers,
        rows: Table,
        in_policy: Sequence[bool],
        index: MatchIndex,
    ) -> None:
        self._space = space
        self._universe = universe
        self._rows = rows
        self._in_policy = in_policy
        self._index = index
        policy_rows = bitset_of_flags(np.array(in_policy))
        self._other_table = {False: policy_rows, True: index.everything ^ policy_rows}

    def differs_under(self, position: int) -> bool:
        """Whether the other table disagrees on some header that this row is the first to match.

        Each header that is tried either shows that, or explains away a whole region like itself.
        """
        row = self._rows[position]
        earlier = (1 << position) - 1
        relevant = self._index.overlapping(
            row.match, earlier | self._other_table[self._in_policy[position]]
        )
        around = self._index.containing(row.match, relevant)
        if around & earlier:
            return False
        # The other table's default is always there, so `around` is never empty.
        deciders = members(relevant & (around ^ around - 1) & ~earlier)
        conflicts = [other for other in deciders if self._rows[other].action != row.action]
        if not conflicts:
            return False
        open_headers = self._space.of(row.match) & self._universe
        while (header := self._space.example(open_headers)) is not None:
            hits = members(self._index.containing(Match(header, -1), relevant))
            if hits[0] < position:
                above = (self._rows[hit].match for hit in hits if hit < position)
                widest = min(above, key=lambda match: (match.mask & ~row.match.mask).bit_count())
                explained = self._within(row.match, widest)
            elif self._rows[hits[0]].action != row.action:
                return True
            else:
                explained = self._agreeing(row, hits, conflicts)
            open_headers &= ~explained
        return False

    def _within(self, region: Match, match: Match) -> Headers:
        """`match`, less the bits that the region fixes anyway."""
        headers = self._space.of(Match(match.value & ~region.mask, match.mask & ~region.mask))
        for values in match.sets:
            headers &= self._space.of_set(values)
        return headers

    def _agreeing(self, row: Row, hits: list[int], conflicts: list[int]) -> Headers:
        """Headers like the one tried, to which the other table also gives the row's action."""
        last = hits[0]
        for hit in hits:  # the lowest agreeing row tends to be the widest
            if self._rows[hit].action != row.action or self._rows[last].match.contains(row.match):
                break
            last = hit
        match = self._rows[last].match
        headers = self._within(row.match, match)
        for conflict in conflicts:
            if conflict < last and self._rows[conflict].match.overlaps(match):
                headers &= ~self._within(row.match, self._rows[conflict].match)
        return headers
