"""The carry strategy: any entry on any switch, so long as each of its paths meets it."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from p4prism.algorithms.carry import Group, Share, place
from p4prism.algorithms.carry.placement import Master
from p4prism.compiler.job import Job
from p4prism.compiler.path_choice import candidate_routes
from p4prism.compiler.reach import Reach
from p4prism.compiler.routes import Routes
from p4prism.compiler.spread import DENY_BY_DEFAULT, PERMIT_BY_DEFAULT, RankedAcl, Spread

_TRIAL_ROUNDS = 8


def spread_by_carry(job: Job, acl: RankedAcl) -> Spread | None:
    """None if no placement within the capacities was found."""
    classes = job.reaches.classes(entry.match for entry in acl.entries)
    routes = job.router.with_backups(_best_routes(job, classes)) if classes else job.routes
    return carry_on(job, acl, classes, routes)


def carry_on(
    job: Job, acl: RankedAcl, classes: Mapping[Reach, Sequence[int]], routes: Routes
) -> Spread | None:
    initial_rank = PERMIT_BY_DEFAULT if acl.default_permit else DENY_BY_DEFAULT
    holders: list[tuple[int, ...]] = [()] * len(acl.entries)
    if classes:
        groups, entries_of = job.index(routes).groups(classes)
        placement = place(groups, job.uneven_capacities, even_use=job.evens_use)
        if placement is None:
            return None
        for group, positions, shares in zip(groups, entries_of, placement, strict=True):
            # Higher entries go nearer the source, so that more denies can drop at once.
            in_order = sorted(shares, key=lambda share: _depth(group, share))
            covers = (share.switches for share in in_order for _ in range(share.entries))
            for at, cover in zip(positions, covers, strict=True):
                holders[at] = cover
    return Spread("carry", "hitting sets", routes, initial_rank, acl.counters, acl.entries, holders)


def _best_routes(job: Job, classes: Mapping[Reach, Sequence[int]]) -> Routes:
    def estimate(routes: Routes) -> float:
        master = Master.of(
            job.index(routes).groups(classes)[0], job.uneven_capacities, job.evens_use
        )
        return master.relax(_TRIAL_ROUNDS, thorough=False) if master else float("inf")

    candidates = list(candidate_routes(job, classes))
    return candidates[0] if len(candidates) == 1 else min(candidates, key=estimate)


def _depth(group: Group, share: Share) -> float:
    return fmean(
        next(hop for hop, switch in enumerate(path) if switch in share.switches)
        for path in group.paths[:16]
    )
