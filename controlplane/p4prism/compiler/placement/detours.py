"""Trades routing for ACL space: lengthens just the paths that keep a policy from fitting."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from p4prism.algorithms.carry.bound import least_overflow
from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.acl.scope import Scope
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.carry import carry_on
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.routing import Pair, Routes
from p4prism.model.topology import Path

MAX_ROUNDS = 60
MAX_RETRACTIONS = 40


def place_with_detours(
    context: CompileContext, acl: RankedAcl, start: Routes
) -> AclPlacement | None:
    """Each round, every bottleneck path takes in one more switch, the one with most room."""
    classes = context.classes(acl.entries)
    routes = Routes(start.paths, context.plain_routes.free)
    detoured: dict[Pair, Path] = {}
    for _ in range(MAX_ROUNDS):
        spread = carry_on(
            context, acl, classes, context.router.with_backups(routes.rerouted(detoured))
        )
        if spread is not None and not spread.overflow(context.capacities):
            return _with_fewest_detours(context, acl, classes, routes, detoured, spread)
        if not (longer := _lengthened(context, classes, routes.rerouted(detoured))):
            return None
        detoured |= longer
    return None


def _lengthened(
    context: CompileContext, classes: Mapping[Scope, Sequence[int]], routes: Routes
) -> dict[Pair, Path]:
    topology, (groups, _) = context.topology, context.groups(routes, classes)
    # One entry less of room, so that paths which fail only by rounding show up too.
    bound = least_overflow(groups, context.capacities)
    if bound.value <= 0:
        bound = least_overflow(
            groups, {s: max(0, limit - 1) for s, limit in context.capacities.items()}
        )
    tight = {frozenset(path) for path in bound.bottlenecks}
    crowded = frozenset[int]().union(*tight)
    total = sum(group.size for group in groups)
    room = {s: float(context.capacities.get(s, total)) for s in range(len(topology.switches))}
    for switch in crowded:
        room[switch] /= 4
    longer = {}
    for pair in routes.free:
        (path,) = routes.paths[pair]
        switches = set(topology.switches_on(pair[0], path))
        if switches in tight:

            def gain(detour: Path) -> float:
                added = set(topology.switches_on(pair[0], detour)) - switches  # noqa: B023
                return sum(room[s] for s in added) / max(len(detour) - len(path), 0.5)  # noqa: B023

            best = max(_detours(context, pair, path), key=gain, default=None)
            if best is not None and gain(best) > 0:
                longer[pair] = best
                for switch in set(topology.switches_on(pair[0], best)) - switches:
                    room[switch] *= 0.8
    return longer


def _detours(context: CompileContext, pair: Pair, path: Path) -> Iterator[Path]:
    """The path with one stretch of it replaced by the way round through some switch."""
    switches, tree = context.topology.switches_on(pair[0], path), context.router.tree
    limit = context.longest_route(pair)
    for leave, start in enumerate(switches):
        for rejoin in {leave, min(leave + 1, len(path)), min(leave + 2, len(path)), len(path)}:
            for waypoint, out in tree(start).items():
                if len(out) + len(path) - (rejoin - leave) <= limit:
                    detour = path[:leave] + out + tree(waypoint)[switches[rejoin]] + path[rejoin:]
                    if len(detour) <= limit and len(
                        set(context.topology.switches_on(pair[0], detour))
                    ) > len(set(switches)):
                        yield detour


def _with_fewest_detours(
    context: CompileContext,
    acl: RankedAcl,
    classes: Mapping[Scope, Sequence[int]],
    routes: Routes,
    detoured: dict[Pair, Path],
    spread: AclPlacement,
) -> AclPlacement:
    for pair in list(detoured)[:MAX_RETRACTIONS]:
        fewer = {other: path for other, path in detoured.items() if other != pair}
        trial = carry_on(context, acl, classes, context.router.with_backups(routes.rerouted(fewer)))
        if trial is not None and not trial.overflow(context.capacities):
            detoured, spread = fewer, trial
    share = f"{len(detoured)} of {len(routes.paths)} paths"
    return replace(spread, method=f"{spread.method}, with detours on {share}")
