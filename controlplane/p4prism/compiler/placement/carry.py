"""The carry strategy: any entry on any switch, so long as each of its paths meets it."""

from statistics import fmean

from p4prism.algorithms.carry import Group, Share, place
from p4prism.algorithms.carry.placement import estimate
from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.acl.scope import Classes
from p4prism.compiler.context import Job
from p4prism.compiler.placement.path_choice import candidate_routes
from p4prism.compiler.placement.result import Spread
from p4prism.compiler.routing import Routes


def spread_by_carry(job: Job, acl: RankedAcl) -> Spread | None:
    """None if no placement within the capacities was found."""
    classes = job.classes(acl.entries)
    routes = job.router.with_backups(best_routes(job, classes)) if classes else job.routes
    return carry_on(job, acl, classes, routes)


def carry_on(job: Job, acl: RankedAcl, classes: Classes, routes: Routes) -> Spread | None:
    holders: list[tuple[int, ...]] = [()] * len(acl.entries)
    if classes:
        groups, entries_of = job.groups(routes, classes)
        placement = place(
            groups, job.uneven_capacities, even_use=job.evens_use, time_limit=job.end.seconds_left
        )
        job.is_late("placement")
        if placement is None:
            return None
        for group, positions, shares in zip(groups, entries_of, placement, strict=True):
            # Higher entries go nearer the source, so that more denies can drop at once.
            in_order = sorted(shares, key=lambda share: _depth(group, share))
            covers = (share.switches for share in in_order for _ in range(share.entries))
            for at, cover in zip(positions, covers, strict=bool(positions)):
                holders[at] = cover
    return Spread("carry", "hitting sets", routes, acl, holders, job.fixtures.loads)


def best_routes(job: Job, classes: Classes) -> Routes:
    def largest(routes: Routes) -> float:
        return estimate(job.groups(routes, classes)[0], job.uneven_capacities, job.evens_use)

    candidates = list(candidate_routes(job, classes))
    if job.is_late("paths"):
        return candidates[-1]
    return candidates[0] if len(candidates) == 1 else min(candidates, key=largest)


def _depth(group: Group, share: Share) -> float:
    return fmean(
        next(hop for hop, switch in enumerate(path) if switch in share.switches)
        for path in group.paths[:16]
    )
