"""An ACL spread over switches: what every strategy produces."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby

from p4prism.compiler.routes import Routes
from p4prism.model.errors import DoesNotFitError
from p4prism.model.path_header import RANK_BITS
from p4prism.model.plan import AclEntry, Plan
from p4prism.model.policy import Outcome
from p4prism.model.ternary import ANY, Table

PERMIT_BY_DEFAULT, DENY_BY_DEFAULT = 0, 1
DENY_ALL = AclEntry(ANY, DENY_BY_DEFAULT, False, ())

_MAX_RANK_GAP = 1024


@dataclass(frozen=True)
class RankedAcl:
    """Entries in order of falling rank, and the rule that each counted rank stands for."""

    entries: list[AclEntry]
    counters: dict[int, int]
    default_permit: bool

    @classmethod
    def of(cls, table: Table, default_permit: bool) -> "RankedAcl":
        """Ranks are spaced out, so that a rule can be inserted without renumbering others."""
        runs = [
            (key[0], list(rows)) for key, rows in groupby(table, lambda r: (r.action, r.rules[:1]))
        ]
        gap = min(_MAX_RANK_GAP, (1 << RANK_BITS - 1) // (len(runs) + 1))
        if not gap:
            raise DoesNotFitError(f"a packet can carry {1 << RANK_BITS - 1} ranks; use fewer rules")
        entries, counters = [], {}
        for index, (outcome, rows) in enumerate(runs):
            assert isinstance(outcome, Outcome)
            rank = (len(runs) - index) * gap << 1 | (not outcome.permit)
            distinct = {row.match: row.rules for row in rows}
            entries += [AclEntry(match, rank, False, rules) for match, rules in distinct.items()]
            if outcome.counter is not None:
                counters[rank] = outcome.counter
        return cls(entries, counters, default_permit)

    def with_explicit_default(self) -> list[AclEntry]:
        """For the strategies that drop at once: a default deny is an entry like any other."""
        return self.entries + ([] if self.default_permit else [DENY_ALL])


@dataclass(frozen=True)
class Spread:
    """Entry `i` lies on the switches `holders[i]`. Entries are in order of falling rank."""

    strategy: str
    method: str
    routes: Routes
    initial_rank: int
    counters: Mapping[int, int]
    entries: Sequence[AclEntry]
    holders: Sequence[Sequence[int]]

    @classmethod
    def of_plan(cls, plan: Plan, routes: Routes) -> "Spread":
        holders: dict[AclEntry, list[int]] = defaultdict(list)
        for switch, tables in enumerate(plan.switches):
            for entry in tables.acl:
                holders[entry._replace(final=False)].append(switch)
        entries = sorted(holders, key=lambda entry: -entry.rank)
        counters = {
            rank: rule for tables in plan.switches for rank, rule in tables.counters.items()
        }
        names = plan.summary.strategy, plan.summary.method
        return cls(
            *names, routes, plan.initial_rank, counters, entries, [holders[e] for e in entries]
        )

    @cached_property
    def loads(self) -> Counter[int]:
        return Counter(chain.from_iterable(self.holders))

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
