"""A quick placement, for when time is up: each share goes where the switches are emptiest."""

import math
from collections.abc import Sequence

from p4prism.algorithms.carry.covers import CoverFinder
from p4prism.algorithms.carry.problem import Capacities, Group, Placement, Share

_SHARES, _FULL = 16, 1e30


def greedy_placement(groups: Sequence[Group], capacities: Capacities) -> Placement | None:
    """None if it passes a capacity."""
    count = 1 + max((max(path) for group in groups for path in group.paths), default=0)
    loads, prices = [0] * count, [1.0 if capacities.get(s, 1) else _FULL for s in range(count)]
    placement: Placement = [[] for _ in groups]

    def freedom(at: int) -> tuple[int, int]:
        return -len(groups[at].paths), min(map(len, groups[at].paths), default=0)

    for at in sorted(range(len(groups)), key=freedom):
        (left, paths), finder = groups[at], CoverFinder(groups[at].paths)
        step = max(1, left // _SHARES)
        while left and paths:
            cover = finder.cheap_cover(prices)
            entries = min(left, step, *(capacities.get(s, math.inf) - loads[s] for s in cover))
            if entries <= 0:
                return None
            placement[at].append(Share(cover, int(entries)))
            left -= int(entries)
            for switch in cover:
                loads[switch] += int(entries)
                is_full = loads[switch] == capacities.get(switch)
                prices[switch] = _FULL if is_full else (loads[switch] + 8.0) ** 2 / 64
    return placement
