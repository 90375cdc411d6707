"""Ternary matches over a header whose fields are data."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from p4prism.ternary.field_set import Field, FieldSet, prefix_blocks


class _ValueAndMask(NamedTuple):
    """The two numbers that a ternary match is."""

    value: int
    mask: int


class Match(_ValueAndMask):
    """The headers `h` with `h & mask == value`. No bit of `value` lies outside `mask`.

    The subclass `SetMatch` confines some fields further. Its `value` and `mask` only enclose its
    headers, so code that must be exact goes by these methods.
    """

    __slots__ = ()

    sets: tuple[FieldSet, ...] = ()  # that its fields must also lie in; only a `SetMatch` has any

    @classmethod
    def parse(cls, pattern: str) -> "Match":
        """Read the papers' notation, such as `01*0`."""
        if not pattern or set(pattern) - set("01*"):
            raise ValueError(f"{pattern!r} is not a string of 0, 1 and *")
        mask = pattern.replace("0", "1").replace("*", "0")
        return cls(int(pattern.replace("*", "0"), 2), int(mask, 2))

    def matches(self, header: int) -> bool:
        """Whether one header is among its own."""
        return header & self.mask == self.value

    def overlaps(self, other: "Match") -> bool:
        """Whether some header is in both."""
        if (self.value ^ other.value) & self.mask & other.mask:
            return False
        return type(other) is Match or other.overlaps(self)

    def contains(self, other: "Match") -> bool:
        """Whether every header of `other` is its own."""
        return not self.mask & ~other.mask and other.value & self.mask == self.value

    def narrowed(self, other: "Match") -> "Match":
        """The intersection with a match that overlaps this one."""
        if type(other) is not Match:
            return other.narrowed(self)
        return Match(self.value | other.value, self.mask | other.mask)

    def hull(self, other: "Match") -> "Match":
        """The smallest ternary match that contains both."""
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
        return pieces + other.outside_sets(value, mask)

    def outside_sets(self, value: int, mask: int) -> list["Match"]:
        """Disjoint matches for the headers of a ternary match that fail one of its sets."""
        return []

    def sample(self, filler: int) -> int:
        """One of its headers, which takes from `filler` whatever is left free."""
        return self.value | filler & ~self.mask

    def expanded(self) -> list["Match"]:
        """Disjoint ternary matches for the same headers."""
        return [self]

    def expanded_count(self) -> int:
        """The length of `expanded`, without building it."""
        return 1


ANY = Match(0, 0)


class Row(NamedTuple):
    """One entry of a first-match table. `rules` numbers the rules that it stands for."""

    match: Match
    action: Hashable
    rules: tuple[int, ...] = ()


Table = Sequence[Row]


def first_match(table: Table, header: int, default: Hashable = None) -> Hashable:
    """The action that a table gives one header."""
    return next((row.action for row in table if row.match.matches(header)), default)


@dataclass(frozen=True, eq=False)
class Layout:
    """Named fields with their widths, packed into one integer, the first field highest."""

    fields: tuple[tuple[str, int], ...]

    @cached_property
    def width(self) -> int:
        """The bits of all the fields."""
        return sum(self.widths.values())

    @cached_property
    def widths(self) -> dict[str, int]:
        """The bits of each field."""
        return dict(self.fields)

    @cached_property
    def shifts(self) -> dict[str, int]:
        """The position of each field's lowest bit."""
        shifts = {}
        below = self.width
        for name, width in self.fields:
            below -= width
            shifts[name] = below
        return shifts

    @cached_property
    def places(self) -> dict[str, Field]:
        """Where each field lies."""
        return {name: Field(self.shifts[name], width) for name, width in self.fields}

    @cached_property
    def names(self) -> dict[Field, str]:
        """The name of the field at each place."""
        return {field: name for name, field in self.places.items()}

    @cached_property
    def field_bits(self) -> list[tuple[Field, int]]:
        """Each field's place, with its bits in a header."""
        return [(field, field.bits) for field in self.places.values()]

    def ones(self, field: str) -> int:
        """A field's highest value."""
        return (1 << self.widths[field]) - 1

    def pack(self, values: Mapping[str, int]) -> int:
        """The header with these fields, and 0 in the others."""
        return sum(value << self.shifts[field] for field, value in values.items())

    def unpack(self, header: int) -> dict[str, int]:
        """Every field of a header."""
        return {field: header >> shift & self.ones(field) for field, shift in self.shifts.items()}

    def place(self, field: str, match: Match) -> Match:
        """Widen a ternary match on one field to the whole header."""
        shift = self.shifts[field]
        return Match(match.value << shift, match.mask << shift)

    def part(self, field: str, match: Match) -> Match:
        """The ternary part of a match that tests one field. It encloses any set on that field."""
        shift = self.shifts[field]
        ones = self.ones(field)
        return Match(match.value >> shift & ones, match.mask >> shift & ones)


def range_prefixes(low: int, high: int, width: int) -> Iterator[Match]:
    """The fewest prefixes that cover `low` to `high` inclusive."""
    return (Match(first, (1 << width) - size) for first, size in prefix_blocks(low, high))


def set_bits(bits: int) -> Iterator[int]:
    """Positions of the ones in `bits`, lowest first."""
    digits = bin(bits)
    last = len(digits) - 1
    found = digits.rfind("1")
    while found >= 0:
        yield last - found
        found = digits.rfind("1", 0, found)


def lowest_bit(bits: int) -> int:
    """The position of the lowest one, or -1 if there is none."""
    return (bits ^ bits - 1).bit_length() - 1 if bits else -1
