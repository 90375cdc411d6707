"""What the stages of one compile share."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from p4prism.algorithms.carry import Group
from p4prism.algorithms.solver import Deadline
from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.acl.scope import Classes, PathIndex, Scopes, switch_paths
from p4prism.compiler.options import Options
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.reserved import ReservedEntries
from p4prism.compiler.routing import Pair, Router, Routes
from p4prism.model.plan import AclEntry
from p4prism.model.ranks import MergedAcls
from p4prism.model.topology import Path, Topology

_SHARED = ("router", "scopes", "open_routes")  # these depend on no capacity or fixture


@dataclass(eq=False)
class CompileContext:
    """`paths` are where to start, for pairs that have a choice."""

    topology: Topology
    options: Options
    filters: MergedAcls
    paths: Mapping[Pair, Path] = field(default_factory=dict)
    reserved: ReservedEntries = field(default_factory=ReservedEntries)
    stopped_by_time_limit: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    end: Deadline = field(default_factory=Deadline)  # of the whole compile

    is_steered: ClassVar[bool] = False

    def but(self, **changes: Any) -> Self:
        """A variant, whose notices and stopped searches are this job's too."""
        variant = replace(self, **changes)
        shared = _SHARED[:2] if self.is_steered else _SHARED
        vars(variant).update((name, getattr(self, name)) for name in shared)
        return variant

    @cached_property
    def router(self) -> Router:
        return Router(self.topology, self.options)

    @cached_property
    def scopes(self) -> Scopes:
        return Scopes(self.topology)

    @cached_property
    def capacities(self) -> dict[int, int]:
        limits = enumerate(switch.capacity for switch in self.topology.switches)
        return {index: limit for index, limit in limits if limit is not None}

    @cached_property
    def uneven_capacities(self) -> dict[int, int]:
        """One capacity for all changes no choice. Leaving it out of the search means that the
        capacity suggested after a misfit is sure to work."""
        same = (
            len(self.capacities) == len(self.topology.switches)
            and len(set(self.capacities.values())) == 1
        )
        return {} if same else self.capacities

    @property
    def evens_use(self) -> bool:
        """With a capacity for every switch, what counts is the share in use."""
        return len(self.uneven_capacities) == len(self.topology.switches)

    @cached_property
    def open_routes(self) -> Routes:
        """Chosen without regard to the policy or to an earlier plan, and with no backups."""
        return self.router.routes()

    @cached_property
    def plain_routes(self) -> Routes:
        """What placement starts from."""
        routes, frozen = self.open_routes, self.reserved.frozen
        if not self.paths and not frozen:
            return routes
        return replace(
            routes.rerouted(self.paths), free=[p for p in routes.free if p not in frozen]
        )

    @cached_property
    def routes(self) -> Routes:
        return self.router.with_backups(self.plain_routes)

    def service_paths(self, routes: Routes) -> Iterator[tuple[Pair, Path]]:
        """The paths on which services are placed."""
        return routes.every_path()

    @property
    def may_detour(self) -> bool:
        allowed = self.options.max_stretch is not None
        return (
            allowed and self.options.strategy in ("auto", "carry") and bool(self.open_routes.free)
        )

    def longest_route(self, pair: Pair) -> float:
        """In hops. Stretch compares the switches visited, as a shortest path may have no hop."""
        first, last = self.router.ends(pair)
        stretch, shortest = self.options.max_stretch, len(self.router.tree(last)[first])
        return math.inf if stretch is None else stretch * (shortest + 1) - 1 + 1e-9

    def with_explicit_defaults(self, acl: RankedAcl) -> RankedAcl:
        """With demands, the exit lanes are not spread, and so keep their defaults."""
        return acl.with_explicit_defaults(egress_direction=not self.is_steered)

    def classes(self, entries: Sequence[AclEntry]) -> Classes:
        return self.scopes.classes(entries, self.filters)

    def index(self, routes: Routes) -> PathIndex:
        return PathIndex(switch_paths(self.topology, routes))

    def groups(self, routes: Routes, classes: Classes) -> tuple[list[Group], list[list[int]]]:
        """The placement problem and each group's entries. Fixtures are groups that cannot move."""
        groups, entries = self.index(routes).groups(classes)
        fixed = [Group(load, ((switch,),)) for switch, load in sorted(self.reserved.loads.items())]
        return groups + fixed, entries + [[] for _ in fixed]

    @property
    def seconds_for_a_search(self) -> float:
        return min(self.options.time_limit, self.end.seconds_left)

    def is_late(self, search: str) -> bool:
        """If so, the plan records that this search was cut short."""
        if not self.end.seconds_left:
            self.stopped_by_time_limit.append(search)
        return not self.end.seconds_left

    def deadline(self) -> Deadline:
        return Deadline(self.seconds_for_a_search)

    def cost(self, spread: AclPlacement) -> tuple[int, float, int, int]:
        return spread.cost(self.uneven_capacities, self.evens_use)

    def best(self, spreads: Iterable[AclPlacement | None]) -> AclPlacement | None:
        return min(filter(None, spreads), key=self.cost, default=None)
