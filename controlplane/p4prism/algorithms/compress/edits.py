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

    It decides the rows near the edit from the bottom up. A removed row may rely on a later one with
    its action, so one that comes back puts in doubt the removed rows that it would overrule. It
    costs a few index queries for each row in doubt.
    """
    search = RowSearch(table, default)
    doubtful = 0
    for match in edit.changed:
        doubtful |= search.index.overlapping(match)
    changed = set(edit.changed)
    kept = bitset(edit.kept)
    # A kept row may lean only on these, as the removed rows far from the edit may lean on it.
    dependable = kept | bitset(at for at in members(doubtful) if table[at].match in changed)
    present = kept
    while doubtful:
        position = doubtful.bit_length() - 1
        row = 1 << position
        doubtful ^= row
        match, action, _ = table[position]
        earlier = row - 1
        below = present >> position + 1 << position + 1
        above = dependable & earlier if kept & row else earlier
        if search.always_gives(action, match, above, below):
            present &= ~row
        elif not kept & row:
            present |= row
            others = earlier & ~kept & ~search.actions.rows_with(action)
            doubtful |= search.index.overlapping(match, others)
    return [table[position] for position in members(present)]
