"""Finds the sets that an ACL's author wrote out as one rule for each member."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

from p4prism.ternary.actions import Actions
from p4prism.ternary.field_set import LISTED_FIELD_BITS, Field, FieldSet, Range
from p4prism.ternary.index import MatchIndex
from p4prism.ternary.match import Match, Row, Table
from p4prism.ternary.set_match import field_values, has_gaps, with_sets, without_bits


class _Joined(NamedTuple):
    """Rows that have become one, at the position of the first."""

    position: int
    match: Match
    rules: tuple[int, ...]
    kind: int


def find_sets(
    table: Table, fields: Sequence[Field], kind_of: Callable[[Row], Hashable] = lambda row: None
) -> list[Row]:
    """An equivalent table in which rows that differ in one of `fields` are one row with a set.

    A row joins another only if it has the same action and `kind_of`, and can move there without
    passing an overlapping row of another action. Each result names all its rules, first that of
    the row that stayed in place. Fields are tried in the order given.

    It is a greedy heuristic, and never gives more rows. It costs a pass over each kind of row for
    each field until nothing more joins, and an index query for each row that could join.
    """
    numbers: dict[Hashable, int] = {}
    kinds = [numbers.setdefault((row.action, kind_of(row)), len(numbers)) for row in table]
    upwards = _Joiner(table, fields)
    rows, kinds = upwards.joined(kinds, set(kinds))
    if not upwards.blocked_kinds:
        return rows
    # Moving up and down at once could swap two rows that neither passes by itself.
    rows, _ = _Joiner(rows[::-1], fields).joined(kinds[::-1], upwards.blocked_kinds)
    return rows[::-1]


class _Joiner:
    """Joins the rows of one table by moving them up."""

    def __init__(self, table: Table, fields: Sequence[Field]) -> None:
        self._table = table
        self._fields = fields
        self._actions = Actions(table)
        self.blocked_kinds: set[int] = set()  # where a conflicting row stood in the way

    @cached_property
    def _index(self) -> MatchIndex:
        return MatchIndex([row.match for row in self._table])

    def joined(self, kinds: Sequence[int], wanted: set[int]) -> tuple[list[Row], list[int]]:
        """The table with the rows of the wanted kinds joined, and the kind of each row."""
        by_kind: dict[int, list[int]] = defaultdict(list)
        for position, kind in enumerate(kinds):
            by_kind[kind].append(position)
        table: list[Row | None] = list(self._table)
        for kind, positions in by_kind.items():
            if kind not in wanted or len(positions) == 1:
                continue
            rows = [_Joined(p, self._table[p].match, self._table[p].rules, kind) for p in positions]
            if len(fewer := self._join_kind(rows)) < len(rows):
                for position in positions:
                    table[position] = None
                for position, match, rules, _ in fewer:
                    table[position] = Row(match, self._table[position].action, rules)
        return list(filter(None, table)), list(compress(kinds, table))

    def _join_kind(self, rows: list[_Joined]) -> list[_Joined]:
        differing = _differing_bits([row.match for row in rows])
        fields = [field for field in self._fields if field.bits & differing]
        tried_in_vain = 0
        turn = 0
        while tried_in_vain < len(fields) and len(rows) > 1:
            fewer = self._join_on(rows, fields[turn % len(fields)])
            tried_in_vain = tried_in_vain + 1 if len(fewer) == len(rows) else 1
            rows = fewer
            turn += 1
        return rows

    def _join_on(self, rows: list[_Joined], field: Field) -> list[_Joined]:
        """Each row joins the latest one that differs only in this field, if it can get there."""
        others = ~field.bits
        rests = [(row.match.value & others, row.match.mask & others) for row in rows]
        if len(set(rests)) == len(rows):
            return rows
        alike = Counter(rests)
        keeps_gaps = field.width > LISTED_FIELD_BITS
        open_groups: dict[Hashable, list[_Joined]] = {}
        groups = []
        for row, rest in zip(rows, rests, strict=True):
            match = row.match
            if alike[rest] == 1 or (keeps_gaps and has_gaps(match.mask, field)):
                groups.append([row])
                continue
            sets = match.sets and tuple([values for values in match.sets if values.field != field])
            group = open_groups.get((rest, sets))
            if group is not None and self._can_rise(row, group[0].position):
                group.append(row)
            else:
                open_groups[rest, sets] = [row]
                groups.append(open_groups[rest, sets])
        return [group[0] if len(group) == 1 else _union(group, field) for group in groups]

    def _can_rise(self, row: _Joined, position: int) -> bool:
        """Whether no row of another action that overlaps it lies between it and there."""
        conflicts = self._actions.conflicts_between(position, row.position)
        if conflicts and self._index.overlapping(row.match, conflicts):
            self.blocked_kinds.add(row.kind)
            return False
        return True


def _differing_bits(matches: Sequence[Match]) -> int:
    """The bits of the header that the matches do not all test alike."""
    first = matches[0]
    differing = 0
    for match in matches:
        differing |= match.value ^ first.value | match.mask ^ first.mask
        if match.sets != first.sets:
            for values in (*match.sets, *first.sets):
                differing |= values.field_bits
    return differing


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
    return _Joined(first.position, match, rules, first.kind)
