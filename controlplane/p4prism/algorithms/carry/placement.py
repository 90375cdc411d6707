"""Places groups of entries, in batches if they are many."""

import math
from collections.abc import Sequence
from random import Random

from p4prism.algorithms.carry.greedy import greedy_placement
from p4prism.algorithms.carry.master import Master
from p4prism.algorithms.carry.problem import Capacities, Group, Placement, switch_loads
from p4prism.algorithms.solver import Deadline

_TRIAL_ROUNDS, _BATCH_GROUPS = 8, 2000


def place(
    groups: Sequence[Group],
    capacities: Capacities | None = None,
    *,
    even_use: bool = False,
    time_limit: float = math.inf,
) -> Placement | None:
    """A placement within `capacities`, or None if none was found.

    It minimises the largest table or, with `even_use` and a capacity for every switch, the highest
    share of a capacity in use; and after that the total. The problem is NP-hard, and this is a
    heuristic: compare with `lower_bound`. At the time limit, a plain greedy takes over.
    """
    try:
        return _in_batches(groups, capacities or {}, even_use, Deadline(time_limit))
    except TimeoutError:
        return greedy_placement(groups, capacities or {})


def _in_batches(
    groups: Sequence[Group], capacities: Capacities, even_use: bool, deadline: Deadline
) -> Placement | None:
    placement: Placement = [[] for _ in groups]
    for sizes in _batches(groups):
        taken = [Group(n, ((s,),)) for s, n in sorted(switch_loads(placement).items())]
        batch = [groups[at]._replace(size=size) for at, size in sizes.items()]
        master = Master.of(batch + taken, capacities, even_use)
        if master is None or (shares := master.rounded(deadline)) is None:
            return None
        for at, own in zip(sizes, shares, strict=False):
            placement[at] += own
    return placement


def estimate(groups: Sequence[Group], capacities: Capacities, even_use: bool) -> float:
    """A quick figure by which to compare one choice of paths with another."""
    batch = [groups[at]._replace(size=size) for at, size in _batches(groups)[0].items()]
    master = Master.of(batch, capacities, even_use)
    return master.relax(_TRIAL_ROUNDS, thorough=False) if master else math.inf


def _batches(groups: Sequence[Group]) -> list[dict[int, int]]:
    """Like parts of a problem with many groups: each takes a share of the large, and some small.

    The master's time grows much faster than its rows, and each part evens out those before it.
    """
    count = len(groups) // _BATCH_GROUPS if len(groups) > 2 * _BATCH_GROUPS else 1
    batches: list[dict[int, int]] = [{} for _ in range(count)]
    random = Random(0)
    for at, (size, paths) in enumerate(groups):
        first = random.randrange(count)
        if len(paths) == 1 and len(paths[0]) == 1:  # it cannot move, so the others should know
            batches[0][at] = size
        elif count == 1 or (len(paths) == 1 and size < 8 * count):
            batches[first][at] = size
        else:
            for step in range(min(count, size)):
                batches[(first + step) % count][at] = (size + count - 1 - step) // count
    return batches
