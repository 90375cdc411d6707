"""A lower bound on the largest table: the linear relaxation of the placement."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from p4prism.algorithms.carry.problem import Capacities, Group
from p4prism.algorithms.solver import TOLERANCE, Deadline, Program

_MOST_PATHS = 30_000


class Bound(NamedTuple):
    value: float  # infinite if no placement exists
    bottlenecks: tuple[tuple[int, ...], ...]  # the paths that force it, the worst first


def lower_bound(
    groups: Sequence[Group], capacities: Capacities | None = None, *, time_limit: float = math.inf
) -> Bound:
    """No placement of these groups within `capacities` has a smaller largest table.

    With x[g, v] the share of group g on switch v: minimise T, where x sums to at least 1 along
    each path of each group, and the load of each switch is at most T and at most its capacity.
    At the time limit, a weaker bound stands in. In a very large problem, only some of each
    group's paths count, which also can only lower it.
    """
    if sum(len(group.paths) for group in groups) > _MOST_PATHS:
        groups = [g._replace(paths=_sample(g.paths)) for g in groups]
    found = (
        _relaxation(groups, capacities or {}, False, Deadline(time_limit)) if time_limit else None
    )
    return found or _even_share(groups)


def _sample(paths: tuple[tuple[int, ...], ...]) -> tuple[tuple[int, ...], ...]:
    count = 4 * math.isqrt(len(paths))
    return tuple(Random(0).sample(paths, count)) if len(paths) > count else paths


def _even_share(groups: Sequence[Group]) -> Bound:
    needed = [group for group in groups if group.paths]
    switches = {switch for group in needed for path in group.paths for switch in path}
    alone = (size / min(len(set(path)) for path in paths) for size, paths in needed)
    return Bound(max([sum(group.size for group in needed) / (len(switches) or 1), *alone]), ())


def least_overflow(groups: Sequence[Group], capacities: Capacities) -> Bound:
    """Any placement exceeds some capacity by this much. Above zero, that proves a misfit."""
    return _relaxation(groups, capacities, True, Deadline()) or Bound(0.0, ())


def _relaxation(
    groups: Sequence[Group], capacities: Capacities, minimise_overflow: bool, deadline: Deadline
) -> Bound | None:
    program = Program()
    (objective,) = program.variables(1, cost=1)
    held: dict[int, list[int]] = defaultdict(list)
    path_rows = []
    for group in groups:
        switches = sorted({switch for path in group.paths for switch in path})
        entries = dict(zip(switches, program.variables(len(switches)), strict=True))
        for switch, variable in entries.items():
            held[switch].append(variable)
        for path in group.paths:
            row = program.constrain([entries[switch] for switch in set(path)], low=group.size)
            path_rows.append((row, path, group.size))
    for switch, variables in held.items():
        excess = [*variables, objective], [*[1.0] * len(variables), -1.0]
        if not minimise_overflow:
            program.constrain(*excess, high=0)
            if switch in capacities:
                program.constrain(variables, high=capacities[switch])
        elif switch in capacities:
            program.constrain(*excess, high=capacities[switch])
    solution = program.solve(deadline, solver="ipm" if program.row_count > 5000 else "simplex")
    if solution.bound == math.inf:
        return Bound(math.inf, ())
    if not solution.finished:
        return None
    blame: Counter[tuple[int, ...]] = Counter()
    for row, path, size in path_rows:
        if solution.duals[row] > TOLERANCE:
            blame[path] += solution.duals[row] * size
    return Bound(solution.bound, tuple(path for path, _ in blame.most_common()))
