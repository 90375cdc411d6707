"""Removes rows that decide nothing (Liu and Gouda's upward and downward redundancy)."""

from collections.abc import Hashable

from p4prism.algorithms.compress.search import RowSearch
from p4prism.ternary.index import bitset
from p4prism.ternary.match import Row, Table
from p4prism.ternary.partition import neighbourhoods


def remove_shadowed(table: Table) -> list[Row]:
    """The table without the rows that earlier ones cover, alone or together.

    It is equivalent. Each row costs at most `STEP_BUDGET` steps, and stays if those do not settle
    it.
    """
    kept = []
    for positions, subjects, index in neighbourhoods([row.match for row in table]):
        search = RowSearch([table[position] for position in positions], None, index)
        kept += [
            positions[subject]
            for subject in subjects
            if not search.covers((1 << subject) - 1, search.table[subject].match)
        ]
    return [table[position] for position in sorted(kept)]


def remove_redundant(table: Table, default: Hashable) -> list[Row]:
    """The table without the rows whose headers would get the same action from later ones.

    It is equivalent. Each row costs at most `STEP_BUDGET` steps, and stays if those do not settle
    it.
    """
    gone: set[int] = set()
    for positions, subjects, index in neighbourhoods([row.match for row in table]):
        search = RowSearch([table[position] for position in positions], default, index)
        present = index.everything
        if gone:
            present ^= bitset(place for place, position in enumerate(positions) if position in gone)
        for subject in reversed(subjects):
            row = search.table[subject]
            above = present & (1 << subject) - 1
            below = present ^ above ^ 1 << subject
            if search.always_gives(row.action, row.match, above, below):
                present ^= 1 << subject
                gone.add(positions[subject])
    return [row for position, row in enumerate(table) if position not in gone]
