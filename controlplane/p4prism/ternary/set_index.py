"""Finds, among many matches, those whose values in one field meet a given set."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from p4prism.ternary.field_set import Field, Range
from p4prism.ternary.match import Match
from p4prism.ternary.set_match import bounds, has_gaps, set_on

_CACHE_BITS = 1 << 28
CACHE_KEY_BITS = 1000  # about what a cached answer takes besides its bitset


def ranges_in(match: Match, field: Field) -> tuple[Range, ...]:
    """Ranges around the values that a match admits in a field; exact if its mask has no gaps."""
    values = set_on(match, field)
    return (bounds(match.value, match.mask, field),) if values is None else values.ranges


class FieldIndex:
    """The ranges of many matches in one field. Answers are bitsets: bit `i` is `matches[i]`.

    Values may have 128 bits, so the arrays hold each bound's place among all the bounds.
    """

    def __init__(self, matches: Sequence[Match], field: Field) -> None:
        bits = field.bits
        numbers: dict[object, int] = {}
        distinct: list[Match] = []
        kinds = []
        for match in matches:
            key = (match.value & bits, match.mask & bits, set_on(match, field))
            if key not in numbers:
                numbers[key] = len(distinct)
                distinct.append(match)
            kinds.append(numbers[key])
        self._kinds = np.array(kinds, np.intp)
        self._kind_count = len(distinct)
        listed = [
            (kind, low, high)
            for kind, match in enumerate(distinct)
            for low, high in ranges_in(match, field)
        ]
        self._bounds = sorted({bound for _, low, high in listed for bound in (low, high)})
        places = {bound: place for place, bound in enumerate(self._bounds)}
        self._owners = np.array([kind for kind, _, _ in listed], np.intp)
        self._lows = np.array([places[low] for _, low, _ in listed], np.int32)
        self._highs = np.array([places[high] for _, _, high in listed], np.int32)
        self.with_gaps = self._matches_of(np.array([has_gaps(m.mask, field) for m in distinct]))
        self._answers: dict[object, int] = {}
        self._most_answers = _CACHE_BITS // (len(matches) + CACHE_KEY_BITS)

    def overlapping(self, match: Match, field: Field) -> int:
        """The matches whose ranges meet those of `match`."""
        key = set_on(match, field) or bounds(match.value, match.mask, field)
        if (answer := self._answers.get(key)) is None:
            if len(self._answers) >= self._most_answers:
                self._answers.clear()
            answer = self._answers[key] = self._meeting(ranges_in(match, field))
        return answer

    def _meeting(self, ranges: tuple[Range, ...]) -> int:
        starts = [bisect_left(self._bounds, low) for low, _ in ranges]
        stops = [bisect_right(self._bounds, high) for _, high in ranges]
        if len(ranges) == 1:
            hits = (self._lows < stops[0]) & (self._highs >= starts[0])
        else:
            first_after = np.searchsorted(stops, self._lows, "right")
            hits = np.array([*starts, len(self._bounds)])[first_after] <= self._highs
        chosen = np.zeros(self._kind_count, np.bool_)
        chosen[self._owners[hits]] = True
        return self._matches_of(chosen)

    def _matches_of(self, kinds: "np.typing.NDArray[np.bool_]") -> int:
        flags = np.packbits(kinds[self._kinds], bitorder="little")
        return int.from_bytes(flags.tobytes(), "little")
