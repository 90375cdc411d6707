"""Services, the ACL and steering share each switch's room. This decides who goes first."""

from collections import defaultdict
from dataclasses import replace

from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.context import Job
from p4prism.compiler.placement.carry import best_routes
from p4prism.compiler.placement.result import Spread
from p4prism.compiler.placement.select import (
    Forms,
    explain_misfit,
    fitting_spread,
    kept_spread,
    smallest_spread,
)
from p4prism.compiler.reserved import Fixtures
from p4prism.compiler.services.place import ServicePlacer, refuse_overflow
from p4prism.compiler.services.routes import paths_by_named_switches
from p4prism.compiler.steering.context import DemandJob
from p4prism.compiler.steering.solve import Steered, best_of, steer
from p4prism.model.errors import DoesNotFitError
from p4prism.model.plan import AclEntry, Plan
from p4prism.model.policy import Policy
from p4prism.model.ranks import is_exit_rank


def place_routed(
    job: Job, policy: Policy, forms: Forms, previous: Plan | None
) -> tuple[Job, RankedAcl, Spread]:
    """Services have fewer places to go, so they choose first; if the ACL then misfits, it does."""
    if not policy.services:
        return job, *_spread(job, forms, previous)
    named = paths_by_named_switches(job, policy.services)
    job = job.but(paths={**job.paths, **named}, fixtures=Fixtures(frozenset(named)))
    if previous is None and job.options.strategy in ("auto", "carry") and forms.shortest.entries:
        routes = best_routes(job, job.classes(forms.shortest.entries))
        job = job.but(paths={pair: routes.paths[pair][0] for pair in job.open_routes.free})
    placer = ServicePlacer(job, policy.services)
    job.notices += placer.notices
    served = job.but(fixtures=placer.place({}, previous))
    refuse_overflow(job, served.fixtures.loads)
    try:
        return served, *_spread(served, forms, previous)
    except DoesNotFitError as misfit:
        acl, spread = smallest_spread(job.but(fixtures=Fixtures(placer.frozen)), list(forms))
        if spread is not None and not spread.overflow(job.capacities):
            served = job.but(fixtures=placer.place(spread.loads, None))
            spread = replace(spread, reserved=served.fixtures.loads)
            if not spread.overflow(job.capacities):
                return served, acl, spread
        raise misfit from None


def _spread(job: Job, forms: Forms, previous: Plan | None) -> tuple[RankedAcl, Spread]:
    if previous is not None and (kept := kept_spread(job, forms.like(previous), previous)):
        return forms.like(previous), kept
    return fitting_spread(job, list(forms))


def place_steered(
    job: DemandJob, policy: Policy, forms: Forms, previous: Plan | None
) -> tuple[RankedAcl, Steered]:
    """Where the ACL lies decides which routes it covers and what room is left; try three ways."""
    exit_entries = _at_egresses(job, forms.shortest)
    fixtures = Fixtures(exit_entries=exit_entries)
    if policy.services:
        placer = ServicePlacer(job, policy.services)
        job.notices += placer.notices
        fixtures = replace(placer.place(fixtures.loads, previous), exit_entries=exit_entries)
    refuse_overflow(job, fixtures.loads)
    job = job.but(fixtures=fixtures)
    acls = [_first_lanes(acl, forms.shortest) for acl in forms]
    if previous is not None and previous.steering is not None:
        acl = _first_lanes(forms.like(previous), forms.shortest)
        for attempt in (job, job.but(direct=False)):
            if spread := kept_spread(attempt, acl, previous):
                return acl, steer(attempt, spread, previous)
    jobs = [job]
    if acls[0].entries or acls[0].denies_by_default:
        jobs.append(job.but(direct=False))
        if job.options.strategy == "auto":
            jobs.append(job.but(options=replace(job.options, strategy="ingress")))
    spreads = [(attempt, *smallest_spread(attempt, acls)) for attempt in jobs]
    found = [
        (acl, steer(attempt, spread, previous))
        for attempt, acl, spread in spreads
        if spread is not None and not spread.overflow(job.capacities)
    ]
    if not found:
        loosest, _, spread = spreads[min(1, len(jobs) - 1)]
        raise explain_misfit(loosest, acls, spread)
    best = best_of([steered for _, steered in found])
    return next(acl for acl, steered in found if steered.job is best.job), best


def _at_egresses(job: Job, acl: RankedAcl) -> dict[int, tuple[AclEntry, ...]]:
    """A packet's exit is known only once it is deflected, which may be on its last switch."""
    held, hosts = defaultdict[int, list[AclEntry]](list), job.topology.hosts
    lasts = {one.ranks: {hosts[host].switch for host in one.hosts} for one in job.filters}
    for entry in (entry for entry in acl.entries if is_exit_rank(entry.rank)):
        for switch in lasts[job.filters.of_rank(entry.rank).ranks]:
            held[switch].append(entry)
    return {switch: tuple(entries) for switch, entries in held.items()}


def _first_lanes(acl: RankedAcl, at_exit: RankedAcl) -> RankedAcl:
    counters = {rank: rules for rank, rules in acl.counters.items() if not is_exit_rank(rank)}
    counters |= {rank: rules for rank, rules in at_exit.counters.items() if is_exit_rank(rank)}
    return replace(
        acl, entries=[e for e in acl.entries if not is_exit_rank(e.rank)], counters=counters
    )
