"""Finds, among many matches, those that overlap or contain a given one."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from p4prism.model.ternary import Match


def bitset(positions: Iterable[int]) -> int:
    """An integer with the given bits set, built in linear time."""
    members = np.fromiter(positions, np.int64)
    if not members.size:
        return 0
    flags = np.zeros(members.max() + 1, np.bool_)
    flags[members] = True
    return bitset_of_flags(flags)


def bitset_of_flags(flags: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def members(bits: int) -> list[int]:
    """Positions of the ones in a long, sparse integer, lowest first."""
    if not bits:
        return []
    octets = np.frombuffer(bits.to_bytes((bits.bit_length() + 7) // 8, "little"), np.uint8)
    used = octets.nonzero()[0]
    offsets = np.unpackbits(octets[used], bitorder="little").nonzero()[0]
    positions: list[int] = (used[offsets >> 3] * 8 + (offsets & 7)).tolist()
    return positions


def byte_columns(numbers: Iterable[int], size: int) -> NDArray[np.uint8]:
    """One row for each number: its `size` bytes, lowest first."""
    joined = b"".join(number.to_bytes(size, "little") for number in numbers)
    return np.frombuffer(joined, np.uint8).reshape(-1, size)


class MatchIndex:
    """Answers with bitsets: bit `i` stands for `matches[i]`.

    A query is one AND for each header byte. The operands are cached by byte pattern, of which
    there are few, so memory stays linear in the number of matches.
    """

    def __init__(self, matches: Sequence[Match]) -> None:
        self.everything = (1 << len(matches)) - 1
        self._size = max((match.mask.bit_length() for match in matches), default=0) // 8 + 1
        self._ones = (1 << 8 * self._size) - 1
        self._values = byte_columns((match.value for match in matches), self._size).T.copy()
        self._masks = byte_columns((match.mask for match in matches), self._size).T.copy()
        self._tested = [byte for byte in range(self._size) if self._masks[byte].any()]
        self._overlapping: dict[tuple[int, int, int], int] = {}
        self._containing: dict[tuple[int, int, int], int] = {}

    def overlapping(self, match: Match, among: int | None = None) -> int:
        return self._query(match, among, whole=False)

    def containing(self, match: Match, among: int | None = None) -> int:
        return self._query(match, among, whole=True)

    def _query(self, match: Match, among: int | None, whole: bool) -> int:
        found = self.everything if among is None else among
        cache = self._containing if whole else self._overlapping
        values = (match.value & self._ones).to_bytes(self._size, "little")
        masks = (match.mask & self._ones).to_bytes(self._size, "little")
        for byte in self._tested:
            if not found:
                break
            if whole or masks[byte]:
                key = (byte, values[byte], masks[byte])
                agreeing = cache.get(key)
                if agreeing is None:
                    agreeing = cache[key] = self._agreeing(*key, whole)
                found &= agreeing
        return found

    def _agreeing(self, byte: int, value: int, mask: int, whole: bool) -> int:
        clashes = (self._values[byte] ^ value) & self._masks[byte] & mask
        if whole:
            clashes |= self._masks[byte] & (mask ^ 0xFF)
        return bitset_of_flags(clashes == 0)
