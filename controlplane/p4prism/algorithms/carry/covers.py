"""Cheap hitting sets of one group's paths, at given switch prices."""

import heapq
from collections.abc import Sequence

from p4prism.algorithms.path_sets import SwitchPath, paths_through, without_spare_switches

Cover = tuple[int, ...]


class CoverFinder:
    def __init__(self, paths: Sequence[SwitchPath]) -> None:
        self._through = paths_through(paths)
        self._everything = (1 << len(paths)) - 1
        self.on_every_path = [s for s, met in self._through.items() if met == self._everything]

    def cheap_cover(self, prices: Sequence[float], start: Sequence[int] = ()) -> Cover:
        """Chvatal's greedy from the switches in `start`, then without those that it left idle."""
        through, unmet, cover = self._through, self._everything, list(start)
        for switch in start:
            unmet &= ~through[switch]
        heap = [
            (prices[switch] / fresh.bit_count(), switch)
            for switch, met in through.items()
            if (fresh := met & unmet)
        ]
        heapq.heapify(heap)
        while unmet:
            _, switch = heapq.heappop(heap)
            if fresh := through[switch] & unmet:
                # A switch's price for each new path only rises, so stale keys are safe bounds.
                rate = prices[switch] / fresh.bit_count()
                if heap and rate > heap[0][0]:
                    heapq.heappush(heap, (rate, switch))
                else:
                    cover.append(switch)
                    unmet ^= fresh
        cover.sort(key=lambda switch: -prices[switch])
        return tuple(sorted(without_spare_switches(cover, through)))

    def improved(self, cover: Cover, prices: Sequence[float]) -> Cover:
        """One pass of local search: ban each switch in turn, and cover what it met another way."""
        trial_prices = list(prices)
        cost = sum(prices[switch] for switch in cover)
        for banned in sorted(cover, key=lambda switch: -prices[switch])[:12]:
            if banned in cover:
                trial_prices[banned] = 1e30
                trial = self.cheap_cover(trial_prices, [s for s in cover if s != banned])
                trial_prices[banned] = prices[banned]
                if (trial_cost := sum(prices[switch] for switch in trial)) < cost * (1 - 1e-9):
                    cover, cost = trial, trial_cost
        return cover
