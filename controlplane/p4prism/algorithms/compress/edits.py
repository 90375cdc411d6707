"""Removes the rows that decide nothing after an edit, looking only near the edit."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from p4prism.algorithms.compress.search import RowSearch
from p4prism.ternary.index import bitset, members
from p4prism.ternary.match import Match, Row, Table


class Edit(NamedTuple):
    """How a table differs from an earlier one, from which the needless rows were removed.

    `changed` holds the matches of all rows that came, went or moved. `kept` is the positions, in
    the new table, of the other rows that were not removed.
    """

    changed: Sequence[Match]
    kept: Sequence[int]


def remove_needless_near(table: Table, default: Hashable, edit: Edit) -> list[Row]:
    """An equivalent table of the rows that were kept and those that the edit makes needed.

    It costs a few index queries for each row that overlaps the edit, or one that comes back.
    """
    search = RowSearch(table, default)
    near = 0
    for match in edit.changed:
        near |= search.index.overlapping(match)
    present = bitset(edit.kept)
    restored = _restored(search, near & ~present, present)
    present |= restored
    doubtful = near & present | restored
    for position in reversed(members(doubtful)):
        above = present & (1 << position) - 1
        below = present ^ above ^ 1 << position
        if search.always_gives(table[position].action, table[position].match, above, below):
            present ^= 1 << position
    return [table[position] for position in members(present)]


def _restored(search: RowSearch, candidates: int, present: int) -> int:
    """The candidates that are not shadowed, and the removed rows that those would overrule.

    A removed row may rely on a later one with its action, and a restored row can come between.
    """
    restored = 0
    untried = search.index.everything & ~present & ~candidates
    pending = members(candidates)
    while pending:
        position = pending.pop()
        match, action, _ = search.table[position]
        earlier = (1 << position) - 1
        if not search.covers(earlier, match):
            restored |= 1 << position
            conflicts = search.index.overlapping(
                match, earlier & untried & ~search.with_action(action)
            )
            untried ^= conflicts
            pending += members(conflicts)
    return restored
