"""A quick placement, for when time is up: each share goes where the switches are emptiest."""

import math
from collections.abc import Sequence

from p4prism.algorithms.carry.covers import PROHIBITIVE, CoverFinder
from p4prism.algorithms.carry.problem import Capacities, Group, Placement, Share

_SHARES = 16  # into which each group is cut
_DOUBLING_LOAD = 8  # the entries that double the root of an empty switch's price


def greedy_placement(groups: Sequence[Group], capacities: Capacities) -> Placement | None:
    """A placement with no guarantee of size, or None if it would pass a capacity.

    The groups with the least freedom go first. It finds about 16 covers for each group.
    """
    count = 1 + max((max(path) for group in groups for path in group.paths), default=0)
    loads = [0] * count
    prices = [_price(0, capacities.get(switch)) for switch in range(count)]
    placement: Placement = [[] for _ in groups]

    def freedom(index: int) -> tuple[int, int]:
        paths = groups[index].paths
        return -len(paths), min(map(len, paths), default=0)

    for index in sorted(range(len(groups)), key=freedom):
        group = groups[index]
        finder = CoverFinder(group.paths)
        unplaced = group.size if group.paths else 0
        while unplaced:
            cover = finder.cheap_cover(prices)
            room = min(capacities.get(switch, math.inf) - loads[switch] for switch in cover)
            entries = int(min(unplaced, max(1, group.size // _SHARES), room))
            if entries <= 0:
                return None
            placement[index].append(Share(cover, entries))
            unplaced -= entries
            for switch in cover:
                loads[switch] += entries
                prices[switch] = _price(loads[switch], capacities.get(switch))
    return placement


def _price(load: int, capacity: int | None) -> float:
    return PROHIBITIVE if load == capacity else (1 + load / _DOUBLING_LOAD) ** 2
