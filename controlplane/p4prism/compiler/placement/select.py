"""Chooses the best spread of an ACL among strategies, and says so if none fits."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from p4prism.algorithms.carry import lower_bound
from p4prism.algorithms.compress import compress
from p4prism.algorithms.solver import Deadline, ceiling, in_background
from p4prism.compiler.acl.ranks import RankedAcl, rank_tables
from p4prism.compiler.acl.scope import Carried
from p4prism.compiler.context import CompileContext
from p4prism.compiler.incremental import kept_carry
from p4prism.compiler.placement.carry import place_by_carry
from p4prism.compiler.placement.detours import place_with_detours
from p4prism.compiler.placement.infeasible import misfit
from p4prism.compiler.placement.ingress import place_at_ingress
from p4prism.compiler.placement.palette import place_by_palette
from p4prism.compiler.placement.result import AclPlacement
from p4prism.model.plan import Plan
from p4prism.model.policy import Outcome, Policy
from p4prism.model.ranks import MergedAcl
from p4prism.ternary.match import Row, Table

# `auto` gives Palette its full search only if a first try comes this close to the best so far.
_PALETTE_IS_CLOSE = 3


class AclVariants:
    """The entries that can match traffic: compressed first, if that is any shorter."""

    def __init__(self, context: CompileContext, policy: Policy, previous: Plan | None) -> None:
        self._job, self._policy, self._previous = context, policy, previous
        self._plain = {
            one: self._reachable(one, policy.table(one.acls)[0]) for one in context.filters
        }
        self.reachable_entries = sum(map(len, self._plain.values()))

    def _reachable(self, one: MergedAcl, table: Table) -> list[Row]:
        return [row for row in table if self._job.scopes.of(row.match, one.family, one)]

    def _compressed(self, one: MergedAcl, table: Table) -> list[Row]:
        counted = {
            row.action for row in table if isinstance(row.action, Outcome) and row.action.counters
        }
        default, seconds = self._policy.table(one.acls)[1], self._job.end.seconds_left
        # Placing gains far more than compressing does, so it is left half of the time.
        share = Deadline(seconds / 2)
        rows = compress(table, default, protected=counted, time_limit=seconds / 2)
        if not share.seconds_left:
            self._job.stopped_by_time_limit.append("compression")
        return self._reachable(one, rows)

    @cached_property
    def plain(self) -> RankedAcl:
        return rank_tables(self._policy, self._plain, self._previous)

    @cached_property
    def shortest(self) -> RankedAcl:
        if self._job.options.compress:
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


def kept_spread(context: CompileContext, acl: RankedAcl, previous: Plan) -> AclPlacement | None:
    """The earlier plan's strategy and places; None if too much has changed, or they do not fit."""
    strategy = previous.summary.strategy
    if not acl.is_similar or context.options.strategy not in ("auto", strategy):
        return None
    if strategy == "carry":
        spread: AclPlacement | None = kept_carry(context, acl, previous)
    else:
        spread = (place_by_palette if strategy == "palette" else place_at_ingress)(context, acl)
    return spread if spread is not None and not spread.overflow(context.capacities) else None


def fitting_spread(
    context: CompileContext, acls: Sequence[RankedAcl]
) -> tuple[RankedAcl, AclPlacement]:
    """Raises DoesNotFitError."""
    acl, spread = smallest_spread(context, acls)
    if spread is not None and not spread.overflow(context.capacities):
        return acl, spread
    if context.may_detour and (
        found := place_with_detours(context, acls[0], (spread or context).routes)
    ):
        return acls[0], found
    raise explain_misfit(context, acls, spread)


def explain_misfit(
    context: CompileContext, acls: Sequence[RankedAcl], spread: AclPlacement | None
) -> Exception:
    if context.uneven_capacities:
        _, spread = smallest_spread(
            context.but(topology=context.topology.with_capacity(None)), acls
        )
    assert spread is not None
    return misfit(context, acls[0], spread)


def smallest_spread(
    context: CompileContext, acls: Sequence[RankedAcl]
) -> tuple[RankedAcl, AclPlacement | None]:
    """Placement is a heuristic, so a slightly shorter ACL can come out worse. The uncompressed one
    is placed too, unless it cannot win."""
    acl, best = acls[0], _spread(context, acls[0])
    for other in acls[1:]:
        if best is not None and context.is_late("placement"):
            break
        if best is None or context.uneven_capacities or best.largest > _floor(context, other):
            rival = _spread(context, other)
            if context.best([best, rival]) is not best:
                acl, best = other, rival
    return acl, best


def _floor(context: CompileContext, acl: RankedAcl) -> float:
    """Whatever the paths, a pair's entries must fit on one of its own."""
    if context.router.graph.costs and max(context.router.graph.costs) != min(
        context.router.graph.costs
    ):
        return 0  # equally cheap paths may differ in length
    carried, paths = Carried(context.classes(acl.entries)), context.plain_routes.every_path()
    return max((carried.between(pair).bit_count() / (len(p) + 1) for pair, p in paths), default=0)


def _spread(context: CompileContext, acl: RankedAcl) -> AclPlacement | None:
    strategy = context.options.strategy
    if strategy == "ingress" or not context.plain_routes.paths:
        return place_at_ingress(context, acl)
    if strategy == "palette":
        return place_by_palette(context, acl)
    carry = place_by_carry(context, acl)
    if strategy == "carry" or not acl.entries:
        return carry
    best = context.best([place_at_ingress(context, acl), carry])
    if context.is_late("placement"):
        return best
    palette = place_by_palette(context, acl, quickly=True)
    if best and palette and palette.largest <= _PALETTE_IS_CLOSE * best.largest:
        palette = place_by_palette(context, acl)
    return context.best([best, palette])


def table_bound(context: CompileContext, acl: RankedAcl, spread: AclPlacement) -> Callable[[], int]:
    """Starts the work, and gives the function that waits for it."""
    if not (classes := context.classes(acl.entries)):
        return lambda: max(spread.reserved.values(), default=0)
    groups, _ = context.groups(spread.routes, classes)

    def bound() -> int:
        value = lower_bound(
            groups, context.uneven_capacities, time_limit=context.end.seconds_left
        ).value
        context.is_late("the bound")
        # Cutting can discard the hidden part of an entry, and so beat a bound on whole entries.
        return ceiling(min(value, spread.largest))

    return in_background(bound)
