"""Finds, for many headers at once, the matches that each one meets.

This is tuple space search (Srinivasan, Suri and Varghese), done on arrays. Matches that test the
same whole bytes form a group, in which a header's candidates are found by a hash of those bytes.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from p4prism.ternary.index import MatchIndex, byte_columns

FEWEST_MATCHES = 200  # for fewer, arrays cost more than they save
MOST_CANDIDATES = 256  # for one header
_MOST_GROUPS = 512  # each costs a pass over the headers

Hits = list[int] | None  # rising positions; None if they were too costly to find
_Words = NDArray[np.uint64]  # a row for each 64 bits of the header, and a column for each item
_Positions = NDArray[np.intp]

_WHOLE_BYTE = 0xFF
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
_SPARE_SLOT_BITS = 2  # so that few different keys share a slot
_PAIRS_AT_ONCE = 1 << 20


class _Group(NamedTuple):
    """The matches that test just the same whole bytes."""

    key_mask: _Words
    positions: _Positions


class PointIndex:
    """An index of matches that answers for many headers at once. It ignores the matches' sets.

    It gives no answer where that would not be quick, so its cost is near linear for any table.
    """

    def __init__(self, index: MatchIndex) -> None:
        self._count = len(index.matches)
        self._groups: list[_Group] = []
        if self._count < FEWEST_MATCHES:
            return
        values, masks, self._shift, _ = index.columns
        self._size = masks.shape[1]
        self._values = _words(values)
        self._masks = _words(masks)
        groups = _groups(_words(np.where(masks == _WHOLE_BYTE, masks, 0)))
        if len(groups) <= _MOST_GROUPS:
            self._groups = groups

    def hits(self, headers: Sequence[int]) -> list[Hits]:
        """For each header, the matches whose value and mask it agrees with."""
        if not self._groups or not headers:
            return [None] * len(headers)
        ones = (1 << 8 * self._size - self._shift) - 1
        points = _words(byte_columns([h & ones for h in headers], self._size, self._shift))
        candidates = np.zeros(len(headers), np.intp)
        pairs = np.concatenate([self._pairs(group, points, candidates) for group in self._groups])
        pairs.sort()
        positions = (pairs % self._count).tolist()
        starts = np.searchsorted(pairs, np.arange(len(headers) + 1) * self._count).tolist()
        answers: list[Hits] = [positions[start:stop] for start, stop in pairwise(starts)]
        for header in np.flatnonzero(candidates > MOST_CANDIDATES).tolist():
            answers[header] = None
        return answers

    def _pairs(self, group: _Group, points: _Words, candidates: _Positions) -> _Positions:
        """Each header and match of one group that agree, as `header * matches + match`.

        It adds to each header's count of `candidates`, and leaves out those that have too many.
        """
        bits = max(len(group.positions), points.shape[1]).bit_length() + _SPARE_SLOT_BITS
        slots = _slots(self._values[:, group.positions], group.key_mask, bits)
        by_slot = group.positions[np.argsort(slots)]
        slots.sort()
        is_used = np.zeros(1 << bits, np.bool_)
        is_used[slots] = True
        point_slots = _slots(points, group.key_mask, bits)
        asking = np.flatnonzero(is_used[point_slots])
        firsts = np.searchsorted(slots, point_slots[asking])
        counts = np.searchsorted(slots, point_slots[asking], "right") - firsts
        candidates[asking] += counts
        counts[candidates[asking] > MOST_CANDIDATES] = 0
        found = []
        for part in np.array_split(np.arange(len(asking)), counts.sum() // _PAIRS_AT_ONCE + 1):
            headers = np.repeat(asking[part], counts[part])
            positions = by_slot[_runs(firsts[part], counts[part])]
            for word, values, masks in zip(points, self._values, self._masks, strict=True):
                agrees = word[headers] & masks[positions] == values[positions]
                headers = headers[agrees]
                positions = positions[agrees]
            found.append(headers * self._count + positions)
        return np.concatenate(found)


def _words(columns: NDArray[np.uint8]) -> _Words:
    return np.ascontiguousarray(columns.view(np.uint64).T)


def _groups(key_masks: _Words) -> list[_Group]:
    order = np.lexsort(key_masks)
    ordered = key_masks[:, order]
    starts = np.flatnonzero((ordered[:, 1:] != ordered[:, :-1]).any(axis=0)) + 1
    return [_Group(key_masks[:, rows[0]], rows) for rows in np.split(order, starts)]


def _slots(words: _Words, key_mask: _Words, bits: int) -> _Positions:
    """A hash, of so many bits, of what each item has under a mask."""
    hashes = np.zeros(words.shape[1], np.uint64)
    for word, mask in zip(words, key_mask, strict=True):
        if mask:
            hashes ^= hashes >> 32
            hashes ^= word & mask
            hashes *= _MIXER
    return (hashes >> 64 - bits).astype(np.intp)


def _runs(firsts: _Positions, counts: _Positions) -> _Positions:
    """The runs `first, first + 1, ...` of these lengths, one after another."""
    offsets = np.cumsum(counts) - counts
    runs: _Positions = np.repeat(firsts - offsets, counts) + np.arange(counts.sum())
    return runs
