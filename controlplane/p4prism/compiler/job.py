"""What the stages of one compile share."""

import math
from collections.abc import Iterable
from functools import cached_property

from p4prism.algorithms.solver import Deadline
from p4prism.compiler.options import Options
from p4prism.compiler.reach import PathIndex, Reaches, switch_paths
from p4prism.compiler.routes import Pair, Router, Routes
from p4prism.compiler.spread import Spread
from p4prism.model.topology import Topology


class Job:
    def __init__(self, topology: Topology, options: Options) -> None:
        self.topology, self.options = topology, options
        self.router, self.reaches = Router(topology, options), Reaches(topology)
        self.capacities = {
            index: switch.capacity
            for index, switch in enumerate(topology.switches)
            if switch.capacity is not None
        }
        self.stopped_by_time_limit: list[str] = []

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
    def plain_routes(self) -> Routes:
        """Chosen without regard to the policy, and with no backups yet."""
        return self.router.routes()

    @cached_property
    def routes(self) -> Routes:
        return self.router.with_backups(self.plain_routes)

    @property
    def may_detour(self) -> bool:
        detours = self.options.max_stretch is not None and self.options.strategy in (
            "auto",
            "carry",
        )
        return detours and bool(self.plain_routes.free)

    def longest_route(self, pair: Pair) -> float:
        """In hops. Stretch compares the switches visited, as a shortest path may have no hop."""
        first, last = self.router.ends(pair)
        stretch, shortest = self.options.max_stretch, len(self.router.tree(last)[first])
        return math.inf if stretch is None else stretch * (shortest + 1) - 1 + 1e-9

    def without_capacities(self) -> "Job":
        return Job(self.topology.with_capacity(None), self.options)

    def index(self, routes: Routes) -> PathIndex:
        return PathIndex(switch_paths(self.topology, routes))

    def deadline(self) -> Deadline:
        return Deadline(self.options.time_limit)

    def cost(self, spread: Spread) -> tuple[int, float, int, int]:
        return spread.cost(self.uneven_capacities, self.evens_use)

    def best(self, spreads: Iterable[Spread | None]) -> Spread | None:
        return min(filter(None, spreads), key=self.cost, default=None)
