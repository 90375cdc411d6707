"""The forms in which a policy's ACLs can be placed: as written, or compressed."""

from collections.abc import Iterator
from functools import cached_property

from p4prism.algorithms.compress import compress
from p4prism.algorithms.solver import Deadline
from p4prism.compiler.acl.ranks import RankedAcl, rank_tables
from p4prism.compiler.context import CompileContext
from p4prism.model.plan import Plan
from p4prism.model.policy import Outcome, Policy
from p4prism.model.ranks import MergedAcl
from p4prism.ternary.match import Row, Table


class AclVariants:
    """The entries that can match traffic: compressed first, if that is any shorter."""

    def __init__(self, context: CompileContext, policy: Policy, previous: Plan | None) -> None:
        self._context, self._policy, self._previous = context, policy, previous
        self._plain = {
            one: self._reachable(one, policy.ternary_table(one.acls)) for one in context.filters
        }
        self.reachable_entries = sum(map(len, self._plain.values()))

    def _reachable(self, one: MergedAcl, table: Table) -> list[Row]:
        return [row for row in table if self._context.scopes.of(row.match, one.family, one)]

    def _compressed(self, one: MergedAcl, table: Table) -> list[Row]:
        counted = {
            row.action for row in table if isinstance(row.action, Outcome) and row.action.counters
        }
        default, seconds = (
            self._policy.table(one.acls)[1],
            self._context.diagnostics.deadline.seconds_left,
        )
        # Placing gains far more than compressing does, so it is left half of the time.
        share = Deadline(seconds / 2)
        rows = compress(table, default, protected=counted, time_limit=seconds / 2)
        if not share.seconds_left:
            self._context.diagnostics.cut_short("compression")
        return self._reachable(one, rows)

    @cached_property
    def plain(self) -> RankedAcl:
        """The entries as written, less those that no traffic can match."""
        return rank_tables(self._policy, self._plain, self._previous)

    @cached_property
    def shortest(self) -> RankedAcl:
        """The compressed entries, or the plain ones if compression is off or gains nothing."""
        if self._context.options.compress:
            tables = {one: self._compressed(one, table) for one, table in self._plain.items()}
            if sum(map(len, tables.values())) < self.reachable_entries:
                return rank_tables(self._policy, tables, self._previous)
        return self.plain

    def __iter__(self) -> Iterator[RankedAcl]:
        yield self.shortest
        if self.plain is not self.shortest:
            yield self.plain

    def like(self, previous: Plan) -> RankedAcl:
        """The form that the earlier plan placed."""
        was_plain = previous.summary.compressed_entries == previous.summary.reachable_entries
        return self.plain if was_plain and self.plain.is_similar else self.shortest
