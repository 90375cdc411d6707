"""Exact label lengths. With one 0/1 variable for each arc and length, Kraft's rule is linear."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from p4prism.algorithms.labels.descent import descend
from p4prism.algorithms.labels.problem import Labelling, LabelProblem
from p4prism.algorithms.labels.relaxation import relaxed_bound
from p4prism.algorithms.labels.simple import fixed_lengths
from p4prism.algorithms.solver import (
    DEFAULT_WORK,
    Deadline,
    Floats,
    Ints,
    LinearProgram,
    Solution,
    ceiling,
)
from p4prism.model.target import MAX_LABEL_BITS

_PATHS_A_ROUND = 400
_MANY_CHOICES, _CHOICES_A_SECOND = 40_000, 500


class LengthProgram:
    """Paths become constraints only once a solution makes them too long."""

    def __init__(
        self,
        problem: LabelProblem,
        limit: float,
        *,
        integer: bool = True,
        keep: Mapping[int, int] | None = None,
    ) -> None:
        """Minimise the longest path; or, with `keep`, the switches that change those lengths."""
        self._problem, self._program = problem, LinearProgram()
        self._included = np.zeros(len(problem.paths), np.bool_)
        program = self._program
        (self._longest,) = program.variables(1, float(keep is None), limit, integer)
        self._lengths = program.variables(len(problem.tails))
        for arcs in problem.arcs_out.values():
            kept = {arc: keep[arc] for arc in arcs if arc in keep} if keep else {}
            # A code with no room to spare has no label longer than this.
            deepest = MAX_LABEL_BITS if kept else min(len(arcs) - 1, MAX_LABEL_BITS)
            options = range(len(arcs) > 1, deepest + 1)
            picks = {arc: program.variables(len(options), 0, 1, integer) for arc in arcs}
            for arc, pick in picks.items():
                program.constrain(pick, low=1, high=1)
                program.constrain([*pick, self._lengths[arc]], [*options, -1], low=0, high=0)
            spaces = [1 << deepest - length for length in options] * len(arcs)
            program.constrain(
                [v for pick in picks.values() for v in pick], spaces, high=1 << deepest
            )
            if kept:
                (changed,) = program.variables(1, 1, 1, integer)
                for arc, length in kept.items():
                    same = [picks[arc][options.index(length)]] if length in options else []
                    program.constrain([*same, changed], low=1)

    def include(self, paths: Iterable[int]) -> None:
        matrix = self._problem.matrix
        for path in paths:
            self._included[path] = True
            span = slice(matrix.indptr[path], matrix.indptr[path + 1])
            variables = [self._lengths[arc] for arc in matrix.indices[span]]
            self._program.constrain([*variables, self._longest], [*matrix.data[span], -1], high=0)

    def include_longest(self, lengths: Floats | Ints, above: float) -> bool:
        """Add the worst paths that are longer than `above`; false if there are none."""
        encoded = self._problem.encoded(lengths)
        late = np.flatnonzero((encoded > above + 1e-4) & ~self._included)
        worst_first = late[np.argsort(-encoded[late], kind="stable")]
        # The very worst paths share most of their arcs, so sample the rest too.
        spread = worst_first[:: max(1, len(late) // _PATHS_A_ROUND)]
        self.include(dict.fromkeys([*worst_first[: _PATHS_A_ROUND // 4], *spread]))
        return bool(late.size)

    @property
    def included(self) -> list[int]:
        return np.flatnonzero(self._included).tolist()

    def solve(self, deadline: Deadline, **options: float) -> tuple[Floats | None, Solution]:
        """Lengths that respect every path, if the solver finds any, and its last answer."""
        while True:
            solution = self._program.solve(deadline, **options)
            if solution.values is None:
                return None, solution
            lengths = solution.values[self._lengths.start : self._lengths.stop]
            complete = not self.include_longest(lengths, solution.values[self._longest])
            if complete or not solution.finished:
                return lengths, solution


def best_lengths(problem: LabelProblem, *, time_limit: float | None = None) -> Labelling:
    """Local search, then the integer program for as long as `time_limit` allows."""
    deadline = Deadline(work=DEFAULT_WORK) if time_limit is None else Deadline(time_limit)
    return improve(problem, descend(problem, fixed_lengths(problem).lengths), deadline)


def exact_lengths(problem: LabelProblem) -> Labelling:
    """The optimum, however long it takes. Below a factor 8/7 the problem is NP-hard (Theorem 1)."""
    return best_lengths(problem, time_limit=math.inf)


def improve(problem: LabelProblem, best: Labelling, deadline: Deadline) -> Labelling:
    """Ask for one bit less than the best known, until that is impossible or time is up."""
    if not best.longest:
        return best
    allowed = min(deadline.seconds_left, deadline.work_left)
    relaxed = LengthProgram(problem, math.inf, integer=False)
    relaxed.include_longest(np.array(best.lengths), best.longest - 2)
    _, solution = relaxed.solve(deadline)
    # The convex bound is weaker, but needs no solver.
    bound = ceiling(solution.bound) if solution.finished else relaxed_bound(problem)
    choices = sum(len(arcs) ** 2 for arcs in problem.arcs_out.values())
    if solution.finished and choices > max(_MANY_CHOICES, _CHOICES_A_SECOND * allowed):
        return replace(best, bound=bound)  # hopeless, and stopping it would not be repeatable
    paths: Sequence[int] = relaxed.included
    while bound < best.longest and solution.finished:
        program = LengthProgram(problem, best.longest - 1)
        program.include(paths)
        lengths, solution = program.solve(deadline)
        paths = program.included
        bound = max(bound, ceiling(min(max(solution.bound, 0), best.longest)))
        if lengths is not None:
            found = descend(problem, np.round(lengths).astype(np.int64).tolist())
            best = min(best, found, key=lambda labelling: labelling.longest)
    return replace(best, bound=bound, timed_out=bound < best.longest)
