"""Removes rows that decide nothing (Liu and Gouda's upward and downward redundancy)."""

from collections.abc import Hashable

from p4prism.algorithms.compress.search import RowSearch
from p4prism.model.match_index import members
from p4prism.model.ternary import Row, Table


def remove_shadowed(table: Table) -> list[Row]:
    """Drop each row that earlier rows cover, alone or together."""
    search = RowSearch(table)
    return [row for at, row in enumerate(table) if not search.covers((1 << at) - 1, row.match)]


def remove_redundant(table: Table, default: Hashable) -> list[Row]:
    """Drop each row whose headers would get the same action from the rows after it."""
    search, kept = RowSearch(table, default), 0
    for at in reversed(range(len(table))):
        row = table[at]
        if not search.always_gives(row.action, row.match, (1 << at) - 1, kept):
            kept |= 1 << at
    return [table[at] for at in members(kept)]
