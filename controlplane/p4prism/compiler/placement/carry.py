"""The carry strategy: any entry on any switch, so long as each of its paths meets it."""

from statistics import fmean

from p4prism.algorithms.carry import Group, Share, place
from p4prism.algorithms.carry.placement import estimate
from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.acl.scope import Classes
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.path_choice import candidate_routes
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.routing import Routes


def place_by_carry(context: CompileContext, acl: RankedAcl) -> AclPlacement | None:
    """None if no placement within the capacities was found."""
    classes = context.classes(acl.entries)
    routes = (
        context.router.with_backups(best_routes(context, classes)) if classes else context.routes
    )
    return carry_on(context, acl, classes, routes)


def carry_on(
    context: CompileContext, acl: RankedAcl, classes: Classes, routes: Routes
) -> AclPlacement | None:
    holders: list[tuple[int, ...]] = [()] * len(acl.entries)
    if classes:
        groups, entries_of = context.groups(routes, classes)
        placement = place(
            groups,
            context.uneven_capacities,
            even_use=context.evens_use,
            time_limit=context.end.seconds_left,
        )
        context.is_late("placement")
        if placement is None:
            return None
        for group, positions, shares in zip(groups, entries_of, placement, strict=True):
            # Higher entries go nearer the source, so that more denies can drop at once.
            in_order = sorted(shares, key=lambda share: _depth(group, share))
            covers = (share.switches for share in in_order for _ in range(share.entries))
            for at, cover in zip(positions, covers, strict=bool(positions)):
                holders[at] = cover
    return AclPlacement("carry", "hitting sets", routes, acl, holders, context.reserved.loads)


def best_routes(context: CompileContext, classes: Classes) -> Routes:
    def largest(routes: Routes) -> float:
        return estimate(
            context.groups(routes, classes)[0], context.uneven_capacities, context.evens_use
        )

    candidates = list(candidate_routes(context, classes))
    if context.is_late("paths"):
        return candidates[-1]
    return candidates[0] if len(candidates) == 1 else min(candidates, key=largest)


def _depth(group: Group, share: Share) -> float:
    return fmean(
        next(hop for hop, switch in enumerate(path) if switch in share.switches)
        for path in group.paths[:16]
    )
