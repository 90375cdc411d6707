"""Joins rows that have one action and differ in one bit: sibling prefixes, and any other pair."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import reduce
from itertools import combinations
from operator import or_

from p4prism.algorithms.compress.search import RowSearch
from p4prism.ternary.match import Match, Row, Table, set_bits

_FEW_VALUES = 4  # so many are quicker to compare pair by pair


def aggregate_prefixes(table: Table) -> list[Row]:
    """An equivalent table, never longer, in which rows that differ in one bit are joined.

    Rows need not be neighbours, if one can move to the other without passing an overlapping row of
    another action. It is greedy, and each round costs an index query for each such pair.
    """
    rows = list(table)
    while pairs := list(_sibling_pairs(rows)):
        before = len(rows)
        rows = _join(rows, pairs, upwards=True)
        # Two moves in opposite directions could swap a pair that neither passes by itself.
        rows = _join(
            rows, pairs if len(rows) == before else list(_sibling_pairs(rows)), upwards=False
        )
        if len(rows) == before:
            break
    return rows


def _sibling_pairs(rows: Table) -> Iterator[tuple[int, int]]:
    """The positions, upper first, of rows with one mask and action that differ in one bit."""
    families: dict[tuple[int, Hashable], dict[int, int]] = {}
    for position, row in enumerate(rows):
        families.setdefault((row.match.mask, row.action), {}).setdefault(row.match.value, position)
    for family in families.values():
        first = next(iter(family))
        differing = [1 << bit for bit in set_bits(reduce(or_, (value ^ first for value in family)))]
        found = _one_bit_apart(list(family), differing)
        for _, value, other in sorted(found):
            a = family[value]
            b = family[other]
            yield min(a, b), max(a, b)


def _one_bit_apart(values: list[int], bits: list[int]) -> Iterator[tuple[int, int, int]]:
    """The pairs one bit apart, as (that bit, both values). All values agree outside `bits`.

    Such a pair agrees on one half of the bits, which few other pairs do.
    """
    if len(values) <= _FEW_VALUES or len(bits) < 2:
        pairs = ((a ^ b, a, b) for a, b in combinations(values, 2))
        yield from (pair for pair in pairs if pair[0].bit_count() == 1)
        return
    for free in (bits[::2], bits[1::2]):
        fixed = ~sum(free)
        alike = defaultdict(list)
        for value in values:
            alike[value & fixed].append(value)
        for group in alike.values():
            if len(group) > 1:
                yield from _one_bit_apart(group, free)


def _join(rows: Table, pairs: list[tuple[int, int]], upwards: bool) -> list[Row]:
    search = RowSearch(rows)
    changed: dict[int, Row | None] = {}
    for upper, lower in pairs:
        if upper in changed or lower in changed:
            continue
        stays, moves = (upper, lower) if upwards else (lower, upper)
        kept = rows[stays]
        moved = rows[moves]
        if not search.index.overlapping(
            moved.match, search.actions.conflicts_between(upper, lower)
        ):
            mask = kept.match.mask ^ kept.match.value ^ moved.match.value
            rules = tuple(dict.fromkeys(kept.rules + moved.rules))
            changed[stays] = Row(Match(kept.match.value & mask, mask), kept.action, rules)
            changed[moves] = None
    joined = (changed.get(position, row) for position, row in enumerate(rows))
    return [row for row in joined if row is not None]
