"""The paper's method: solve the convex relaxation through its dual, round up, search locally."""

from typing import NamedTuple

import numpy as np

from p4prism.algorithms.labels.problem import (
    CODE_SPACE,
    Labelling,
    LabelProblem,
    space_used,
    within_limit,
)
from p4prism.algorithms.solver import Floats, ceiling

MAX_STEPS = 1500
CLOSE_ENOUGH = 1e-3  # bits between the primal and the dual


class Relaxed(NamedTuple):
    lengths: Floats
    bound: float


def relax(problem: LabelProblem, steps: int = MAX_STEPS) -> Relaxed:
    """Projected gradient ascent over path weights on the simplex.

    The gradient for a path is its encoded length. Steps are projected in relative entropy rather
    than in distance, as optimal weights span many orders of magnitude and none may reach zero.
    """
    tails = np.array(problem.tails, np.int64)
    best = Relaxed(np.zeros(len(tails)), 0.0)
    if not problem.paths:
        return best
    by_arc = problem.matrix.T.tocsr()
    exponents = np.zeros(len(problem.paths))
    shortest, previous, rate = np.inf, -np.inf, 0.5
    for _ in range(steps):
        weights = np.exp2(np.maximum(exponents - exponents.max(), -900))
        weights /= weights.sum()
        on_arc = by_arc @ weights
        used = on_arc > 0
        lengths = np.zeros(len(tails))
        lengths[used] = np.log2(np.bincount(tails, on_arc)[tails[used]] / on_arc[used])
        gradient = problem.encoded(lengths)
        dual = float(weights @ gradient)
        if gradient.max() < shortest:
            shortest, best = gradient.max(), best._replace(lengths=lengths)
        best = best._replace(bound=max(best.bound, dual))
        if shortest - best.bound < CLOSE_ENOUGH:
            break
        rate *= 1.02 if dual >= previous else 0.5
        rate, previous = min(rate, 1.0), dual
        exponents += rate * gradient
    return best


def relaxed_bound(problem: LabelProblem) -> int:
    """No labelling is shorter: any point of the dual says so."""
    return ceiling(relax(problem, steps=200).bound)


def rounded_lengths(problem: LabelProblem) -> Labelling:
    """The relaxation, rounded up: within twice the optimum (Theorem 2)."""
    relaxed = relax(problem)
    lengths = np.zeros(len(problem.tails), np.int64)
    for arcs in problem.arcs_out.values():
        real = relaxed.lengths[arcs]
        # 1.0000001 stands for 1, but only where Kraft's inequality still holds if it does.
        for slack in (0.02, 1e-6, -1e-9):
            rounded = np.maximum(np.ceil(real - slack), len(arcs) > 1).astype(np.int64)
            if np.exp2(-rounded).sum() <= 1:
                break
        lengths[arcs] = within_limit(rounded.tolist())
    return problem.labelling(lengths, bound=ceiling(relaxed.bound))


def paper_lengths(problem: LabelProblem) -> Labelling:
    """`rounded_lengths`, then shorten labels on longest paths while their switches have room."""
    start = rounded_lengths(problem)
    lengths = np.array(start.lengths, np.int64)
    encoded = problem.encoded(lengths)
    room = {
        switch: CODE_SPACE - space_used(lengths[arcs].tolist())
        for switch, arcs in problem.arcs_out.items()
    }
    while problem.paths:
        arcs = (arc for at in np.flatnonzero(encoded == encoded.max()) for arc in problem.paths[at])
        arc = next((a for a in arcs if CODE_SPACE >> lengths[a] <= room[problem.tails[a]]), None)
        if arc is None:
            break
        room[problem.tails[arc]] -= CODE_SPACE >> lengths[arc]
        lengths[arc] -= 1
        paths, times = problem.crossings(arc)
        encoded[paths] -= times
    return problem.labelling(lengths, start.bound)
