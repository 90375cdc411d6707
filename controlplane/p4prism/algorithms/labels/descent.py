"""Our local search: recode one switch at a time, exactly, against a soft maximum."""

from collections.abc import Collection, Sequence

import numpy as np

from p4prism.algorithms.labels.problem import Labelling, LabelProblem, within_limit
from p4prism.algorithms.labels.simple import huffman
from p4prism.algorithms.solver import Deadline

_SHARPNESS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0)
_SWEEPS = 4


def descend(
    problem: LabelProblem,
    start: Sequence[int],
    switches: Collection[int] | None = None,
    *,
    deadline: Deadline | None = None,
) -> Labelling:
    """Lower the sum over paths of 2^(b * length), for rising b, changing only `switches`.

    For one switch that sum is least under Campbell's exponential Huffman code. The result is never
    longer than `start`. A sweep costs one pass over the paths.
    """
    lengths = np.array(start, np.int64)
    best, encoded = problem.labelling(lengths), problem.encoded(lengths)
    free = [arcs for s, arcs in problem.arcs_out.items() if switches is None or s in switches]
    for sharpness in _SHARPNESS:
        for _ in range(_SWEEPS):
            if deadline and deadline.has_passed:
                return best
            before, longest = lengths.copy(), encoded.max(initial=0)
            for arcs in free:
                crossings = [problem.crossings(arc) for arc in arcs]
                if len(arcs) <= 2:
                    recoded = [len(arcs) - 1] * len(arcs)
                else:
                    weights = [
                        np.exp2(sharpness * (encoded[paths] - longest - lengths[arc])).sum()
                        for arc, (paths, _) in zip(arcs, crossings, strict=True)
                    ]
                    growth = 2**sharpness
                    recoded = within_limit(huffman(weights, lambda a, b: growth * (a + b)))  # noqa: B023
                for arc, length, (paths, times) in zip(arcs, recoded, crossings, strict=True):
                    if length != lengths[arc]:
                        encoded[paths] += (length - lengths[arc]) * times
                        lengths[arc] = length
            if encoded.max(initial=0) <= best.longest:
                best = problem.labelling(lengths)
            if (lengths == before).all():
                break
    return best
