"""Finds the sets that an ACL's author wrote out as one rule for each member."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from p4prism.algorithms.compress.search import RowSearch
from p4prism.ternary.field_set import LISTED_FIELD_BITS, Field, FieldSet, Range
from p4prism.ternary.match import Match, Row, Table
from p4prism.ternary.partition import neighbourhoods
from p4prism.ternary.set_match import (
    field_values,
    has_gaps,
    tested_bits,
    with_sets,
    without_bits,
)


@dataclass(slots=True)
class _Joined:
    """Rows that have become one, at the position of the first."""

    match: Match
    kind: int
    position: int
    barrier: int  # the last earlier row that overlaps one of them with another action
    rules: tuple[int, ...]


def find_sets(
    table: Table, fields: Sequence[Field], kind_of: Callable[[Row], Hashable] = lambda row: None
) -> list[Row]:
    """An equivalent table in which rows that differ in one of `fields` are one row with a set.

    A row joins another only if it has the same action and `kind_of`, and can move there without
    passing an overlapping row of another action. Each result names all its rules, first that of
    the row that stayed in place. Fields are tried in the order given.

    It is a greedy heuristic, and never gives more rows. It costs two index queries for each row,
    and a pass over the table for each field until nothing more joins.
    """
    upwards = _join_upwards(table, fields, kind_of)
    # Moving up and down at once could swap two rows that neither passes by itself.
    return _join_upwards(upwards[::-1], fields, kind_of)[::-1]


def _join_upwards(
    table: Table, fields: Sequence[Field], kind_of: Callable[[Row], Hashable]
) -> list[Row]:
    kinds: dict[Hashable, int] = {}
    rows = [
        _Joined(
            row.match, kinds.setdefault((row.action, kind_of(row)), len(kinds)), at, -1, row.rules
        )
        for at, row in enumerate(table)
    ]
    if len(kinds) == len(table):
        return list(table)
    for row, barrier in zip(rows, _barriers(table), strict=True):
        row.barrier = barrier
    tested = 0
    for row in rows:
        tested |= tested_bits(row.match)
    fields = [field for field in fields if field.bits & tested]
    tried_in_vain = 0
    turn = 0
    while tried_in_vain < len(fields):
        fewer = _join_on(rows, fields[turn % len(fields)])
        tried_in_vain = tried_in_vain + 1 if len(fewer) == len(rows) else 1
        rows = fewer
        turn += 1
    return [Row(row.match, table[row.position].action, row.rules) for row in rows]


def _barriers(table: Table) -> list[int]:
    """For each row, the position of the last earlier one that it may not pass; or -1."""
    barriers = [-1] * len(table)
    for positions, subjects, index in neighbourhoods([row.match for row in table]):
        search = RowSearch([table[at] for at in positions], None, index)
        for at in subjects:
            match, action, _ = search.table[at]
            earlier = (1 << at) - 1
            if conflicts := index.overlapping(
                match, earlier ^ earlier & search.with_action(action)
            ):
                barriers[positions[at]] = positions[conflicts.bit_length() - 1]
    return barriers


def _join_on(rows: list[_Joined], field: Field) -> list[_Joined]:
    """Each row joins the latest one that differs only in this field, if it can get there."""
    others = ~field.bits
    keeps_gaps = field.width > LISTED_FIELD_BITS
    open_groups: dict[Hashable, list[_Joined]] = {}
    groups = []
    for row in rows:
        match = row.match
        if keeps_gaps and has_gaps(match.mask, field):
            groups.append([row])
            continue
        sets = match.sets and tuple([values for values in match.sets if values.field != field])
        key = (row.kind, match.value & others, match.mask & others, sets)
        group = open_groups.get(key)
        if group is not None and row.barrier < group[0].position:
            group.append(row)
        else:
            open_groups[key] = [row]
            groups.append(open_groups[key])
    return [group[0] if len(group) == 1 else _union(group, field) for group in groups]


def _union(group: list[_Joined], field: Field) -> _Joined:
    first = group[0]
    ranges: list[Range] = []
    for row in group:
        values = field_values(row.match, field)
        assert values is not None
        ranges += values.ranges
    union = FieldSet.of(field, ranges)
    rest = without_bits(first.match, field.bits)
    match = with_sets(rest.value, rest.mask, (*rest.sets, union))
    assert match is not None
    rules = tuple(dict.fromkeys(rule for row in group for rule in row.rules))
    return _Joined(match, first.kind, first.position, max(row.barrier for row in group), rules)
