"""Removes rows that decide nothing (Liu and Gouda's upward and downward redundancy)."""

from collections.abc import Hashable

from p4prism.algorithms.compress.search import RowSearch
from p4prism.ternary.index import bitset
from p4prism.ternary.match import Row, Table
from p4prism.ternary.partition import neighbourhoods


def remove_shadowed(table: Table) -> list[Row]:
    """Drop each row that earlier rows cover, alone or together."""
    kept = []
    for positions, subjects, index in neighbourhoods([row.match for row in table]):
        search = RowSearch([table[at] for at in positions], None, index)
        kept += [
            positions[at]
            for at in subjects
            if not search.covers((1 << at) - 1, search.table[at].match)
        ]
    return [table[at] for at in sorted(kept)]


def remove_redundant(table: Table, default: Hashable) -> list[Row]:
    """Drop each row whose headers would get the same action from the rows after it."""
    gone: set[int] = set()
    for positions, subjects, index in neighbourhoods([row.match for row in table]):
        search = RowSearch([table[at] for at in positions], default, index)
        present = index.everything
        if gone:
            present ^= bitset(at for at, position in enumerate(positions) if position in gone)
        for at in reversed(subjects):
            row = search.table[at]
            above = present & (1 << at) - 1
            if search.always_gives(row.action, row.match, above, present ^ above ^ 1 << at):
                present ^= 1 << at
                gone.add(positions[at])
    return [row for at, row in enumerate(table) if at not in gone]
