"""Finds, among many matches, those that overlap or contain a given one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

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
# Between these, matches are quickest to compare with each other as one matrix.
_FEW_PAIRED = 16
_MOST_PAIRED = 1500
_SCANS = 4  # so many cost about as much as the columns do
_SCANNED = 8_000  # and testing so many matches as much as filling the tables for single bytes
_MATCHES_INDEXED_IN_A_TRY = 2  # a field's index costs so much less for a match than a test does
_FEW_CANDIDATES = 24  # so many are quicker to try one by one than to look their sets up


def bitset(positions: Iterable[int]) -> int:
    """An integer with the given bits set, built in linear time."""
    listed = list(positions)
    if len(listed) < _FEW_ONES:
        return reduce(or_, [1 << position for position in listed], 0)
    members = np.array(listed, np.int64)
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


def byte_columns(numbers: Iterable[int], size: int, shift: int = 0) -> NDArray[np.uint8]:
    """One row for each number: its `size` bytes, lowest first, once it is shifted to the left."""
    joined = b"".join([(number << shift).to_bytes(size, "little") for number in numbers])
    return np.frombuffer(joined, np.uint8).reshape(-1, size)


def _scan(matches: Sequence[Match], value: int, mask: int, whole: bool) -> int:
    """The matches that overlap a ternary match or, with `whole`, contain it. Sets are ignored."""
    found = [
        position
        for position, match in enumerate(matches)
        if not (value ^ match.value) & mask & match.mask and not (whole and match.mask & ~mask)
    ]
    return bitset(found) if found else 0


class Columns(NamedTuple):
    """The values and the masks of many matches: a row for each, of its bytes from the lowest.

    All are shifted to the left so that the top of the header ends a word, which lines the bytes up
    with addresses. `words` are the offsets of those that some match tests, the highest first.
    """

    values: NDArray[np.uint8]
    masks: NDArray[np.uint8]
    shift: int
    words: list[int]

    @classmethod
    def of(cls, matches: Sequence[Match]) -> "Columns":
        """The columns of some matches, in a whole number of 64-bit words."""
        masks = [match.mask for match in matches]
        numbers = {mask: number for number, mask in enumerate(set(masks))}
        tested = reduce(or_, numbers, 0)
        shift = -tested.bit_length() % _WORD_BITS
        width = tested.bit_length() + shift
        size = (width + 63) // 64 * 8 or 8
        offsets = reversed(range(0, width, _WORD_BITS))
        return cls(
            byte_columns([match.value for match in matches], size, shift),
            byte_columns(numbers, size, shift)[np.fromiter(map(numbers.get, masks), np.intp)],
            shift,
            [offset for offset in offsets if tested << shift >> offset & _WORD],
        )


class MatchIndex:
    """An index of matches that answers with bitsets: bit `i` stands for `matches[i]`.

    A query is one AND for each 32-bit word of the header. The operands are kept, up to a budget,
    and are made from those for single bytes, of which there are few. Sets are tested after that.

    Many an index gets only a few queries. So it tries matches one by one until that has cost about
    as much as building its tables will.
    """

    def __init__(self, matches: Sequence[Match]) -> None:
        self.matches = list(matches)
        self.everything = (1 << len(matches)) - 1
        self._scans_left = math.inf if len(matches) <= _FEW else _SCANS + _SCANNED // len(matches)
        self._tries_left = len(matches) // _MATCHES_INDEXED_IN_A_TRY
        self._by_word: dict[tuple[int, int, int, bool], int] = {}
        self._by_byte: dict[tuple[int, int, int, bool], int] = {}
        self._by_nibble: dict[tuple[int, int, int, bool], int] = {}
        self._by_bit: dict[int, list[tuple[int, int]]] = {}
        self._most_words = _CACHE_BITS // (len(matches) + CACHE_KEY_BITS)
        positions: dict[Field, list[int]] = {}
        for position, match in enumerate(matches):
            for values in match.sets:
                positions.setdefault(values.field, []).append(position)
        self._with_set_on = {field: bitset(listed) for field, listed in positions.items()}
        self._with_sets = reduce(or_, self._with_set_on.values(), 0)
        self._fields: dict[Field, FieldIndex] = {}

    @cached_property
    def columns(self) -> Columns:
        """Its matches' values and masks, as arrays."""
        return Columns.of(self.matches)

    def among(self, positions: NDArray[np.intp]) -> "MatchIndex":
        """The index of some of its matches, which is quicker to make than a new one."""
        part = MatchIndex([self.matches[position] for position in positions.tolist()])
        values, masks, shift, words = self.columns
        part.columns = Columns(values[positions], masks[positions], shift, words)
        return part

    def overlapping(self, match: Match, among: int | None = None) -> int:
        """The matches, of `among` if that is given, that share a header with `match`."""
        return self._really_overlapping(match, self._query(match, among, whole=False))

    def earlier_overlaps(self) -> Iterator[int]:
        """For each of its matches, the earlier ones that share a header with it."""
        if not _FEW_PAIRED < len(self.matches) <= _MOST_PAIRED:
            for position, match in enumerate(self.matches):
                yield self.overlapping(match, (1 << position) - 1)
            return
        agree = np.tri(len(self.matches), k=-1, dtype=np.bool_)
        values, masks, _, _ = self.columns
        for value, mask in zip(values.view(np.uint64).T, masks.view(np.uint64).T, strict=True):
            agree &= (value[:, None] ^ value) & mask[:, None] & mask == 0
        rows = np.packbits(agree, axis=1, bitorder="little")
        for match, row in zip(self.matches, rows, strict=True):
            yield self._really_overlapping(match, int.from_bytes(row.tobytes(), "little"))

    def _really_overlapping(self, match: Match, found: int) -> int:
        """Of the matches that would overlap one if none had sets, those that do."""
        if match.sets:
            unsure = found
        else:  # a set that the match does not test cannot keep the two apart
            unsure = 0
            for field, rows in self._with_set_on.items() if found else ():
                if field.bits & match.mask:
                    unsure |= found & rows
        if not unsure:
            return found
        found ^= unsure
        if not self._may_try_each(unsure):
            near, with_gaps = self._meeting_sets(match, unsure)
            unsure = near & with_gaps
            found |= near ^ unsure
        for position in members(unsure):
            if self.matches[position].overlaps(match):
                found |= 1 << position
        return found

    def containing(self, match: Match, among: int | None = None) -> int:
        """The matches, of `among` if that is given, that contain `match` as `contains` tells."""
        found = self._query(match, among, whole=True)
        if not (unsure := found & self._with_sets):
            return found
        found ^= unsure
        if not self._may_try_each(unsure):
            unsure, _ = self._meeting_sets(Match(match.sample(0), -1), unsure)
            if match.mask == -1:
                return found | unsure
        for position in members(unsure):
            if self.matches[position].contains(match):
                found |= 1 << position
        return found

    def _may_try_each(self, candidates: int) -> bool:
        """Whether the candidates are few, or still within what may be spent to spare an index."""
        count = candidates.bit_count()
        if count > _FEW_CANDIDATES:
            self._tries_left -= count
        return count <= _FEW_CANDIDATES or self._tries_left > 0

    def _meeting_sets(self, match: Match, candidates: int) -> tuple[int, int]:
        """The candidates whose ranges meet the match's; and all for which that proves no overlap,
        because of a mask with gaps."""
        fields = [
            field
            for field, rows in self._with_set_on.items()
            if field.bits & match.mask and rows & candidates
        ]
        fields += [values.field for values in match.sets if values.field not in fields]
        with_gaps = 0
        for field in fields:
            if field not in self._fields:
                self._fields[field] = FieldIndex(self.matches, field)
            index = self._fields[field]
            candidates &= index.overlapping(match, field)
            with_gaps |= self.everything if has_gaps(match.mask, field) else index.with_gaps
        return candidates, with_gaps

    def _query(self, match: Match, among: int | None, whole: bool) -> int:
        """The answer if no match had sets."""
        found = self.everything if among is None else among
        if not found:
            return 0
        if self._scans_left and not self._has_long_columns():
            self._scans_left -= 1
            return found & _scan(self.matches, match.value, match.mask, whole)
        _, _, shift, words = self.columns
        value = match.value << shift
        mask = match.mask << shift
        for offset in words:
            if (word_mask := mask >> offset & _WORD) or whole:
                key = (offset, value >> offset & _WORD, word_mask, whole)
                agreeing = self._by_word.get(key)
                found &= self._agreeing_on_word(*key) if agreeing is None else agreeing
                if not found:
                    break
        return found

    def _has_long_columns(self) -> bool:
        """Whether the columns, which are most of the cost of indexing a long list, are made."""
        return len(self.matches) > _SCANNED // _SCANS and "columns" in vars(self)

    def _agreeing_on_word(self, offset: int, value: int, mask: int, whole: bool) -> int:
        agreeing = None
        for bit in range(0, _WORD_BITS, 8):
            if (byte_mask := mask >> bit & 0xFF) or whole:
                key = (offset + bit, value >> bit & 0xFF, byte_mask, whole)
                if (on_byte := self._by_byte.get(key)) is None:
                    on_byte = self._by_byte[key] = self._agreeing_on_byte(*key)
                agreeing = on_byte if agreeing is None else agreeing & on_byte
        assert agreeing is not None
        if len(self._by_word) >= self._most_words:
            self._by_word.clear()
        self._by_word[offset, value, mask, whole] = agreeing
        return agreeing

    def _agreeing_on_byte(self, offset: int, value: int, mask: int, whole: bool) -> int:
        low = self._agreeing_on_nibble(offset, value & 0xF, mask & 0xF, whole)
        return low & self._agreeing_on_nibble(offset + 4, value >> 4, mask >> 4, whole)

    def _agreeing_on_nibble(self, offset: int, value: int, mask: int, whole: bool) -> int:
        key = (offset, value, mask, whole)
        if key not in self._by_nibble:
            byte, first_bit = divmod(offset, 8)
            clashing = 0
            for bit, (needs_zero, needs_one) in enumerate(self._needs(byte)[first_bit:][:4]):
                if mask >> bit & 1:
                    clashing |= needs_zero if value >> bit & 1 else needs_one
                elif whole:
                    clashing |= needs_zero | needs_one
            self._by_nibble[key] = self.everything ^ clashing
        return self._by_nibble[key]

    def _needs(self, byte: int) -> list[tuple[int, int]]:
        """For each bit of a byte, the matches that need a 0 there, and those that need a 1."""
        if byte not in self._by_bit:
            ones = self.columns.values[:, byte]
            masks = self.columns.masks[:, byte]
            planes = np.packbits(np.stack((masks ^ ones, ones))[:, None] & _BITS, 2, "little")
            zeros, set_ones = ([int.from_bytes(p.tobytes(), "little") for p in ps] for ps in planes)
            self._by_bit[byte] = list(zip(zeros, set_ones, strict=True))
        return self._by_bit[byte]
