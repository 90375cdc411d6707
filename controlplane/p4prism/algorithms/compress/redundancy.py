"""Removes rows that decide nothing (Liu and Gouda's upward and downward redundancy).

Most rows are settled by a sample: one header of the row, with the other rows that it meets. All the
samples are looked up at once. Only the rows that they leave in doubt are searched one by one.
"""

from bisect import bisect_left
from collections.abc import Hashable, Iterator, Sequence

from p4prism.algorithms.compress.search import FILLER, RowSearch
from p4prism.ternary.actions import Actions
from p4prism.ternary.index import MatchIndex, bitset
from p4prism.ternary.match import Row, Table
from p4prism.ternary.partition import neighbourhoods
from p4prism.ternary.points import Hits, PointIndex

# The free bits of further samples. Zeros miss the rules that test for any of several flags.
_MORE_FILLERS = (0, ~FILLER)
_MOST_LEFT_IN_DOUBT = 0.9  # sampling ends with a round that leaves this share of its rows


def remove_shadowed(table: Table) -> list[Row]:
    """The table without the rows that earlier ones cover, alone or together.

    It is equivalent. Each row costs at most `STEP_BUDGET` steps, and stays if those do not settle
    it.
    """
    pruner = _Pruner(table)
    pruner.drop_shadowed()
    return pruner.rows_left()


def remove_redundant(table: Table, default: Hashable) -> list[Row]:
    """The table without the rows whose headers would get the same action from later ones.

    It is equivalent. Each row costs at most `STEP_BUDGET` steps, and stays if those do not settle
    it.
    """
    pruner = _Pruner(table)
    pruner.drop_redundant(default)
    return pruner.rows_left()


def remove_needless(table: Table, default: Hashable) -> list[Row]:
    """`remove_shadowed` and then `remove_redundant`, with their samples and their index shared."""
    pruner = _Pruner(table)
    pruner.drop_shadowed()
    pruner.drop_redundant(default)
    return pruner.rows_left()


class _Pruner:
    """One table, and the rows that have gone from it so far. Rows are named by their positions."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._matches = [row.match for row in table]
        self._index = MatchIndex(self._matches)
        self._points = PointIndex(self._index)
        self._headers = [match.sample(FILLER) for match in self._matches]
        self._hits = self._points.hits(self._headers)
        self._gone: set[int] = set()

    def rows_left(self) -> list[Row]:
        """The rows that have not gone."""
        return [row for position, row in enumerate(self._table) if position not in self._gone]

    def drop_shadowed(self) -> None:
        """Drop the rows that earlier ones cover."""
        doubtful = []
        for position, hits in enumerate(self._hits):
            if hits is None:
                doubtful.append(position)
            elif hits[0] < position:
                earlier = [self._matches[hit] for hit in hits if hit < position]
                if any(match.contains(self._matches[position]) for match in earlier):
                    self._gone.add(position)
                elif any(match.matches(self._headers[position]) for match in earlier):
                    doubtful.append(position)
        for positions, subjects, search in self._searches(doubtful, None):
            for subject in subjects:
                if search.covers((1 << subject) - 1, search.table[subject].match):
                    self._gone.add(positions[subject])

    def drop_redundant(self, default: Hashable) -> None:
        """Drop, from the bottom up, the rows whose headers would get the same action anyway."""
        samples = self._doubtful_rows(default)
        for positions, subjects, search in self._searches(list(samples), default):
            present = search.index.everything
            if self._gone:
                present ^= bitset(at for at, row in enumerate(positions) if row in self._gone)
            for subject in reversed(subjects):
                position = positions[subject]
                if any(self._decides(position, *sample, default) for sample in samples[position]):
                    continue
                floor = self._floor(position)
                place = None if floor is None else bisect_left(positions, floor)
                if _is_redundant(search, subject, place, present):
                    present ^= 1 << subject
                    self._gone.add(position)

    def _doubtful_rows(self, default: Hashable) -> dict[int, list[tuple[int, Hits]]]:
        """Drop the rows that plainly may go. Give those that may or may not, with their samples."""
        runs = Actions(self._table).runs
        doubtful = []
        for position, hits in enumerate(self._hits):
            if position in self._gone or self._is_sure_to_stay(position, hits, default):
                continue
            floor = self._floor(position, runs)
            if floor is None:
                doubtful.append(position)
            else:
                self._gone.add(position)
        samples = {
            position: [(self._headers[position], self._hits[position])] for position in doubtful
        }
        for filler in _MORE_FILLERS:
            asked = list(samples)
            headers = [self._matches[position].sample(filler) for position in asked]
            for position, header, hits in zip(
                asked, headers, self._points.hits(headers), strict=True
            ):
                samples[position].append((header, hits))
                if self._is_sure_to_stay(position, hits, default):
                    del samples[position]
            if len(samples) >= _MOST_LEFT_IN_DOUBT * len(asked):
                break
        return samples

    def _is_sure_to_stay(self, position: int, hits: Hits, default: Hashable) -> bool:
        """Whether a sample can get its action from no other row, whichever of them go."""
        table = self._table
        action = table[position].action
        if hits is None or hits[0] < position or action == default:
            return False
        return all(table[hit].action != action for hit in hits[1:])

    def _decides(self, position: int, header: int, hits: Hits, default: Hashable) -> bool:
        """Whether a sample would get another action, as things stand, if its row went."""
        if hits is None:
            return False
        action = self._table[position].action
        for hit in hits:
            if hit != position and hit not in self._gone and self._matches[hit].matches(header):
                return hit > position and self._table[hit].action != action
        return default != action

    def _floor(self, position: int, runs: Sequence[int] | None = None) -> int | None:
        """The first later row that is known to contain this one; with `runs`, in its own run."""
        match = self._matches[position]
        for hit in self._hits[position] or ():
            if hit > position and hit not in self._gone:
                if runs and runs[hit] != runs[position]:
                    break
                if self._matches[hit].contains(match):
                    return hit
        return None

    def _searches(
        self, doubtful: Sequence[int], default: Hashable
    ) -> Iterator[tuple[Sequence[int], Sequence[int], RowSearch]]:
        """The positions and the subjects of each neighbourhood, with a search of it."""
        if not doubtful:
            return
        for positions, subjects, index in neighbourhoods(self._index, doubtful):
            rows = [self._table[position] for position in positions]
            yield positions, subjects, RowSearch(rows, default, index)


def _is_redundant(search: RowSearch, position: int, floor: int | None, present: int) -> bool:
    """Whether a row may go from those `present`. `floor` is a later one that contains it."""
    match, action, _ = search.table[position]
    above = present & (1 << position) - 1
    if floor is None:
        return search.always_gives(action, match, above, present ^ above ^ 1 << position)
    if search.table[floor].action == action:
        conflicts = search.actions.conflicts_between(position, floor) & present
        if not search.index.overlapping(match, conflicts):
            return True
    near = search.index.overlapping(match, present & (2 << floor) - 1 ^ 1 << position)
    return search.gives_near(action, match, above, near, 1 << floor)
