"""Replaces the many rows of a port range by one wide row and the few gaps that it must skip.

`1024-65535` takes six prefixes. Where later rows treat all of `0-1023` alike, two rows do: that
gap with the action that it would get anyway, then every port.
"""

from collections.abc import Collection, Hashable
from functools import reduce
from itertools import groupby

from p4prism.algorithms.compress.search import RowSearch
from p4prism.model.ternary import Match, Row, Table, set_bits


def widen_ranges(table: Table, default: Hashable, protected: Collection[Hashable]) -> list[Row]:
    search, widened, start = RowSearch(table, default), [], 0
    gaps_of_shape: dict[tuple[Match, ...], list[Match] | None] = {}
    for (action, rules), same_rule in groupby(table, key=lambda row: (row.action, row.rules)):
        rows = list(same_rule)
        above, stop = (1 << start) - 1, start + len(rows)
        start = stop
        if len(rows) > 1 and action not in protected:
            hull = reduce(Match.hull, (row.match for row in rows))
            shape = tuple(
                Match(row.match.value ^ hull.value, row.match.mask ^ hull.mask) for row in rows
            )
            if shape not in gaps_of_shape:
                gaps_of_shape[shape] = _gaps(shape)
            if (gaps := gaps_of_shape[shape]) is not None:
                below = search.index.everything >> stop << stop
                guards = _guards(
                    search, [hull.narrowed(gap) for gap in gaps], rows[0], above, below
                )
                if (
                    guards is not None
                    and len(guards) + 1 < len(rows)
                    and not any(guard.action in protected for guard in guards)
                ):
                    rows = [*guards, Row(hull, action, rules)]
        widened += rows
    return widened


def _gaps(matches: tuple[Match, ...]) -> list[Match] | None:
    """Wide matches for the headers that `matches` leave out, or None if that takes too many."""
    if len(matches) > 1000:
        return None
    pieces = [Match(0, 0)]
    for match in matches:
        pieces = [part for piece in pieces for part in piece.without(match)]
        if len(pieces) > 4 * len(matches) + 16:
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
