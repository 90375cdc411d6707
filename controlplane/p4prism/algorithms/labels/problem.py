"""The path-encoding problem's terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from p4prism.algorithms.solver import Floats, Ints
from p4prism.model.target import MAX_LABEL_BITS

CODE_SPACE = 1 << MAX_LABEL_BITS  # Kraft's inequality in whole numbers


@dataclass(frozen=True)
class Labelling:
    lengths: tuple[int, ...]  # for each arc; 0 for one that no path uses
    longest: int  # the longest encoded path
    bound: int  # no labelling of these paths is shorter
    timed_out: bool = False

    @property
    def optimal(self) -> bool:
        return self.longest == self.bound


class LabelProblem:
    """Arc `a` leaves switch `tails[a]`; a path is a sequence of arcs, and may repeat one."""

    def __init__(self, tails: Sequence[int], paths: Iterable[Sequence[int]]) -> None:
        self.tails = tuple(tails)
        distinct = dict.fromkeys(map(tuple, paths))
        distinct.pop((), None)
        # A path that is part of another can never be the longest.
        for path in list(distinct):
            distinct.pop(path[1:], None)
            distinct.pop(path[:-1], None)
        self.paths = list(distinct)
        starts = np.cumsum([0, *map(len, self.paths)])
        arcs = np.fromiter(chain.from_iterable(self.paths), np.int32)
        if arcs.size and not 0 <= arcs.min() <= arcs.max() < len(tails):
            raise ValueError("a path uses an arc that has no tail")
        shape = (len(self.paths), len(tails))
        self.matrix = sparse.csr_array((np.ones(len(arcs)), arcs, starts), shape=shape)
        self.matrix.sum_duplicates()
        self._by_arc = self.matrix.tocsc()
        self.arcs_out: dict[int, list[int]] = {}  # only the arcs in use
        for arc in np.flatnonzero(np.diff(self._by_arc.indptr)).tolist():
            self.arcs_out.setdefault(self.tails[arc], []).append(arc)

    def encoded(self, lengths: Floats | Ints) -> Floats:
        """The length of each path."""
        encoded: Floats = self.matrix @ lengths
        return encoded

    def crossings(self, arc: int) -> tuple[Ints, Floats]:
        """The paths that use an arc, and how often each does."""
        span = slice(self._by_arc.indptr[arc], self._by_arc.indptr[arc + 1])
        return self._by_arc.indices[span], self._by_arc.data[span]

    def labelling(self, lengths: Ints, bound: int = 0, timed_out: bool = False) -> Labelling:
        longest = int(self.encoded(lengths).max(initial=0))
        return Labelling(tuple(lengths.tolist()), longest, bound, timed_out)


def space_used(lengths: Iterable[int]) -> int:
    return sum(CODE_SPACE >> length for length in lengths)


def within_limit(lengths: Sequence[int]) -> list[int]:
    """Cut lengths to what the pipeline can look up, lengthening others to make room."""
    limited = [min(length, MAX_LABEL_BITS) for length in lengths]
    while space_used(limited) > CODE_SPACE:
        limited[limited.index(max(n for n in limited if n < MAX_LABEL_BITS))] += 1
    return limited
