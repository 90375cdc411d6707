"""Finds, among many matches, those that overlap or contain a given one."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import reduce
from operator import or_

import numpy as np
from numpy.typing import NDArray

from p4prism.ternary.field_set import Field
from p4prism.ternary.match import Match
from p4prism.ternary.set_index import CACHE_KEY_BITS, FieldIndex
from p4prism.ternary.set_match import has_gaps

_WORD_BITS = 32
_WORD = (1 << _WORD_BITS) - 1
_CACHE_BITS = 1 << 29
_BITS = (1 << np.arange(8, dtype=np.uint8))[:, None]
_FEW_ONES = 24  # so many are quicker to take off one by one than through NumPy
_FEW = 48  # so many matches are quicker to scan than to index
_FEW_CANDIDATES = 24  # so many are quicker to try one by one than to look their sets up


def bitset(positions: Iterable[int]) -> int:
    """An integer with the given bits set, built in linear time."""
    members = np.fromiter(positions, np.int64)
    if not members.size:
        return 0
    flags = np.zeros(members.max() + 1, np.bool_)
    flags[members] = True
    return bitset_of_flags(flags)


def bitset_of_flags(flags: NDArray[np.bool_]) -> int:
    """An integer whose bit `i` is `flags[i]`."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def members(bits: int) -> list[int]:
    """Positions of the ones in a long, sparse integer, lowest first."""
    if bits.bit_count() < _FEW_ONES:
        highest_first = []
        while bits:
            highest_first.append(bits.bit_length() - 1)
            bits ^= 1 << highest_first[-1]
        return highest_first[::-1]
    octets = np.frombuffer(bits.to_bytes((bits.bit_length() + 7) // 8, "little"), np.uint8)
    used = octets.nonzero()[0]
    offsets = np.unpackbits(octets[used], bitorder="little").nonzero()[0]
    positions: list[int] = (used[offsets >> 3] * 8 + (offsets & 7)).tolist()
    return positions


def byte_columns(numbers: Iterable[int], size: int) -> NDArray[np.uint8]:
    """One row for each number: its `size` bytes, lowest first."""
    joined = b"".join(number.to_bytes(size, "little") for number in numbers)
    return np.frombuffer(joined, np.uint8).reshape(-1, size)


def _scan(matches: Sequence[Match], value: int, mask: int, whole: bool) -> int:
    """The matches that overlap a ternary match or, with `whole`, contain it. Sets are ignored."""
    found = 0
    for position, (listed_value, listed_mask) in enumerate(matches):
        if value & listed_mask == listed_value & mask and not (whole and listed_mask & ~mask):
            found |= 1 << position
    return found


class MatchIndex:
    """An index of matches that answers with bitsets: bit `i` stands for `matches[i]`.

    A query is one AND for each 32-bit word of the header. The operands are kept, up to a budget,
    and are made from those for single bytes, of which there are few. Sets are tested after that.
    """

    def __init__(self, matches: Sequence[Match]) -> None:
        self._start(list(matches))
        self._is_scanned = len(matches) <= _FEW
        if self._is_scanned:
            return
        tested = reduce(or_, (match.mask for match in matches), 0)
        # Bytes are counted from the top of the header, so that words line up with addresses.
        self._shift = -tested.bit_length() % _WORD_BITS
        size = (tested.bit_length() + self._shift) // 8 or 1
        self._values = byte_columns((m.value << self._shift for m in matches), size).T.copy()
        self._masks = byte_columns((m.mask << self._shift for m in matches), size).T.copy()
        self._words = [
            offset
            for offset in range(0, 8 * size, _WORD_BITS)
            if tested << self._shift >> offset & _WORD
        ][::-1]

    def _start(self, matches: list[Match]) -> None:
        self._matches = matches
        self.everything = (1 << len(matches)) - 1
        self._by_word: dict[tuple[int, int, int, bool], int] = {}
        self._by_byte: dict[tuple[int, int, int, bool], int] = {}
        self._by_bit: dict[int, list[tuple[int, int]]] = {}
        self._most_words = _CACHE_BITS // (len(matches) + CACHE_KEY_BITS)
        positions: dict[Field, list[int]] = {}
        for position, match in enumerate(matches):
            for values in match.sets:
                positions.setdefault(values.field, []).append(position)
        self._with_set_on = {field: bitset(listed) for field, listed in positions.items()}
        self._with_sets = reduce(or_, self._with_set_on.values(), 0)
        self._fields: dict[Field, FieldIndex] = {}

    def among(self, positions: NDArray[np.intp]) -> "MatchIndex":
        """The index of some of its matches, which is much quicker to make than a new one."""
        matches = [self._matches[position] for position in positions.tolist()]
        if self._is_scanned:
            return MatchIndex(matches)
        part = copy(self)
        part._start(matches)
        part._values = self._values[:, positions]
        part._masks = self._masks[:, positions]
        return part

    def overlapping(self, match: Match, among: int | None = None) -> int:
        """The matches, of `among` if that is given, that share a header with `match`."""
        found = self._query(match, among, whole=False)
        unsure = found if match.sets else found & self._with_sets
        if not unsure:
            return found
        found ^= unsure
        if unsure.bit_count() > _FEW_CANDIDATES:
            near, with_gaps = self._meeting_sets(match, unsure)
            unsure = near & with_gaps
            found |= near ^ unsure
        for position in members(unsure):
            if self._matches[position].overlaps(match):
                found |= 1 << position
        return found

    def containing(self, match: Match, among: int | None = None) -> int:
        """The matches, of `among` if that is given, that contain `match` as `contains` tells."""
        found = self._query(match, among, whole=True)
        if not (unsure := found & self._with_sets):
            return found
        found ^= unsure
        if unsure.bit_count() > _FEW_CANDIDATES:
            unsure, _ = self._meeting_sets(Match(match.sample(0), -1), unsure)
            if match.mask == -1:
                return found | unsure
        for position in members(unsure):
            if self._matches[position].contains(match):
                found |= 1 << position
        return found

    def _meeting_sets(self, match: Match, candidates: int) -> tuple[int, int]:
        """The candidates whose ranges meet the match's; and all for which that proves no overlap,
        because of a mask with gaps."""
        fields = [field for field, rows in self._with_set_on.items() if rows & candidates]
        fields += [values.field for values in match.sets if values.field not in fields]
        with_gaps = 0
        for field in fields:
            if field not in self._fields:
                self._fields[field] = FieldIndex(self._matches, field)
            index = self._fields[field]
            candidates &= index.overlapping(match, field)
            with_gaps |= self.everything if has_gaps(match.mask, field) else index.with_gaps
        return candidates, with_gaps

    def _query(self, match: Match, among: int | None, whole: bool) -> int:
        """The answer if no match had sets."""
        found = self.everything if among is None else among
        if self._is_scanned:
            return found & _scan(self._matches, match.value, match.mask, whole)
        value = match.value << self._shift
        mask = match.mask << self._shift
        for offset in self._words:
            if not found:
                break
            key = (offset, value >> offset & _WORD, mask >> offset & _WORD, whole)
            agreeing = self._by_word.get(key)
            found &= self._agreeing_on_word(*key) if agreeing is None else agreeing
        return found

    def _agreeing_on_word(self, offset: int, value: int, mask: int, whole: bool) -> int:
        agreeing = self.everything
        for bit in range(0, _WORD_BITS, 8):
            byte_mask = mask >> bit & 0xFF
            if not byte_mask and not whole:
                continue
            key = ((offset + bit) // 8, value >> bit & 0xFF, byte_mask, whole)
            if key not in self._by_byte:
                self._by_byte[key] = self._agreeing_on_byte(*key)
            agreeing &= self._by_byte[key]
        if len(self._by_word) >= self._most_words:
            self._by_word.clear()
        self._by_word[offset, value, mask, whole] = agreeing
        return agreeing

    def _agreeing_on_byte(self, byte: int, value: int, mask: int, whole: bool) -> int:
        if byte not in self._by_bit:
            ones = self._values[byte]
            masks = self._masks[byte]
            planes = np.packbits(np.stack((masks ^ ones, ones))[:, None] & _BITS, 2, "little")
            zeros, set_ones = ([int.from_bytes(p.tobytes(), "little") for p in ps] for ps in planes)
            self._by_bit[byte] = list(zip(zeros, set_ones, strict=True))
        clashing = 0
        for needs_zero, needs_one in self._by_bit[byte]:
            if mask & 1:
                clashing |= needs_zero if value & 1 else needs_one
            elif whole:
                clashing |= needs_zero | needs_one
            value = value >> 1
            mask = mask >> 1
        return self.everything ^ clashing
