"""All the entries of each filter as one table, and whether each path sees enough of it.

If a path meets every merged entry that its packets can match, its last switch ends up with the
merged table's best rank. So one comparison of that table with the policy serves every path.
"""

from collections.abc import Iterator
from functools import reduce
from operator import or_

from p4prism.model.addresses import FAMILIES, Family
from p4prism.model.demands import DISCARDED
from p4prism.model.plan import Plan
from p4prism.model.policy import DENIED, Outcome
from p4prism.model.ranks import MergedAcl, denies, direction_start, is_egress_rank, rank_family
from p4prism.semantics.forwarding import Forwarding, PathTrace
from p4prism.semantics.header_space import Runs, address_matches
from p4prism.ternary.index import MatchIndex, bitset, members
from p4prism.ternary.match import ANY, Match, Row

Obligation = tuple[Family, Match]


class MergedTable:
    """Sets of entries are bitsets over `rows`, which are in order of falling rank."""

    def __init__(self, plan: Plan, forwarding: Forwarding) -> None:
        self._plan, filters = plan, plan.filters
        self._counters = {
            rank: rules for tables in plan.switches for rank, rules in tables.counters.items()
        }
        filter_of = {
            rank: filters.of_rank(rank) for t in plan.switches for rank in {e.rank for e in t.acl}
        }
        held = [
            [e for e in t.acl if e.rank >= filter_of[e.rank].initial_rank] for t in plan.switches
        ]
        distinct = {entry[:2]: entry for entries in held for entry in entries}
        ordered = sorted(distinct.values(), key=lambda entry: (-entry.rank, entry.rules[:1]))
        number = {entry[:2]: at for at, entry in enumerate(ordered)}
        self.rows = [Row(entry.match, self.outcome(entry.rank), entry.rules) for entry in ordered]
        self._ranks = [entry.rank for entry in ordered]
        self.index = MatchIndex([row.match for row in self.rows])
        self._positions = {one.ranks: range(0) for one in filters}
        for at, rank in enumerate(self._ranks):
            before = self._positions[ranks := filter_of[rank].ranks]
            self._positions[ranks] = range(before.start if before else at, at + 1)
        self._directions = {
            direction_start(family, at_egress): sum(
                self._rows_of(one)
                for one in filters
                if (one.family, one.at_egress) == (family, at_egress)
            )
            for family in FAMILIES
            for at_egress in (False, True)
        }
        self._on = [bitset(number[entry[:2]] for entry in entries) for entries in held]
        self.final_on = [
            bitset(number[e[:2]] for e in entries if e.final and denies(e.rank)) for entries in held
        ]
        counted = [(at, rank) for at, rank in enumerate(self._ranks) if rank in self._counters]
        self._counted = bitset(at for at, _ in counted)
        self._miscounted_on = [
            bitset(at for at, rank in counted if tables.counters.get(rank) != self._counters[rank])
            for tables in plan.switches
        ]
        defaults = {one.initial_rank for one in filters}
        self._counts_a_default = not defaults.isdisjoint(self._counters)
        hosts = range(len(plan.topology.hosts))
        self._sent_by = [self._touching("src", forwarding.owned[host], host) for host in hosts]
        self._sent_to = [self._touching("dst", forwarding.owned[host], host) for host in hosts]
        self._still_to_come = [0] * len(plan.switches)

    def outcome(self, rank: int) -> Outcome:
        return Outcome(not denies(rank), self._counters.get(rank, ()))

    def table(self, one: MergedAcl) -> tuple[list[Row], Outcome]:
        positions = self._positions[one.ranks]
        return self.rows[positions.start : positions.stop], self.outcome(one.initial_rank)

    def _rows_of(self, one: MergedAcl | None) -> int:
        positions = self._positions[one.ranks] if one else range(0)
        return (1 << positions.stop) - (1 << positions.start)

    def _touching(self, end: str, runs: Runs, host: int | None) -> int:
        """The entries that can meet a packet with this end, going by its addresses and its host."""
        found, at_egress = 0, end == "dst"
        for family in FAMILIES:
            rows = self._rows_of(self._plan.filters.of_host(family, at_egress, host))
            if rows := rows | self._directions[direction_start(family, not at_egress)]:
                matches = address_matches(end, runs, family)
                found |= reduce(or_, (self.index.overlapping(match, rows) for match in matches), 0)
        return found

    def matchable(self, trace: PathTrace) -> int:
        assert trace.destination is not None
        if trace.runs is None:
            return self._sent_by[trace.source] & self._sent_to[trace.destination]
        return self._sent_by[trace.source] & self._touching("dst", trace.runs, trace.receiver)

    def obligation(self, at: int) -> Obligation:
        return rank_family(self._ranks[at]), self.rows[at].match

    def obligations_along(self, trace: PathTrace) -> list[Obligation]:
        """Where a regular trace may differ from the merged tables, early drops aside."""
        if self._counts_a_default:
            return [(family, ANY) for family in FAMILIES]
        if trace.destination == DISCARDED and not self._counters:
            return []  # no verdict can matter
        unseen = matchable = self.matchable(trace)
        for switch in trace.switches:
            if not unseen:
                break
            unseen ^= unseen & self._on[switch]
            self._still_to_come[switch] |= unseen
        miscounted = self._miscounted_on[trace.switches[-1]]
        return list(map(self.obligation, members(unseen | (miscounted and miscounted & matchable))))

    def early_drop_obligations(self) -> Iterator[tuple[int, Obligation]]:
        """Early drops that something else might overrule. Call it after `obligations_along`."""
        other_outcomes = bitset(at for at, row in enumerate(self.rows) if row.action != DENIED)
        for switch, finals in enumerate(self.final_on):
            later = self._still_to_come[switch]
            miscounted = set(members(self._miscounted_on[switch]))
            later_and_other = later & other_outcomes
            for at in members(finals):
                row, rank = self.rows[at], self._ranks[at]
                conflicts = later_and_other if row.action == DENIED else later
                if conflicts:
                    first = self._positions[self._plan.filters.of_rank(rank).ranks].start
                    conflicts = self.index.overlapping(
                        row.match, conflicts & (1 << at) - (1 << first)
                    )
                if (
                    at in miscounted
                    or any(self.rows[rival].action != row.action for rival in members(conflicts))
                    or (is_egress_rank(rank) and self._cuts_short_a_count(at))
                ):
                    yield switch, self.obligation(at)

    def _cuts_short_a_count(self, at: int) -> bool:
        """The first rank is not settled yet when an egress ACL drops early."""
        first_direction = self._directions[direction_start(rank_family(self._ranks[at]), False)]
        row = self.rows[at]
        return row.action != DENIED or bool(
            self.index.overlapping(row.match, self._counted & first_direction)
        )

    def egress_acl_fault(self) -> str | None:
        """With demands, a packet may reach its last switch from the controller, so that switch
        must hold the whole of its hosts' egress ACLs."""
        hosts = self._plan.topology.hosts
        for one in (one for one in self._plan.filters if one.at_egress):
            rows = self._rows_of(one)
            for host in (hosts[host] for host in sorted(one.hosts)):
                if rows & (~self._on[host.switch] | self._miscounted_on[host.switch]):
                    return f"the switch of {host.name} lacks a part of the ACL bound to it"
            if any(rows & finals for finals in self.final_on):
                return "with demands, an ACL that is bound to a host cannot drop early"
        return None
