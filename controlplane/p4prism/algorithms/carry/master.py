"""Placement by column generation, rounded by diving.

A column is one hitting set of one group, and its value is how many entries use it. The master
program spreads the load; its duals price the switches; a greedy finds cheaper hitting sets at
those prices. Groups with a single path form a transport problem, whose corners are whole
numbers, so only the other groups need rounding.
"""

import math
from collections.abc import Sequence
from itertools import chain

import highspy
import numpy as np

from p4prism.algorithms.carry.covers import Cover, CoverFinder
from p4prism.algorithms.carry.problem import Capacities, Group, Placement, Share
from p4prism.algorithms.solver import Deadline, Floats, ceiling, new_highs

MAX_PRICING_ROUNDS = 60
_WHOLE = 1e-5  # so near to a whole number counts as whole
_EXCESS = 0  # its column
_EXCESS_COST = 100.0  # for each switch, so that no saving in the total outweighs it
_STALLED_ROUNDS = 4
_STALLED_GAIN = 2e-4  # of the objective, over so many rounds
_FULL_SLOPE = 1e-3  # stands in for zero, so that the master stays feasible
_ROUNDING = 1e-9
_LEAST_SAVING = 1e-6  # the share of its dual price that a new column must save


class Master:
    """The master program: it minimises the excess over a target table size, and then the total.

    Its rows are the switches and then the groups. Column 0 is the excess; the rest are covers.
    """

    @classmethod
    def of(
        cls, groups: Sequence[Group], capacities: Capacities, even_use: bool, deadline: Deadline
    ) -> "Master | None":
        """The master over the switches that have room; None if some path has none of them.

        This and the methods raise TimeoutError once the deadline has passed.
        """
        if deadline.has_passed:
            raise TimeoutError
        if full := {switch for switch, capacity in capacities.items() if not capacity}:
            groups = [
                Group(size, tuple(tuple(set(path) - full) for path in paths))
                for size, paths in groups
            ]
        blocked = any(not all(group.paths) for group in groups if group.size)
        return None if blocked else cls(groups, capacities, even_use, deadline)

    def __init__(
        self, groups: Sequence[Group], capacities: Capacities, even_use: bool, deadline: Deadline
    ) -> None:
        self._groups = groups
        self._finders = {
            index: CoverFinder(group.paths)
            for index, group in enumerate(groups)
            if group.size and len(group.paths) > 1
        }
        visited: set[int] = set()
        for index, group in enumerate(groups):
            finder = self._finders.get(index)
            visited.update(finder.switches if finder else chain(*group.paths))
        self._switch_count = count = max(visited, default=0) + 1
        self._limits = np.array([capacities.get(s, math.inf) for s in range(count)], np.float64)
        self._scales = np.ones(count)  # each switch's share of the target
        self._last_target = sum(group.size for group in groups)
        if even_use and visited and visited <= capacities.keys():
            self._last_target = max(capacities.values())
            self._scales[list(visited)] = self._limits[list(visited)] / self._last_target
            self._limits[:] = math.inf
        self._highs = new_highs()
        self._deadline = deadline
        self._columns: dict[tuple[int, Cover], int] = {}
        self._spread: list[int] = []  # the columns of groups with several paths
        self._covers: dict[int, list[Cover]] = {}
        self._build()

    def _build(self) -> None:
        count = self._switch_count
        highs = self._highs
        sizes = [float(group.size if group.paths else 0) for group in self._groups]
        lows = np.array([-math.inf] * count + sizes)
        tops = np.array([0.0] * count + sizes)
        highs.addRows(len(lows), lows, tops, 0, np.zeros(0), np.zeros(0), np.zeros(0))
        highs.addCol(_EXCESS_COST * count, 0, math.inf, count, np.arange(count), -self._scales)
        columns: list[tuple[int, Cover]] = []
        for index, (size, paths) in enumerate(self._groups):
            if size and len(paths) == 1:
                columns += [(index, (switch,)) for switch in sorted(set(paths[0]))]
            elif finder := self._finders.get(index):
                columns += [(index, (switch,)) for switch in finder.on_every_path]
                columns.append((index, finder.cheap_cover([1.0] * count)))
        self._add(columns)
        self._aim_at(0)

    def _add(self, columns: list[tuple[int, Cover]]) -> int:
        fresh = [column for column in dict.fromkeys(columns) if column not in self._columns]
        starts = []
        rows: list[int] = []
        for group, cover in fresh:
            self._columns[group, cover] = len(self._columns) + 1
            if group in self._finders:
                self._spread.append(len(self._columns))
                self._covers.setdefault(group, []).append(cover)
            starts.append(len(rows))
            rows += [*cover, self._switch_count + group]
        self._highs.addCols(
            len(fresh),
            np.array([len(cover) for _, cover in fresh], np.float64),
            np.zeros(len(fresh)),
            np.full(len(fresh), math.inf),
            len(rows),
            np.array(starts, np.int32),
            np.array(rows, np.int32),
            np.ones(len(rows)),
        )
        return len(fresh)

    def _aim_at(self, target: int) -> None:
        self._target = target
        room = np.minimum(np.floor(self._scales * target + _ROUNDING), self._limits)
        for switch, entries in enumerate(room.tolist()):
            self._highs.changeRowBounds(switch, -math.inf, entries)
            if entries == self._limits[switch]:
                self._highs.changeCoeff(switch, _EXCESS, -_FULL_SLOPE)

    def _solve(self) -> float:
        """The excess over the target."""
        if self._deadline.has_passed:
            raise TimeoutError
        self._highs.setOptionValue(
            "time_limit", self._highs.getRunTime() + self._deadline.seconds_left
        )
        self._highs.run()
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise TimeoutError
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return math.inf
        solution = self._highs.getSolution()
        self._values: Floats = np.array(solution.col_value)
        self._duals: list[float] = solution.row_dual
        return float(self._values[_EXCESS])

    def _price(self, thorough: bool) -> int:
        """Add each group's cheapest cover, if that would improve the master."""
        prices = [1 - dual for dual in self._duals[: self._switch_count]]
        columns = []
        for group, finder in self._finders.items():
            worth = self._duals[self._switch_count + group] * (1 - _LEAST_SAVING)
            found = [finder.cheap_cover(prices)]
            if thorough and sum(prices[switch] for switch in found[0]) >= worth:
                in_use = (c for c in self._covers[group] if self._values[self._columns[group, c]])
                found = [finder.improved(cover, prices) for cover in (found[0], *in_use)]
            columns += [(group, c) for c in found if sum(prices[switch] for switch in c) < worth]
        return self._add(columns)

    def relax(self, rounds: int = MAX_PRICING_ROUNDS, thorough: bool = True) -> float:
        """The largest table (scaled by capacity) if entries could be divided."""
        excess = self._solve()
        history = []
        for _ in range(rounds):
            history.append(self._highs.getInfo().objective_function_value)
            if excess == math.inf or _has_stalled(history) or not self._price(thorough):
                break
            excess = self._solve()
        return self._target + excess

    def rounded(self, thorough: bool = True) -> Placement | None:
        """A placement in whole entries, by rounding one column at a time; None if none fits."""
        level = self.relax(thorough=thorough)
        if level > self._last_target + _WHOLE and self._limits.min() == math.inf:
            return None
        # A switch that fills up on the way makes this an underestimate, which `_settle` mends.
        self._aim_at(min(ceiling(level), self._last_target))
        self.relax(thorough=thorough)
        while self._settle():
            values = self._values[self._spread]
            fractions = values - np.floor(values + _WHOLE)
            if fractions.max(initial=0) > _WHOLE:
                nearest = int(fractions.argmax())
                self._round(self._spread[nearest], math.floor(values[nearest]))
            elif (placement := self._whole_placement()) is not None:
                return placement
        return None

    def _settle(self) -> bool:
        """Raise the target until the master meets it; false if it never will."""
        while (excess := self._solve()) > _WHOLE:
            if excess == math.inf or self._target >= self._last_target:
                return False
            step = max(1, math.floor(excess - 1 / self._scales.min()))
            self._aim_at(min(self._target + step, self._last_target))
        return True

    def _round(self, column: int, floor: int) -> None:
        """Round one column up, or else down, whichever keeps the target."""
        _, _, low, high, _ = self._highs.getCol(column)
        choices = [(floor + 1, high), (low, floor)]
        excesses = []
        for bounds in choices:
            self._highs.changeColBounds(column, *bounds)
            excess = self._solve()
            if _WHOLE < excess < math.inf and self._price(thorough=False):
                excess = self._solve()
            if excess <= _WHOLE:
                return
            excesses.append(excess)
        self._highs.changeColBounds(column, *choices[excesses.index(min(excesses))])

    def _whole_placement(self) -> Placement | None:
        """The placement; or None, having fixed the rounded columns so that the rest is whole."""
        counts = np.round(self._values)
        if np.abs(counts - self._values).max() > 10 * _WHOLE:
            fixed = counts[self._spread]
            self._highs.changeColsBounds(len(fixed), np.array(self._spread, np.int32), fixed, fixed)
            return None
        placement: Placement = [[] for _ in self._groups]
        for (group, cover), column in self._columns.items():
            if counts[column]:
                placement[group].append(Share(cover, int(counts[column])))
        return placement


def _has_stalled(objectives: Sequence[float]) -> bool:
    if len(objectives) <= _STALLED_ROUNDS:
        return False
    latest = objectives[-1]
    return objectives[-1 - _STALLED_ROUNDS] - latest < _STALLED_GAIN * latest
