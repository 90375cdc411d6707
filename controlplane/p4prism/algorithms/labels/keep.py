"""Labels for a changed network that disturb as few switches as possible."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from p4prism.algorithms.labels.codes import (
    arcs_by_switch,
    assign_codes,
    share_free_space,
    take_codes,
)
from p4prism.algorithms.labels.descent import descend
from p4prism.algorithms.labels.exact import LengthProgram
from p4prism.algorithms.labels.problem import LabelProblem
from p4prism.algorithms.labels.simple import fixed_lengths
from p4prism.algorithms.solver import Deadline


class Kept(NamedTuple):
    """The label of each arc, and whether the deadline cut the search short."""

    codes: dict[int, str]
    timed_out: bool = False


def keep_codes(
    problem: LabelProblem, old: Mapping[int, str], limit: int, deadline: Deadline
) -> Kept:
    """Keep the `old` labels of every switch that has code space for its new arcs.

    If a path then exceeds `limit` bits, an integer program finds the fewest switches to relabel.
    The caller must check the limit, which may be out of reach.
    """
    lengths = list(fixed_lengths(problem).lengths)
    kept: dict[int, str] = {}
    for switch, arcs in arcs_by_switch(problem).items():
        codes = {arc: old[arc] for arc in arcs if arc in old}
        new = [arc for arc in problem.arcs_out.get(switch, []) if arc not in codes]
        if codes and (added := share_free_space(codes.values(), new)) is not None:
            kept |= codes | added
    for arc, code in kept.items():
        lengths[arc] = len(code)
    free = problem.arcs_out.keys() - {problem.tails[arc] for arc in kept}
    found = descend(problem, lengths, free, deadline=deadline)
    if found.longest <= limit:
        fresh = assign_codes(problem, found.lengths)
        return Kept({a: c for a, c in fresh.items() if problem.tails[a] in free} | kept)
    program = LengthProgram(problem, limit, keep={arc: len(code) for arc, code in old.items()})
    solved, solution = program.solve(deadline)
    if solved is not None:
        lengths = np.round(solved).astype(np.int64).tolist()
    return Kept(_reusing(problem, lengths, old), solution.timed_out)


def _reusing(problem: LabelProblem, lengths: list[int], old: Mapping[int, str]) -> dict[int, str]:
    codes: dict[int, str] = {}
    for arcs in problem.arcs_out.values():
        same = {arc: old[arc] for arc in arcs if arc in old and len(old[arc]) == lengths[arc]}
        rest = take_codes(same.values(), {arc: lengths[arc] for arc in arcs if arc not in same})
        if rest is None:  # enough space, but in pieces too small
            same = {}
            rest = take_codes([], {arc: lengths[arc] for arc in arcs})
        codes |= same | (rest or {})
    return codes
