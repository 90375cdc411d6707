"""Cuts an ACL into cells by source and destination prefix, for Palette by class of traffic."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from p4prism.algorithms.carry.covers import CoverFinder
from p4prism.algorithms.path_sets import minimal_among
from p4prism.compiler.acl.scope import PathIndex
from p4prism.compiler.context import CompileContext
from p4prism.model.packet import HEADER
from p4prism.model.plan import AclEntry
from p4prism.model.ranks import MergedAcl
from p4prism.ternary.field_set import Field
from p4prism.ternary.match import ANY, Match

_Rows = NDArray[np.intp]


class CellTable:
    """The entries of one merged ACL, indexed for cutting. Sets of paths are bitsets."""

    def __init__(
        self, context: CompileContext, index: PathIndex, acl: MergedAcl, entries: Sequence[AclEntry]
    ) -> None:
        self.context = context
        self.index = index
        self.acl = acl
        self.entries = entries
        self.source = HEADER.places[acl.family.src]
        self.destination = HEADER.places[acl.family.dst]
        numbers: dict[int, int] = {}
        self.path_sets = np.array(
            [numbers.setdefault(self.paths_of(e.match), len(numbers)) for e in entries], np.intp
        )
        self.paths_by_number = list(numbers)
        limits = context.limits
        self.weights = np.array([limits.entry_width(e) if limits.bits else 1 for e in entries])
        self._allowing: dict[Match, NDArray[np.bool_]] = {}

    def paths_of(self, match: Match) -> int:
        """The paths that can carry a match."""
        scope = self.context.scopes.of(match, self.acl.family, self.acl)
        return 0 if scope is None else self.index.carrying(scope)

    def allowing(self, bit: Match) -> NDArray[np.bool_]:
        """For each entry, whether it can match a header with this value of one bit."""
        if bit not in self._allowing:
            self._allowing[bit] = np.array([entry.match.overlaps(bit) for entry in self.entries])
        return self._allowing[bit]

    def whole(self) -> "TrafficCell":
        """The cell of all its traffic."""
        return TrafficCell(self, ANY, np.arange(len(self.entries)))


class TrafficCell:
    """The entries that can match between one source prefix and one destination prefix."""

    def __init__(self, table: CellTable, region: Match, rows: _Rows) -> None:
        self._table = table
        self._region = region
        region_paths = table.paths_of(region)
        weights = np.bincount(table.path_sets[rows], table.weights[rows])
        self._weight_by_paths: dict[int, int] = {}
        carried = np.zeros(len(weights), np.bool_)
        for number in weights.nonzero()[0].tolist():
            if paths := table.paths_by_number[number] & region_paths:
                carried[number] = True
                weight = self._weight_by_paths.get(paths, 0) + int(weights[number])
                self._weight_by_paths[paths] = weight
        self._rows = rows[carried[table.path_sets[rows]]]
        self._paths = 0
        for paths in self._weight_by_paths:
            self._paths |= paths

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def sizes(self) -> dict[int, int]:
        """On each switch: the entries that some path through it can match."""
        return {
            switch: sum(w for paths, w in self._weight_by_paths.items() if paths & passing)
            for switch, passing in self._table.index.through.items()
            if passing & self._paths
        }

    @cached_property
    def finder(self) -> CoverFinder:
        """The finder of covers of its paths."""
        index = self._table.index
        needed = minimal_among(index.paths, index.through, self._paths)
        return CoverFinder([index.paths[path] for path in needed])

    @cached_property
    def halves(self) -> list["TrafficCell"]:
        """Its two parts by the next bit of one address, whichever copies fewer entries."""
        cuts = filter(None, map(self._cut, (self._table.destination, self._table.source)))
        return min(cuts, key=_burden, default=[])

    def _cut(self, field: Field) -> list["TrafficCell"]:
        """Bits on which all of its traffic agrees are passed over."""
        cell = self
        while free := field.bits & ~cell._region.mask:
            bit = 1 << free.bit_length() - 1
            sides = [side for value in (0, bit) if (side := cell._side(Match(value, bit)))]
            if len(sides) != 1:
                return sides
            (cell,) = sides
        return []

    def _side(self, bit: Match) -> "TrafficCell":
        rows = self._rows[self._table.allowing(bit)[self._rows]]
        return TrafficCell(self._table, self._region.narrowed(bit), rows)

    def by_end(self, by_source: bool) -> Iterator["TrafficCell"]:
        """Its parts whose paths all start at one switch, or else all end at one."""
        table = self._table
        scope = table.context.scopes.of(self._region, table.acl.family, table.acl)
        if scope is None or not self:
            return
        hosts = [host for host in (scope.sources if by_source else scope.destinations) if host >= 0]
        sides = []
        if len(hosts) > 1 and len(table.context.topology.switches_of(hosts)) > 1:
            sides = self._cut(table.source if by_source else table.destination)
        if not sides:
            yield self
        for side in sides:
            yield from side.by_end(by_source)

    def entries(self) -> list[AclEntry]:
        """Its entries, narrowed to its region."""
        own = (self._table.entries[row] for row in self._rows.tolist())
        inside = (entry for entry in own if entry.match.overlaps(self._region))
        return [entry._replace(match=entry.match.narrowed(self._region)) for entry in inside]


def _burden(halves: Sequence[TrafficCell]) -> int:
    sizes = [len(half) for half in halves]
    return max(sizes) + sum(sizes)
