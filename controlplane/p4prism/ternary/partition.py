"""Cuts a long table into parts, so that a question about one row need not look at all the rest."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from p4prism.ternary.index import MatchIndex, byte_columns
from p4prism.ternary.match import Match

SMALL_ENOUGH = 30_000
_LEAST_SUBJECTS = 0.02  # an index of its own pays only for this share of subjects
_LEAST_PARTED = 0.05  # a cut pays only if it parts this share of the pairs of subject and match
_SAMPLE = 512  # the rows by which a cut is chosen
_EITHER = 2  # beside 0 and 1: a match does not test the bit

_Positions = NDArray[np.intp]


class Neighbourhood(NamedTuple):
    """A part of a table that is enough to answer questions about some of its rows, the subjects.

    `positions` are, in order, all the matches that overlap one of its subjects, and some more.
    `lookup` is over those, and `subjects` are places in `positions`.
    """

    positions: Sequence[int]
    subjects: Sequence[int]
    lookup: MatchIndex


def neighbourhoods(
    index: MatchIndex, subjects: Sequence[int] | None = None, regions: Sequence[Match] = ()
) -> Iterator[Neighbourhood]:
    """The parts of an indexed table, such that each subject is a subject of one.

    `subjects` must rise, and are all the matches by default. `regions`, if given, stand in for the
    subjects, and contain them.
    """
    matches = index.matches
    everything = range(len(matches))
    subjects = everything if subjects is None else subjects
    if len(matches) <= SMALL_ENOUGH or len(subjects) <= 2 * _LEAST_SUBJECTS * len(matches):
        yield Neighbourhood(everything, subjects, index)
        return
    values, masks, shift, _ = index.columns
    table = _Bits(values, masks)
    asked = np.array(subjects)
    places = np.arange(len(subjects))
    subject_bits = _Bits(values[asked], masks[asked])
    if regions:
        size = masks.shape[1]
        subject_bits = _Bits(
            byte_columns([region.value for region in regions], size, shift),
            byte_columns([region.mask for region in regions], size, shift),
        )
    pending = [(places, np.arange(len(matches)))]
    while pending:
        chosen, near = pending.pop()
        worthwhile = 4 * len(near) > SMALL_ENOUGH and len(chosen) > 2 * _LEAST_SUBJECTS * len(near)
        if not worthwhile or (bit := _best_cut(subject_bits, chosen, table, near)) is None:
            inner = np.searchsorted(near, asked[chosen]).tolist()
            yield Neighbourhood(near.tolist(), inner, index.among(near))
            continue
        kinds = subject_bits.kinds(chosen, bit)
        others = table.kinds(near, bit)
        parts = [
            (kinds == 0, others != 1),
            (kinds == 1, others != 0),
            (kinds == _EITHER, slice(None)),
        ]
        pending += [
            (chosen[in_part], near[near_part]) for in_part, near_part in parts if in_part.any()
        ]


class _Bits:
    """The values and masks of many matches, as arrays to read one bit of all at once."""

    def __init__(self, values: NDArray[np.uint8], masks: NDArray[np.uint8]) -> None:
        self._values = values
        self._masks = masks

    def kinds(self, rows: _Positions, bit: int) -> NDArray[np.uint8]:
        """What each of the rows needs in one bit: 0, 1 or `_EITHER`."""
        value, mask = (part[rows, bit // 8] >> bit % 8 & 1 for part in (self._values, self._masks))
        return np.where(mask, value, _EITHER)

    def shares(self, rows: _Positions) -> list[NDArray[np.float64]]:
        """For each bit, about how many of the rows need a 0, and how many a 1."""
        sample = rows[:: len(rows) // _SAMPLE + 1]
        needs = self._masks[sample] ^ self._values[sample], self._values[sample]
        return [np.unpackbits(part, axis=1, bitorder="little").mean(axis=0) for part in needs]


def _best_cut(
    subject_bits: _Bits, chosen: _Positions, table: _Bits, near: _Positions
) -> int | None:
    """The bit that parts the most pairs of a subject and a match."""
    subject_zeros, subject_ones = subject_bits.shares(chosen)
    zeros, ones = table.shares(near)
    parted = subject_zeros * ones + subject_ones * zeros
    return int(parted.argmax()) if parted.max() > _LEAST_PARTED else None
