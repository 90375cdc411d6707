"""One table that does what several do at once.

Each input is a first-match table whose actions are frozensets; a header that it does not match
gets the empty set. The result gives each header the union of its sets.
"""

from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from operator import or_

from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Match, Row, Table

MAX_ENTRIES = 200_000
NOTHING: frozenset[Hashable] = frozenset()


class TooManyEntriesError(Exception):
    """The composed table would pass `MAX_ENTRIES`."""


class Coding:
    """A match as one integer, whose bits are the values that it forbids.

    Two matches then meet in their OR, which is empty if it forbids both values of some bit.
    """

    def __init__(self, matches: Iterable[Match]) -> None:
        # One more bit, which every match tests, keeps the code of a wildcard from being 0.
        self._extra = 1 << reduce(or_, (match.mask for match in matches), 0).bit_length()
        self.width = self._extra.bit_length()

    def encode(self, match: Match) -> int:
        return (match.mask ^ match.value) << self.width | match.value | self._extra

    def decode(self, code: int) -> Match:
        value = code & self._extra - 1
        return Match(value, value | code >> self.width)

    def meets_inside(
        self, code: int, own: Iterable[int], others: Iterable[int], limit: int
    ) -> dict[int, int]:
        """Every meet of `code` with some rows; for each, the meet of the `others` around it."""
        width, meets = self.width, {code: 0}
        for rows, counts in ((own, False), (others, True)):
            for row in rows:
                if (meet := code | row) & meet >> width:
                    continue
                part = row if counts else 0
                for inner, around in list(meets.items()):
                    if not (meet := inner | row) & meet >> width:
                        meets[meet] = meets.get(meet, 0) | around | part
                if len(meets) > limit:
                    raise TooManyEntriesError
        return meets


def intersections(matches: Sequence[Match]) -> list[Match]:
    """Each match, and each different meet of several."""
    coding, index = Coding(matches), MatchIndex(matches)
    codes, meets = [coding.encode(match) for match in matches], dict[int, int]()
    for at, match in enumerate(matches):
        earlier = members(index.overlapping(match, (1 << at) - 1))
        meets |= coding.meets_inside(
            codes[at], (), [codes[other] for other in earlier], MAX_ENTRIES
        )
        if len(meets) > MAX_ENTRIES:
            raise TooManyEntriesError
    return list(map(coding.decode, meets))


def by_priority(tables: Sequence[Table]) -> list[Row]:
    """The priority method: keep every row, and add a higher one for each intersection.

    A header's narrowest row is the meet of all the rows that match it, so it can hold their
    actions. Each result names, in `rules`, the tables that it serves. Exponential at worst.
    """
    rows = [(number, row) for number, table in enumerate(tables) for row in table]
    matches = [row.match for _, row in rows]
    index = MatchIndex(matches)
    ranked = []
    for match in intersections(matches):
        around = members(index.containing(match))
        first = {rows[at][0]: rows[at][1].action for at in reversed(around)}
        served = tuple(sorted(number for number, action in first.items() if action))
        union = NOTHING.union(*first.values())  # type: ignore[arg-type]
        ranked.append((-len(around), served, match, union))
    ranked.sort(key=lambda item: item[:3])
    return [Row(match, union, served) for _, served, match, union in ranked]


def naive_split(tables: Sequence[Table]) -> list[Row]:
    """Cut every overlap out of both sides, so that no two rows of the result overlap."""
    composed: list[Row] = []
    for number, table in enumerate(tables):
        for at, (match, action, _) in enumerate(table):
            assert isinstance(action, frozenset)
            parts = [match] if action else []
            for earlier in table[:at]:
                parts = [piece for part in parts for piece in part.without(earlier.match)]
            for part in parts:
                composed = _split_by(composed, Row(part, action, (number,)))
    return composed


def _split_by(composed: list[Row], new: Row) -> list[Row]:
    rows, rest = [], [new.match]
    for row in composed:
        if not row.match.overlaps(new.match):
            rows.append(row)
            continue
        assert isinstance(row.action, frozenset) and isinstance(new.action, frozenset)
        rows += [row._replace(match=piece) for piece in row.match.without(new.match)]
        rows.append(
            Row(row.match.narrowed(new.match), row.action | new.action, row.rules + new.rules)
        )
        rest = [piece for part in rest for piece in part.without(row.match)]
        if len(rows) + len(rest) > MAX_ENTRIES:
            raise TooManyEntriesError
    return rows + [new._replace(match=piece) for piece in rest]
