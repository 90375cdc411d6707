"""Cheap hitting sets of one group's paths, at given switch prices."""

import heapq
from collections.abc import Sequence

from p4prism.algorithms.path_sets import SwitchPath, paths_through, without_spare_switches

Cover = tuple[int, ...]  # switches that meet every path of a group

PROHIBITIVE = 1e30  # the price of a switch that is to be used only if nothing else will do
_MOST_BANS = 12


class CoverFinder:
    """Finds covers of one set of paths, which it holds as a bitset for each switch."""

    def __init__(self, paths: Sequence[SwitchPath]) -> None:
        self._through = paths_through(paths)
        self._everything = (1 << len(paths)) - 1
        self.on_every_path = [s for s, met in self._through.items() if met == self._everything]

    def cheap_cover(self, prices: Sequence[float], start: Sequence[int] = ()) -> Cover:
        """A cover that costs at most 1 + ln(paths) times the cheapest.

        Chvatal's greedy adds to the switches in `start`, and those that it leaves idle are dropped.
        """
        through = self._through
        unmet = self._everything
        cover = list(start)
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
        """A cover that costs no more: ban each switch in turn, and cover its paths another way."""
        trial_prices = list(prices)
        cost = sum(prices[switch] for switch in cover)
        for banned in sorted(cover, key=lambda switch: -prices[switch])[:_MOST_BANS]:
            if banned in cover:
                trial_prices[banned] = PROHIBITIVE
                trial = self.cheap_cover(trial_prices, [s for s in cover if s != banned])
                trial_prices[banned] = prices[banned]
                if (trial_cost := sum(prices[switch] for switch in trial)) < cost * (1 - 1e-9):
                    cover = trial
                    cost = trial_cost
        return cover
