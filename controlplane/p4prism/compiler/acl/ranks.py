"""Gives each entry its rank, leaving gaps so that an edit renumbers little or nothing."""

from bisect import bisect_left
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import cast

from p4prism.model.errors import DoesNotFitError
from p4prism.model.plan import AclEntry, Plan
from p4prism.model.policy import Outcome, Policy
from p4prism.model.ranks import MergedAcl, MergedAcls, denies
from p4prism.ternary.match import ANY, Table

_MAX_RANK_GAP = 1024


@dataclass(frozen=True)
class RankedAcl:
    """Every filter's entries in order of falling rank, and the rules that counted ranks stand for.

    `filters` start at their defaults. `is_similar` says that most ranks are an earlier plan's.
    """

    entries: list[AclEntry]
    counters: dict[int, tuple[int, ...]]
    filters: MergedAcls
    is_similar: bool = False

    @property
    def denies_by_default(self) -> bool:
        return any(denies(one.initial_rank) for one in self.filters)

    def with_explicit_defaults(self, egress_direction: bool) -> "RankedAcl":
        """For the strategies that drop at once: a default deny is an entry like any other."""
        entries, filters = list(self.entries), []
        for one in self.filters:
            if denies(one.initial_rank) and (egress_direction or not one.at_egress):
                entries.append(AclEntry(ANY, one.initial_rank, False, ()))
                one = one._replace(initial_rank=one.ranks.start)
            filters.append(one)
        entries.sort(key=lambda entry: -entry.rank)
        return RankedAcl(entries, self.counters, MergedAcls(tuple(filters)), self.is_similar)


def rank_tables(
    policy: Policy, tables: Mapping[MergedAcl, Table], previous: Plan | None
) -> RankedAcl:
    """`tables` are in order of falling rank."""
    entries, counters, filters, kept, total = [], {}, [], 0, 0
    old_ranks = {} if previous is None else _ranks_by_rule(previous)
    for one, table in tables.items():
        runs = [
            (key, list(rows)) for key, rows in groupby(table, lambda r: (r.action, r.rules[:1]))
        ]
        old: list[int | None] = [None] * len(runs)
        if earlier := old_ranks.get(one.ranks):
            named = (
                (rows[0].rules[0], not cast(Outcome, rows[0].action).permit) for _, rows in runs
            )
            old = [earlier.get(identity) for identity in _identities(policy, named)]
        priorities = _priorities(old, len(one.ranks) // 2)
        kept = kept + sum(a == b for a, b in zip(old, priorities, strict=True))
        total = total + len(runs)
        for ((outcome, _), rows), priority in zip(runs, priorities, strict=True):
            assert isinstance(outcome, Outcome)
            rank = one.ranks.start | priority << 1 | (not outcome.permit)
            distinct = {row.match: row.rules for row in rows}
            entries += [AclEntry(match, rank, False, rules) for match, rules in distinct.items()]
            if outcome.counters:
                counters[rank] = outcome.counters
        default = policy.table(one.acls)[1]
        filters.append(one._replace(initial_rank=one.ranks.start | (not default.permit)))
    is_similar = previous is not None and 2 * kept >= total
    return RankedAcl(entries, counters, MergedAcls(tuple(filters)), is_similar)


def _identities(policy: Policy, runs: Iterable[tuple[int, bool]]) -> Iterator[Hashable]:
    """A name for each run, from its first rule and its verdict, that no edit elsewhere changes."""
    seen: dict[Hashable, int] = {}
    for number, verdict in runs:
        acl, rule = policy.rules[number]
        name = hash((acl.name, rule.clauses, verdict))
        seen[name] = seen.get(name, 0) + 1
        yield name, seen[name]


def _ranks_by_rule(plan: Plan) -> dict[range, dict[Hashable, int]]:
    firsts = {e.rank: e.rules[0] for tables in plan.switches for e in tables.acl if e.rules}
    found = {}
    for one, group in groupby(sorted(firsts, reverse=True), plan.filters.of_rank):
        ranks = list(group)
        names = _identities(plan.policy, ((firsts[rank], denies(rank)) for rank in ranks))
        found[one.ranks] = dict(
            zip(names, (rank - one.ranks.start >> 1 for rank in ranks), strict=True)
        )
    return found


def _priorities(old: Sequence[int | None], count: int) -> list[int]:
    """Falling numbers from 1 to `count - 1`, as many as can be equal to `old`."""
    if len(old) >= count:
        raise DoesNotFitError(f"a packet can carry {count - 1} ranks for this ACL; use fewer rules")
    anchors = [(-1, count), *_longest_fall(old, count), (len(old), 0)]
    priorities: list[int] = []
    upper, lower = [anchors[0]], 1
    while lower < len(anchors):
        (first, high), (last, low) = upper[-1], anchors[lower]
        if high - low < last - first:  # no room between them, so give up a rank on each side
            del upper[max(1, len(upper) - 1) :]
            lower = min(lower + 1, len(anchors) - 1)
            continue
        gap = min(_MAX_RANK_GAP, (high - low) // (last - first))
        priorities[first + 1 :] = range(low + gap * (last - first - 1), low - 1, -gap)
        upper.append(anchors[lower])
        lower += 1
    return priorities[:-1]


def _longest_fall(old: Sequence[int | None], count: int) -> list[tuple[int, int]]:
    ends: list[int] = []  # the negated last value of the best run of each length
    lasts: list[int] = []
    before: dict[int, int | None] = {}
    for at, value in enumerate(old):
        if value is not None and 0 < value < count:
            length = bisect_left(ends, -value)
            before[at] = lasts[length - 1] if length else None
            ends[length : length + 1], lasts[length : length + 1] = [-value], [at]
    run, last = [], lasts[-1] if lasts else None
    while last is not None:
        run.append((last, old[last] or 0))
        last = before[last]
    return run[::-1]
