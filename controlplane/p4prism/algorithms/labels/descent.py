"""Our local search: recode one switch at a time, exactly, against a soft maximum.

The soft maximum is the sum over paths of growth^length, which the longest paths dominate more as
`growth` rises. For one switch, it is least under Campbell's exponential Huffman code.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from p4prism.algorithms.labels.problem import Labelling, LabelProblem, within_limit
from p4prism.algorithms.labels.simple import huffman
from p4prism.algorithms.solver import Deadline, Floats, Ints
from p4prism.model.progress import counted

_GROWTHS = tuple(2**sharpness for sharpness in (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0))
_SWEEPS = 4  # at each growth
_ROUNDING = 1e-9


def descend(
    problem: LabelProblem,
    start: Sequence[int],
    switches: Collection[int] | None = None,
    *,
    deadline: Deadline | None = None,
) -> Labelling:
    """A labelling that is no longer than `start`, and differs from it only at `switches`.

    It makes at most 32 sweeps. Each costs a pass over the paths to find the switches that would
    gain, and then a pass over the paths through each of those.
    """
    search = _Descent(problem, start, problem.arcs_out.keys() if switches is None else switches)
    best = problem.labelling(np.array(start, np.int64))
    for growth in counted(_GROWTHS):
        for _ in range(_SWEEPS):
            if deadline and deadline.has_passed:
                return best
            changed = search.sweep(growth)
            if search.longest <= best.longest:
                best = Labelling(tuple(search.lengths.tolist()), search.longest, bound=0)
            if not changed:
                break
    return best


class _Descent:
    """The lengths of the labels as they are being changed, and those of the paths."""

    def __init__(
        self, problem: LabelProblem, start: Sequence[int], switches: Collection[int]
    ) -> None:
        self._problem = problem
        self.lengths = np.array(start, np.int64)
        by_degree: dict[int, list[list[int]]] = defaultdict(list)
        for switch, arcs in problem.arcs_out.items():
            if switch in switches and len(arcs) <= 2:
                self.lengths[arcs] = len(arcs) - 1  # there is only one good code
            elif switch in switches:
                by_degree[len(arcs)].append(arcs)
        # One array for each degree, whose rows are the arcs of its switches.
        self._arc_tables = [np.array(rows) for rows in by_degree.values()]
        self._encoded = problem.encoded(self.lengths).astype(np.int64)

    @property
    def longest(self) -> int:
        """The bits of the longest path."""
        return int(self._encoded.max(initial=0))

    def sweep(self, growth: float) -> bool:
        """Recode each switch that would gain by it; false if no length changes."""
        longest = self.longest
        path_weights = growth ** np.arange(-longest, 1.0)[self._encoded]
        weights = self._problem.on_arcs(path_weights)
        gaining: list[list[int]] = []
        for arcs in self._arc_tables:
            arc_weights = weights[arcs]
            least = _huffman_costs(arc_weights / growth ** self.lengths[arcs], growth)
            gaining += arcs[least < arc_weights.sum(axis=1) * (1 - _ROUNDING)].tolist()
        before = self.lengths.copy()
        for switch_arcs in sorted(gaining):
            self._recode(switch_arcs, growth, longest)
        return bool((self.lengths != before).any())

    def _recode(self, arcs: list[int], growth: float, longest: int) -> None:
        """Give one switch its best code, as the others stand."""
        crossings = [self._problem.crossings(arc) for arc in arcs]
        counts = np.array([len(paths) for paths, _ in crossings])
        lengths: Ints = self.lengths[arcs]
        encoded = self._encoded[np.concatenate([paths for paths, _ in crossings])]
        sums = np.add.reduceat(growth ** (encoded - longest), np.cumsum(counts) - counts)
        weights = (sums / growth**lengths).tolist()
        recoded = within_limit(huffman(weights, lambda a, b: growth * (a + b)))
        for change, (paths, times) in zip((recoded - lengths).tolist(), crossings, strict=True):
            if change:
                self._encoded[paths] += change * times
        self.lengths[arcs] = recoded


def _huffman_costs(weights: Floats, growth: float) -> Floats:
    """For each row of weights, the least sum of weight * growth^length over prefix-free codes."""
    while weights.shape[1] > 1:
        weights = np.sort(weights, axis=1)
        weights[:, 1] = growth * (weights[:, 0] + weights[:, 1])
        weights = weights[:, 1:]
    return weights[:, 0]
