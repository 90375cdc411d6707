"""Replaces the many rows of a port range by one wide row and the few gaps that it must skip.

`1024-65535` takes six prefixes. Where later rows treat all of `0-1023` alike, two rows do: that
gap with the action that it would get anyway, then every port.
"""

from collections.abc import Collection, Hashable, Iterator
from functools import cache, reduce
from itertools import groupby

from p4prism.algorithms.compress.search import RowSearch
from p4prism.ternary.index import MatchIndex
from p4prism.ternary.match import Match, Row, Table, set_bits
from p4prism.ternary.partition import neighbourhoods

# A rule is left alone if it has more rows, or if what they leave out falls into more pieces.
_MOST_ROWS = 1000
_PIECES_A_ROW = 4
_SPARE_PIECES = 16


def widen_ranges(table: Table, default: Hashable, protected: Collection[Hashable]) -> list[Row]:
    """An equivalent table that is no longer, with a range's rows as one wide row and its gaps."""
    ranges = dict(_ranges(table, protected))
    shorter = dict[int, list[Row]]()
    hulls = [hull for _, hull, _ in ranges.values()]
    whole = MatchIndex([row.match for row in table])
    for positions, subjects, index in neighbourhoods(whole, list(ranges), hulls):
        search = RowSearch([table[position] for position in positions], default, index)
        for subject in subjects:
            row = search.table[subject]
            count, hull, gaps = ranges[positions[subject]]
            above = (1 << subject) - 1
            below = index.everything >> (subject + count) << (subject + count)
            guards = _guards(search, [hull.narrowed(gap) for gap in gaps], row, above, below)
            if (
                guards is not None
                and len(guards) + 1 < count
                and not any(guard.action in protected for guard in guards)
            ):
                shorter |= {positions[subject] + step: [] for step in range(count)}
                shorter[positions[subject]] = [*guards, row._replace(match=hull)]
    return [new for position, row in enumerate(table) for new in shorter.get(position, (row,))]


def _ranges(
    table: Table, protected: Collection[Hashable]
) -> Iterator[tuple[int, tuple[int, Match, list[Match]]]]:
    """For each rule of several rows: where they start, their count, their hull and its gaps."""
    start = 0
    gaps_of_shape = cache(_gaps)
    for (action, _), same_rule in groupby(table, key=lambda row: (row.action, row.rules)):
        matches = [row.match for row in same_rule]
        if len(matches) > 1 and action not in protected:
            hull = reduce(Match.hull, matches)
            shape = tuple(Match(m.value ^ hull.value, m.mask ^ hull.mask) for m in matches)
            if (gaps := gaps_of_shape(shape)) is not None:
                yield start, (len(matches), hull, gaps)
        start += len(matches)


def _gaps(matches: tuple[Match, ...]) -> list[Match] | None:
    """Wide matches for the headers that `matches` leave out, or None if that takes too many."""
    if len(matches) > _MOST_ROWS:
        return None
    pieces = [Match(0, 0)]
    most_pieces = _PIECES_A_ROW * len(matches) + _SPARE_PIECES
    for match in matches:
        pieces = [part for piece in pieces for part in piece.without(match)]
        if len(pieces) > most_pieces:
            return None
    gaps: list[Match] = []
    for piece in pieces:
        if not any(gap.contains(piece) for gap in gaps):
            for position in set_bits(piece.mask):
                wider = Match(piece.value & ~(1 << position), piece.mask ^ 1 << position)
                if not any(map(wider.overlaps, matches)):
                    piece = wider
            gaps.append(piece)
    return gaps


def _guards(
    search: RowSearch, gaps: list[Match], row: Row, above: int, below: int
) -> list[Row] | None:
    """A row for each gap that needs one; None if later rows do not treat some gap uniformly."""
    guards = []
    for gap in gaps:
        action = search.first_action(search.sample(gap, below))
        if not search.always_gives(action, gap, above, below):
            return None
        if action != row.action:
            guards.append(Row(gap, action, row.rules))
    return guards
