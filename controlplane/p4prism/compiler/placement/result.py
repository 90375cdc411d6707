"""An ACL spread over switches: what every strategy produces."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.routing import Routes
from p4prism.model.plan import AclEntry, Plan
from p4prism.model.ranks import is_egress_rank


@dataclass(frozen=True)
class AclPlacement:
    """Where an ACL lies: entry `i` on the switches `locations[i]`, beside `reserved` entries of
    other kinds."""

    strategy: str
    method: str
    routes: Routes
    acl: RankedAcl
    locations: Sequence[Sequence[int]]
    reserved: Mapping[int, int]

    @classmethod
    def of_steered(cls, plan: Plan, routes: Routes, reserved: Mapping[int, int]) -> "AclPlacement":
        locations: dict[AclEntry, list[int]] = defaultdict(list)
        for switch, tables in enumerate(plan.switches):
            for entry in (entry for entry in tables.acl if not is_egress_rank(entry.rank)):
                locations[entry._replace(final=False)].append(switch)
        entries = sorted(locations, key=lambda entry: -entry.rank)
        counters = {rank: rules for t in plan.switches for rank, rules in t.counters.items()}
        acl, summary = RankedAcl(entries, counters, plan.filters), plan.summary
        return cls(
            summary.strategy, summary.method, routes, acl, [locations[e] for e in entries], reserved
        )

    @cached_property
    def loads(self) -> Counter[int]:
        return Counter(chain.from_iterable(self.locations)) + Counter(self.reserved)

    @property
    def largest(self) -> int:
        return max(self.loads.values(), default=0)

    def overflow(self, capacities: Mapping[int, int]) -> int:
        return max([0, *(self.loads[switch] - limit for switch, limit in capacities.items())])

    def cost(self, capacities: Mapping[int, int], by_use: bool) -> tuple[int, float, int, int]:
        """Lower is better: first to fit, then the highest use or largest table, then the total."""
        use = 0.0
        if by_use:
            use = max(
                (self.loads[s] / limit for s, limit in capacities.items() if limit), default=0
            )
        return self.overflow(capacities), use, self.largest, self.loads.total()
