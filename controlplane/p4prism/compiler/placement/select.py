"""Chooses the best placement of an ACL among strategies, and says so if none fits."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from p4prism.algorithms.carry import lower_bound
from p4prism.algorithms.solver import ceiling, in_background
from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.carry import place_by_carry, place_with_detours
from p4prism.compiler.placement.infeasible import infeasibility
from p4prism.compiler.placement.ingress import place_at_ingress
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.placement.strategies import AUTO, strategies_for, strategy_named
from p4prism.model.plan import Plan

# `auto` gives a slow strategy its full search if a first try is within this factor of the best.
_FIRST_TRY_IS_CLOSE = 3


def kept_placement(context: CompileContext, acl: RankedAcl, previous: Plan) -> AclPlacement | None:
    """The earlier plan's strategy and places; None if too much has changed, or they do not fit."""
    name = previous.summary.strategy
    if not acl.is_similar or context.options.strategy not in (AUTO, name):
        return None
    strategy = strategy_named(name)
    if strategy.keep is None:
        placement = strategy.place(context, acl)
    else:
        placement = strategy.keep(context, acl, previous)
    if placement is None or placement.overflow(context.capacities):
        return None
    return placement


def fitting_placement(
    context: CompileContext, acls: Sequence[RankedAcl]
) -> tuple[RankedAcl, AclPlacement]:
    """Raises DoesNotFitError."""
    acl, placement = smallest_placement(context, acls)
    if placement is not None and not placement.overflow(context.capacities):
        return acl, placement
    if context.may_detour and (
        found := place_with_detours(context, acls[0], (placement or context).routes)
    ):
        return acls[0], found
    raise explain_infeasibility(context, acls, placement)


def explain_infeasibility(
    context: CompileContext, acls: Sequence[RankedAcl], placement: AclPlacement | None
) -> Exception:
    if context.uneven_capacities:
        _, placement = smallest_placement(
            replace(context, topology=context.topology.with_capacity(None)), acls
        )
    assert placement is not None
    return infeasibility(context, acls[0], placement)


def smallest_placement(
    context: CompileContext, acls: Sequence[RankedAcl]
) -> tuple[RankedAcl, AclPlacement | None]:
    """Placement is a heuristic, so a slightly shorter ACL can come out worse. The uncompressed one
    is placed too, unless it cannot win."""
    acl, best = acls[0], _place_acl(context, acls[0])
    for other in acls[1:]:
        if best is not None and context.diagnostics.is_late:
            context.diagnostics.cut_short("placement")
            break
        if best is None or context.uneven_capacities or best.largest > _floor(context, other):
            rival = _place_acl(context, other)
            if context.best([best, rival]) is not best:
                acl, best = other, rival
    return acl, best


def _floor(context: CompileContext, acl: RankedAcl) -> float:
    """Whatever the paths, a pair's entries must fit on one of its own."""
    if context.router.graph.costs and max(context.router.graph.costs) != min(
        context.router.graph.costs
    ):
        return 0  # equally cheap paths may differ in length
    matchable, paths = (
        context.matchable(context.by_scope(acl.entries)),
        context.plain_routes.every_path(),
    )
    return max((matchable.between(pair).bit_count() / (len(p) + 1) for pair, p in paths), default=0)


def _place_acl(context: CompileContext, acl: RankedAcl) -> AclPlacement | None:
    """The best placement by the strategies that the options allow."""
    if not context.plain_routes.paths:
        return place_at_ingress(context, acl)
    if context.options.strategy != AUTO:
        return strategy_named(context.options.strategy).place(context, acl)
    if not acl.entries:
        return place_by_carry(context, acl)  # which needs no entry for a default deny either
    best = None
    for strategy in strategies_for(AUTO):
        if strategy.first_try is None:
            found = strategy.place(context, acl)
        elif context.diagnostics.is_late:
            context.diagnostics.cut_short("placement")
            continue
        else:
            found = strategy.first_try(context, acl)
            if best and found and found.largest <= _FIRST_TRY_IS_CLOSE * best.largest:
                found = strategy.place(context, acl)
        best = context.best([best, found])
    return best


def table_bound(
    context: CompileContext, acl: RankedAcl, placement: AclPlacement
) -> Callable[[], int]:
    """Starts the work, and gives the function that waits for it."""
    if not (by_scope := context.by_scope(acl.entries)):
        return lambda: max(placement.reserved.values(), default=0)
    groups, _ = context.groups(placement.routes, by_scope)

    def bound() -> int:
        value = lower_bound(
            groups, context.uneven_capacities, time_limit=context.diagnostics.deadline.seconds_left
        ).value
        if context.diagnostics.is_late:
            context.diagnostics.cut_short("the bound")
        # Cutting can discard the hidden part of an entry, and so beat a bound on whole entries.
        return ceiling(min(value, placement.largest))

    return in_background(bound)
