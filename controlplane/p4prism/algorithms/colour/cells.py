"""Palette by class of traffic: each subtable is a colour that only its own paths must meet.

The paper's colours lie on every path, so the shortest path bounds their number. A cell is the
subtable of one region of headers, and few paths can carry a narrow region.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, Self, TypeVar

from p4prism.algorithms.carry.covers import PROHIBITIVE, Cover, CoverFinder
from p4prism.algorithms.solver import Deadline

_STEEPNESS = 8  # a switch costs this power of its use
_LOOKAHEAD = 3  # cuts that may be made in the hope of a gain
_CROWDED = 0.85  # of the highest use: only cells on such switches are moved
_LEAST_GAIN = 1e-4  # of the whole cost, for a cut to be worth its copies
_MOST_PASSES = 16
_MOST_COVERS = 40_000


class Cell(Protocol):
    """The part of a table that lies in one region. No header is in two cells."""

    @property
    def sizes(self) -> Mapping[int, int]:
        """What it would take on each switch that its paths visit."""

    @property
    def finder(self) -> CoverFinder:
        """The finder of covers of its paths."""

    @property
    def halves(self) -> Sequence[Self]:
        """Cells that could replace it; none if it cannot be cut."""


AnyCell = TypeVar("AnyCell", bound=Cell)


class _Located(NamedTuple):
    """A cell, and the switches that hold it."""

    cell: Cell
    cover: Cover


def colour_cells(
    cells: Sequence[AnyCell], room: Sequence[float], taken: Mapping[int, int], deadline: Deadline
) -> list[tuple[AnyCell, Cover]]:
    """Cells, cut further where that pays, each with switches that meet all its paths.

    It lowers the highest use, which is a switch's load over its `room`; `taken` is the load that
    is there already. It is a local search with no guarantee, and tries a bounded number of covers.
    """
    search = _Search(room, taken, max((_largest(cell) for cell in cells), default=1))
    located = [search.put(cell) for cell in sorted(cells, key=_largest, reverse=True)]
    for _ in range(_MOST_PASSES):
        before = search.cost
        crowded = search.crowded_switches()
        moved = []
        for placed in sorted(located, key=lambda placed: -_largest(placed.cell)):
            may_go_on = search.covers_tried < _MOST_COVERS and deadline.seconds_left
            if may_go_on and not crowded.isdisjoint(placed.cover):
                moved += search.improved(placed)
            else:
                moved.append(placed)
        located = moved
        if search.cost > before * (1 - _LEAST_GAIN):
            break
    return located  # type: ignore[return-value]


def _largest(cell: Cell) -> int:
    return max(cell.sizes.values(), default=1)


class _Search:
    """The switches' loads, as cells come and go."""

    def __init__(self, room: Sequence[float], taken: Mapping[int, int], scale: int) -> None:
        most_room = max(room) or 1
        self._units = [scale * switch_room / most_room for switch_room in room]
        self._loads = [taken.get(switch, 0) for switch in range(len(room))]
        self.covers_tried = 0

    def _cost_of(self, switch: int, load: int) -> float:
        if not self._units[switch]:
            return PROHIBITIVE * load
        return float((load / self._units[switch]) ** _STEEPNESS)

    @property
    def cost(self) -> float:
        """The sum over switches of the cost of their loads."""
        return sum(self._cost_of(switch, load) for switch, load in enumerate(self._loads))

    def crowded_switches(self) -> set[int]:
        """The switches that are nearly as costly as the worst."""
        costs = [self._cost_of(switch, load) for switch, load in enumerate(self._loads)]
        least = max(costs) * _CROWDED**_STEEPNESS
        return {switch for switch, cost in enumerate(costs) if cost >= least}

    def _book(self, items: Sequence[_Located], sign: int) -> None:
        for cell, cover in items:
            for switch in cover:
                self._loads[switch] += sign * cell.sizes[switch]

    def put(self, cell: Cell) -> _Located:
        """Add a cell, whole, where it costs least."""
        prices = [0.0] * len(self._loads)
        for switch, size in cell.sizes.items():
            load = self._loads[switch]
            prices[switch] = self._cost_of(switch, load + size) - self._cost_of(switch, load)
        self.covers_tried += 1
        located = _Located(cell, cell.finder.cheap_cover(prices))
        self._book([located], 1)
        return located

    def improved(self, placed: _Located) -> list[_Located]:
        """Put a cell somewhere better, whole or in parts, or leave it."""
        before = self.cost
        self._book([placed], -1)
        parts = self._put_best(placed.cell, _LOOKAHEAD)
        if self.cost < before:
            return parts
        self._book(parts, -1)
        self._book([placed], 1)
        return [placed]

    def _put_best(self, cell: Cell, cuts: int) -> list[_Located]:
        whole = [self.put(cell)]
        if not cuts or not cell.halves:
            return whole
        cost_whole = self.cost
        self._book(whole, -1)
        parts = [part for half in cell.halves for part in self._put_best(half, cuts - 1)]
        if self.cost < cost_whole * (1 - _LEAST_GAIN):
            return parts
        self._book(parts, -1)
        self._book(whole, 1)
        return whole
