"""All the plan's ACL entries as one table, and whether each path sees enough of it.

If a path meets every pooled entry that its packets can match, its last switch ends up with the
pooled table's best rank. So one comparison of that table with the policy serves every path.
"""

from collections.abc import Iterator
from functools import reduce
from operator import or_

from p4prism.model.demands import DISCARDED
from p4prism.model.match_index import MatchIndex, bitset, members
from p4prism.model.plan import Plan, denies
from p4prism.model.policy import Outcome
from p4prism.model.ternary import ANY, Match, Row
from p4prism.verify.forwarding import Forwarding, Journey
from p4prism.verify.space import address_matches


class PooledTable:
    """Sets of entries are bitsets over `rows`, which are in order of falling rank."""

    def __init__(self, plan: Plan, forwarding: Forwarding) -> None:
        self._plan = plan
        self._counters = {
            rank: rule for tables in plan.switches for rank, rule in tables.counters.items()
        }
        held = [[e for e in tables.acl if e.rank >= plan.initial_rank] for tables in plan.switches]
        distinct = {(entry.rank, entry.match): entry for entries in held for entry in entries}
        ordered = sorted(distinct.values(), key=lambda entry: (-entry.rank, entry.rules[:1]))
        number = {(entry.rank, entry.match): at for at, entry in enumerate(ordered)}
        self.rows = [Row(entry.match, self._outcome(entry.rank), entry.rules) for entry in ordered]
        self.default = self._outcome(plan.initial_rank)
        self._index = MatchIndex([row.match for row in self.rows])
        self._on = [bitset(number[e.rank, e.match] for e in entries) for entries in held]
        self._final_on = [
            [number[e.rank, e.match] for e in entries if e.final and denies(e.rank)]
            for entries in held
        ]
        counted = [(at, e.rank) for at, e in enumerate(ordered) if e.rank in self._counters]
        self._miscounted_on = [
            bitset(at for at, rank in counted if tables.counters.get(rank) != self._counters[rank])
            for tables in plan.switches
        ]
        hosts = range(len(plan.topology.hosts))
        self._sent_by, self._sent_to = (
            [self._touching(address_matches(field, forwarding.owned[host])) for host in hosts]
            for field in ("src", "dst")
        )
        self._still_to_come = [0] * len(plan.switches)

    def _outcome(self, rank: int) -> Outcome:
        return Outcome(not denies(rank), self._counters.get(rank))

    def _touching(self, matches: list[Match]) -> int:
        return reduce(or_, map(self._index.overlapping, matches), 0)

    def doubts_along(self, journey: Journey) -> list[Match]:
        """Where a regular journey may differ from the pooled table, early drops aside."""
        assert journey.destination is not None
        if journey.destination == DISCARDED and not self._counters:
            return []  # no verdict can matter
        last = journey.switches[-1]
        if self._plan.switches[last].counters.get(self._plan.initial_rank) != self.default.counter:
            return [ANY]
        if journey.runs is None:
            bound_there = self._sent_to[journey.destination]
        else:
            bound_there = self._touching(address_matches("dst", journey.runs)) if self.rows else 0
        unseen = carried = self._sent_by[journey.source] & bound_there
        for switch in journey.switches:
            if not unseen:
                break
            unseen ^= unseen & self._on[switch]
            self._still_to_come[switch] |= unseen
        return [self.rows[at].match for at in members(unseen | carried & self._miscounted_on[last])]

    def doubtful_drops(self) -> Iterator[tuple[int, Match]]:
        """Early drops that a later, higher entry might overrule. Call it after `doubts_along`."""
        uncounted_deny = Outcome(False)
        other_outcomes = bitset(
            at for at, row in enumerate(self.rows) if row.action != uncounted_deny
        )
        for switch, finals in enumerate(self._final_on):
            later, miscounted = (
                self._still_to_come[switch],
                set(members(self._miscounted_on[switch])),
            )
            later_and_other = later & other_outcomes
            for at in finals:
                row = self.rows[at]
                rivals = later_and_other if row.action == uncounted_deny else later
                overruling = self._index.overlapping(row.match, rivals and rivals & (1 << at) - 1)
                if at in miscounted or any(
                    self.rows[rival].action != row.action for rival in members(overruling)
                ):
                    yield switch, row.match
