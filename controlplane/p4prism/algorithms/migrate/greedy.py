"""The paper's Algorithm 2, which is our baseline."""

import math
from collections.abc import Callable, Mapping
from itertools import islice

from p4prism.algorithms.migrate.problem import Choice, MigrationProblem
from p4prism.algorithms.migrate.search import Found
from p4prism.algorithms.migrate.state import PlacementState, Site
from p4prism.algorithms.solver import Deadline

# The paper divides by the deviation. At zero, the smaller total should still win.
_LEAST_DEVIATION = 1e-9


def greedy_migration(
    problem: MigrationProblem, *, time_limit: float = math.inf, work_limit: float = math.inf
) -> Found:
    """The paper's greedy: from today's places, move the costliest slice that gains by a step.

    A step is to the next or the previous location. The gain is in the paper's profit,
    T / (C * D) - O, for total C, deviation D and overflow O, where T is 1 only if nothing
    overflows. It ends at a local optimum, or at either limit; each move prices every slice.
    """
    deadline = Deadline(time_limit, work_limit)
    state = PlacementState(problem, deadline)
    slices: list[list[Site]] = []
    positions: list[int] = []  # of each slice, among its sites
    for number, policy in enumerate(problem.policies):
        state.put(number, policy.today)
        slices += state.layouts[number][policy.today.layout]
        positions += policy.today.spots
    while not deadline.has_passed and _move_conflict_maker(state, slices, positions):
        pass
    remaining = iter(positions)
    choices = [
        Choice(policy.today.layout, tuple(islice(remaining, len(policy.today.spots))))
        for policy in problem.policies
    ]
    return Found(choices, timed_out=deadline.has_passed)


def _move_conflict_maker(
    state: PlacementState, slices: list[list[Site]], positions: list[int]
) -> bool:
    """Make one move; false if none gains."""
    profit = _profit_function(state)
    profit_now = profit({})
    costs = {
        number: state.entries(sites[positions[number]])
        for number, sites in enumerate(slices)
        if len(sites) > 1
    }
    for number in sorted(costs, key=lambda number: -costs[number]):
        sites = slices[number]
        position = positions[number]
        here = sites[position]
        steps = []
        for target in (position - 1, position + 1):
            if 0 <= target < len(sites) and (there := sites[target]).switch != here.switch:
                changes = {here.switch: -costs[number], there.switch: state.entries(there)}
                steps.append((profit(changes), target))
        best_profit, target = max(steps, default=(profit_now, position))
        if best_profit > profit_now:
            positions[number] = target
            state.toggle(here)
            state.toggle(sites[target])
            return True
    return False


def _profit_function(state: PlacementState) -> Callable[[Mapping[int, int]], float]:
    """The paper's profit, as a function of changes to the present loads of some switches."""
    limits = state.problem.capacities
    loads = state.loads
    total_now = sum(loads)
    squares_now = sum(load * load for load in loads)
    overflow_now = sum(max(0, loads[switch] - limit) for switch, limit in limits.items())

    def profit(changes: Mapping[int, int]) -> float:
        total = total_now + sum(changes.values())
        squares = squares_now
        overflow = overflow_now
        for switch, change in changes.items():
            old = loads[switch]
            new = old + change
            squares += new * new - old * old
            if switch in limits:
                overflow += max(0, new - limits[switch]) - max(0, old - limits[switch])
        if overflow:
            return -overflow
        deviation = math.sqrt(squares * len(loads) - total * total) / len(loads)
        return 1 / (max(total, 1) * max(deviation, _LEAST_DEVIATION))

    return profit
