"""Ternary matches over a header whose fields are data."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Match(NamedTuple):
    """The headers `h` with `h & mask == value`. No bit of `value` lies outside `mask`."""

    value: int
    mask: int

    @classmethod
    def parse(cls, pattern: str) -> "Match":
        """Read the papers' notation, such as `01*0`."""
        if not pattern or set(pattern) - set("01*"):
            raise ValueError(f"{pattern!r} is not a string of 0, 1 and *")
        mask = pattern.replace("0", "1").replace("*", "0")
        return cls(int(pattern.replace("*", "0"), 2), int(mask, 2))

    def matches(self, header: int) -> bool:
        return header & self.mask == self.value

    def overlaps(self, other: "Match") -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask

    def contains(self, other: "Match") -> bool:
        return not self.mask & ~other.mask and other.value & self.mask == self.value

    def narrowed(self, other: "Match") -> "Match":
        """The intersection with a match that overlaps this one."""
        return Match(self.value | other.value, self.mask | other.mask)

    def hull(self, other: "Match") -> "Match":
        """The smallest match that contains both."""
        mask = self.mask & other.mask & ~(self.value ^ other.value)
        return Match(self.value & mask, mask)

    def without(self, other: "Match") -> list["Match"]:
        """Disjoint matches for the headers in this one and not in `other`."""
        if not self.overlaps(other):
            return [self]
        pieces = []
        value, mask = self
        for position in reversed(list(set_bits(other.mask & ~mask))):
            bit = 1 << position
            mask |= bit
            pieces.append(Match(value | (bit & ~other.value), mask))
            value |= bit & other.value
        return pieces


ANY = Match(0, 0)


class Row(NamedTuple):
    """One entry of a first-match table. `rules` numbers the rules that it stands for."""

    match: Match
    action: Hashable
    rules: tuple[int, ...] = ()


Table = Sequence[Row]


def first_match(table: Table, header: int, default: Hashable = None) -> Hashable:
    return next((row.action for row in table if row.match.matches(header)), default)


@dataclass(frozen=True)
class Layout:
    """Named fields with their widths, packed into one integer, the first field highest."""

    fields: tuple[tuple[str, int], ...]

    @cached_property
    def width(self) -> int:
        return sum(self.widths.values())

    @cached_property
    def widths(self) -> dict[str, int]:
        return dict(self.fields)

    @cached_property
    def shifts(self) -> dict[str, int]:
        shifts, below = {}, self.width
        for name, width in self.fields:
            below -= width
            shifts[name] = below
        return shifts

    def ones(self, field: str) -> int:
        return (1 << self.widths[field]) - 1

    def pack(self, values: Mapping[str, int]) -> int:
        return sum(value << self.shifts[field] for field, value in values.items())

    def unpack(self, header: int) -> dict[str, int]:
        return {field: header >> shift & self.ones(field) for field, shift in self.shifts.items()}

    def place(self, field: str, match: Match) -> Match:
        """Widen a match on one field to the whole header."""
        shift = self.shifts[field]
        return Match(match.value << shift, match.mask << shift)

    def part(self, field: str, match: Match) -> Match:
        """The part of a match that tests one field."""
        shift, ones = self.shifts[field], self.ones(field)
        return Match(match.value >> shift & ones, match.mask >> shift & ones)


def range_prefixes(low: int, high: int, width: int) -> Iterator[Match]:
    """The fewest prefixes that cover `low` to `high` inclusive."""
    while low <= high:
        aligned = low & -low or 1 << width
        size = min(aligned, 1 << (high - low + 1).bit_length() - 1)
        yield Match(low, (1 << width) - size)
        low += size


def set_bits(bits: int) -> Iterator[int]:
    """Positions of the ones in `bits`, lowest first."""
    digits = bin(bits)
    last = len(digits) - 1
    found = digits.rfind("1")
    while found >= 0:
        yield last - found
        found = digits.rfind("1", 0, found)


def lowest_bit(bits: int) -> int:
    return (bits ^ bits - 1).bit_length() - 1 if bits else -1
