"""Services, the ACL and steering share each switch's room. This decides who goes first."""

from collections import defaultdict
from dataclasses import replace

from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.carry import best_routes
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.placement.select import (
    AclVariants,
    explain_misfit,
    fitting_spread,
    kept_spread,
    smallest_spread,
)
from p4prism.compiler.reserved import ReservedEntries
from p4prism.compiler.services.place import ServicePlacer, refuse_overflow
from p4prism.compiler.services.routes import paths_by_named_switches
from p4prism.compiler.steering.context import DemandContext
from p4prism.compiler.steering.solve import Steered, best_of, steer
from p4prism.model.errors import DoesNotFitError
from p4prism.model.plan import AclEntry, Plan
from p4prism.model.policy import Policy
from p4prism.model.ranks import is_egress_rank


def place_routed(
    context: CompileContext, policy: Policy, variants: AclVariants, previous: Plan | None
) -> tuple[CompileContext, RankedAcl, AclPlacement]:
    """Services have fewer places to go, so they choose first; if the ACL then misfits, it does."""
    if not policy.services:
        return context, *_spread(context, variants, previous)
    named = paths_by_named_switches(context, policy.services)
    context = context.but(
        paths={**context.paths, **named}, reserved=ReservedEntries(frozenset(named))
    )
    if (
        previous is None
        and context.options.strategy in ("auto", "carry")
        and variants.shortest.entries
    ):
        routes = best_routes(context, context.classes(variants.shortest.entries))
        context = context.but(
            paths={pair: routes.paths[pair][0] for pair in context.open_routes.free}
        )
    placer = ServicePlacer(context, policy.services)
    context.notices += placer.notices
    served = context.but(reserved=placer.place({}, previous))
    refuse_overflow(context, served.reserved.loads)
    try:
        return served, *_spread(served, variants, previous)
    except DoesNotFitError as misfit:
        acl, spread = smallest_spread(
            context.but(reserved=ReservedEntries(placer.frozen)), list(variants)
        )
        if spread is not None and not spread.overflow(context.capacities):
            served = context.but(reserved=placer.place(spread.loads, None))
            spread = replace(spread, reserved=served.reserved.loads)
            if not spread.overflow(context.capacities):
                return served, acl, spread
        raise misfit from None


def _spread(
    context: CompileContext, variants: AclVariants, previous: Plan | None
) -> tuple[RankedAcl, AclPlacement]:
    if previous is not None and (kept := kept_spread(context, variants.like(previous), previous)):
        return variants.like(previous), kept
    return fitting_spread(context, list(variants))


def place_steered(
    context: DemandContext, policy: Policy, variants: AclVariants, previous: Plan | None
) -> tuple[RankedAcl, Steered]:
    """Where the ACL lies decides which routes it covers and what room is left; try three ways."""
    egress_entries = _at_egresses(context, variants.shortest)
    reserved = ReservedEntries(egress_entries=egress_entries)
    if policy.services:
        placer = ServicePlacer(context, policy.services)
        context.notices += placer.notices
        reserved = replace(placer.place(reserved.loads, previous), egress_entries=egress_entries)
    refuse_overflow(context, reserved.loads)
    context = context.but(reserved=reserved)
    acls = [_first_lanes(acl, variants.shortest) for acl in variants]
    if previous is not None and previous.steering is not None:
        acl = _first_lanes(variants.like(previous), variants.shortest)
        for attempt in (context, context.but(direct=False)):
            if spread := kept_spread(attempt, acl, previous):
                return acl, steer(attempt, spread, previous)
    jobs = [context]
    if acls[0].entries or acls[0].denies_by_default:
        jobs.append(context.but(direct=False))
        if context.options.strategy == "auto":
            jobs.append(context.but(options=replace(context.options, strategy="ingress")))
    spreads = [(attempt, *smallest_spread(attempt, acls)) for attempt in jobs]
    found = [
        (acl, steer(attempt, spread, previous))
        for attempt, acl, spread in spreads
        if spread is not None and not spread.overflow(context.capacities)
    ]
    if not found:
        loosest, _, spread = spreads[min(1, len(jobs) - 1)]
        raise explain_misfit(loosest, acls, spread)
    best = best_of([steered for _, steered in found])
    return next(acl for acl, steered in found if steered.context is best.context), best


def _at_egresses(context: CompileContext, acl: RankedAcl) -> dict[int, tuple[AclEntry, ...]]:
    """A packet's exit is known only once it is deflected, which may be on its last switch."""
    held, hosts = defaultdict[int, list[AclEntry]](list), context.topology.hosts
    lasts = {one.ranks: {hosts[host].switch for host in one.hosts} for one in context.filters}
    for entry in (entry for entry in acl.entries if is_egress_rank(entry.rank)):
        for switch in lasts[context.filters.of_rank(entry.rank).ranks]:
            held[switch].append(entry)
    return {switch: tuple(entries) for switch, entries in held.items()}


def _first_lanes(acl: RankedAcl, at_egress: RankedAcl) -> RankedAcl:
    counters = {rank: rules for rank, rules in acl.counters.items() if not is_egress_rank(rank)}
    counters |= {rank: rules for rank, rules in at_egress.counters.items() if is_egress_rank(rank)}
    return replace(
        acl, entries=[e for e in acl.entries if not is_egress_rank(e.rank)], counters=counters
    )
