"""Joins rows that have one action and differ in one bit: sibling prefixes, and any other pair."""

from collections.abc import Hashable, Iterator
from functools import reduce
from operator import or_

from p4prism.algorithms.compress.search import RowSearch
from p4prism.model.ternary import Match, Row, Table, set_bits


def aggregate_prefixes(table: Table) -> list[Row]:
    """Rows need not be neighbours, if one can move to the other without passing a rival."""
    rows = list(table)
    while pairs := list(_twins(rows)):
        before = len(rows)
        rows = _join(rows, pairs, upwards=True)
        # Two moves in opposite directions could swap a pair that neither passes by itself.
        rows = _join(rows, pairs if len(rows) == before else list(_twins(rows)), upwards=False)
        if len(rows) == before:
            break
    return rows


def _twins(rows: Table) -> Iterator[tuple[int, int]]:
    families: dict[tuple[int, Hashable], dict[int, int]] = {}
    for at, row in enumerate(rows):
        families.setdefault((row.match.mask, row.action), {}).setdefault(row.match.value, at)
    for family in families.values():
        first = next(iter(family))
        for position in set_bits(reduce(or_, (value ^ first for value in family))):
            bit = 1 << position
            for value in family.keys() & {value | bit for value in family if not value & bit}:
                a, b = family[value], family[value ^ bit]
                yield min(a, b), max(a, b)


def _join(rows: Table, pairs: list[tuple[int, int]], upwards: bool) -> list[Row]:
    search = RowSearch(rows)
    changed: dict[int, Row | None] = {}
    for upper, lower in pairs:
        if upper in changed or lower in changed:
            continue
        stays, moves = (upper, lower) if upwards else (lower, upper)
        kept, moved = rows[stays], rows[moves]
        between = (1 << lower) - (2 << upper)
        if not search.index.overlapping(moved.match, between & ~search.with_action(moved.action)):
            mask = kept.match.mask ^ kept.match.value ^ moved.match.value
            rules = tuple(dict.fromkeys(kept.rules + moved.rules))
            changed[stays] = Row(Match(kept.match.value & mask, mask), kept.action, rules)
            changed[moves] = None
    return [row for at in range(len(rows)) if (row := changed.get(at, rows[at])) is not None]
