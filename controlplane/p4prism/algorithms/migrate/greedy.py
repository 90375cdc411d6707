"""The paper's Algorithm 2, which is our baseline."""

import math

from p4prism.algorithms.migrate.problem import Choice, MigrationProblem
from p4prism.algorithms.migrate.search import Found
from p4prism.algorithms.migrate.state import Site, State
from p4prism.algorithms.solver import Deadline

# The paper divides by the deviation. At zero, the smaller total should still win.
_LEAST_DEVIATION = 1e-9


def greedy_migration(problem: MigrationProblem, *, time_limit: float = math.inf) -> Found:
    """From where the policies are today, move the costliest slice that gains by a step.

    A step is to the next or the previous spot. The gain is in the paper's profit, T / (C * D) - O,
    for total C, deviation D and overflow O, where T is 1 only if nothing overflows.
    """
    state, deadline = State(problem), Deadline(time_limit)
    for policy, movable in enumerate(problem.policies):
        state.put(policy, movable.today)
    slices = [
        sites
        for layouts, movable in zip(state.layouts, problem.policies, strict=True)
        for sites in layouts[movable.today.layout]
    ]
    places = [at for movable in problem.policies for at in movable.today.spots]
    while deadline.seconds_left and _move_conflict_maker(state, slices, places):
        pass
    left = iter(places)
    choices = [
        Choice(today.layout, tuple(next(left) for _ in today.spots))
        for _, today in problem.policies
    ]
    return Found(choices, timed_out=not deadline.seconds_left)


def _move_conflict_maker(state: State, slices: list[list[Site]], places: list[int]) -> bool:
    limits, loads = state.problem.capacities, state.loads
    sums = sum(loads), sum(load * load for load in loads)
    overflow = sum(max(0, loads[switch] - limit) for switch, limit in limits.items())

    def profit(changes: dict[int, int]) -> float:
        (total, squares), over = sums, overflow
        for switch, change in changes.items():
            old, new, limit = loads[switch], loads[switch] + change, limits.get(switch, math.inf)
            total, squares = total + change, squares + new * new - old * old
            over += int(max(0, new - limit) - max(0, old - limit))
        deviation = math.sqrt(squares * len(loads) - total * total) / len(loads)
        return -over if over else 1 / (max(total, 1) * max(deviation, _LEAST_DEVIATION))

    movable = (number for number, sites in enumerate(slices) if len(sites) > 1)
    costs = {number: state.entries(slices[number][places[number]]) for number in movable}
    now = profit({})
    for number in sorted(costs, key=lambda number: -costs[number]):
        sites, here = slices[number], places[number]
        steps = [
            (
                profit(
                    {sites[here].switch: -costs[number], sites[at].switch: state.entries(sites[at])}
                ),
                at,
            )
            for at in (here - 1, here + 1)
            if 0 <= at < len(sites) and sites[at].switch != sites[here].switch
        ]
        if steps and max(steps)[0] > now:
            places[number] = max(steps)[1]
            state.toggle(sites[here])
            state.toggle(sites[places[number]])
            return True
    return False
