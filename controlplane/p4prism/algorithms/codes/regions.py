"""Cuts a field into the regions that a longest-prefix table for some sets can tell apart."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from p4prism.ternary.codebook import Block
from p4prism.ternary.field_set import Field, FieldSet


class Regions:
    """The prefixes of some sets, each without the longer ones inside it, numbered in order.

    All the values of one region lie in the same sets. Making them costs a sort of the prefixes.
    """

    def __init__(self, field: Field, sets: Iterable[FieldSet]) -> None:
        blocks = {(0, 1 << field.width)}.union(*(values.blocks for values in sets))
        # Sizes are negated so that a prefix sorts before those inside it.
        ordered = sorted((first, -size) for first, size in blocks)
        # The lowest value of each prefix that no longer one takes; past its end if there is none.
        lowest = [first for first, _ in ordered]
        enclosing: list[tuple[int, int]] = []  # the position and the end of each
        for position, (first, negated_size) in enumerate(ordered):
            while enclosing and enclosing[-1][1] <= first:
                enclosing.pop()
            if enclosing and lowest[enclosing[-1][0]] == first:
                lowest[enclosing[-1][0]] = first - negated_size
            enclosing.append((position, first - negated_size))
        kept = [
            position
            for position, (first, negated_size) in enumerate(ordered)
            if lowest[position] < first - negated_size
        ]
        self._keys = [ordered[position] for position in kept]
        self.examples = [lowest[position] for position in kept]

    def __len__(self) -> int:
        return len(self._keys)

    def of(self, values: FieldSet) -> list[int]:
        """The regions of one of the sets."""
        regions: list[int] = []
        for first, size in values.blocks:
            start = bisect_left(self._keys, (first, -size))
            regions += range(start, bisect_left(self._keys, (first + size,), start))
        return regions

    def table(self, words: Sequence[int]) -> dict[Block, int]:
        """A class table that gives each region its word, with no prefix that changes nothing."""
        table = {}
        enclosing: list[tuple[int, int]] = []  # the end and the word of each
        for (first, negated_size), word in zip(self._keys, words, strict=True):
            while enclosing and enclosing[-1][0] <= first:
                enclosing.pop()
            if word != (enclosing[-1][1] if enclosing else 0):
                table[first, -negated_size] = word
                enclosing.append((first - negated_size, word))
        return table
