"""Cheap hitting sets of one group's paths, at given switch prices."""

import heapq
from collections.abc import Sequence
from functools import reduce
from operator import or_

from p4prism.algorithms.path_sets import SwitchPath, paths_through, without_spare_switches

Cover = tuple[int, ...]  # switches that meet every path of a group

PROHIBITIVE = 1e30  # the price of a switch that is to be used only if nothing else will do
_MOST_BANS = 12
_MOST_REMEMBERED = 64
_CHEAPER = 1 - 1e-9  # a cost must fall below this share, so that rounding is no gain


class CoverFinder:
    """Finds covers of one set of paths, which it holds as a bitset for each switch."""

    def __init__(self, paths: Sequence[SwitchPath]) -> None:
        self._through = paths_through(paths)
        self._everything = (1 << len(paths)) - 1
        self.switches = self._through.keys()
        self._remembered: dict[Cover, tuple[int, list[tuple[int, int]]]] = {}
        self.on_every_path = [s for s, met in self._through.items() if met == self._everything]

    def cheap_cover(self, prices: Sequence[float], start: Sequence[int] = ()) -> Cover:
        """A cover that costs at most 1 + ln(paths) times the cheapest.

        Chvatal's greedy adds to the switches in `start`, and those that it leaves idle are dropped.
        """
        through = self._through
        cover = list(start)
        unmet, candidates = self._left_by(tuple(start))
        heap = [(prices[switch] / count, switch) for switch, count in candidates]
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

    def _left_by(self, start: Cover) -> tuple[int, list[tuple[int, int]]]:
        """The paths that some switches miss, and each switch that meets some, with how many.

        Pricing starts from the same switches round after round, so the answers are kept.
        """
        if start not in self._remembered:
            met = reduce(or_, (self._through[switch] for switch in start), 0)
            unmet = self._everything ^ met
            candidates = [
                (switch, fresh.bit_count())
                for switch, paths in self._through.items()
                if (fresh := paths & unmet)
            ]
            if len(self._remembered) == _MOST_REMEMBERED:
                self._remembered.clear()
            self._remembered[start] = unmet, candidates
        return self._remembered[start]

    def improved(self, cover: Cover, prices: Sequence[float]) -> Cover:
        """A cover that costs no more: ban each switch in turn, and cover its paths another way."""
        trial_prices = list(prices)
        cost = sum(prices[switch] for switch in cover)
        for banned in sorted(cover, key=lambda switch: -prices[switch])[:_MOST_BANS]:
            if banned in cover:
                trial_prices[banned] = PROHIBITIVE
                trial = self.cheap_cover(trial_prices, [s for s in cover if s != banned])
                trial_prices[banned] = prices[banned]
                if (trial_cost := sum(prices[switch] for switch in trial)) < cost * _CHEAPER:
                    cover = trial
                    cost = trial_cost
        return cover
