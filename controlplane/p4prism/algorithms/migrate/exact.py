"""Branch and bound, for small cases."""

import math
from collections.abc import Iterator

from p4prism.algorithms.migrate.problem import Choice, MigrationProblem
from p4prism.algorithms.migrate.search import Found, best_migration
from p4prism.algorithms.migrate.state import State
from p4prism.algorithms.solver import Deadline


def exact_migration(problem: MigrationProblem, *, time_limit: float = math.inf) -> Found:
    """The optimum, in exponential time; or at the time limit, the best found so far.

    No table shrinks when a slice is added, so a partial placement bounds all its completions.
    """
    deadline, state = Deadline(time_limit), State(problem)
    best = best_migration(problem, time_limit=time_limit).choices
    for policy, choice in enumerate(best):
        state.put(policy, choice)
    lowest = state.cost
    for policy in range(len(best)):
        state.take(policy)

    def placements(policy: int) -> Iterator[Choice]:
        """Each is in place while it is yielded."""
        for layout, slices in enumerate(state.layouts[policy]):
            spots: list[int] = []
            at = 0
            while deadline.seconds_left:
                if len(spots) == len(slices) and state.cost < lowest:
                    yield Choice(layout, tuple(spots))
                elif state.cost < lowest and at < len(slices[len(spots)]):
                    state.toggle(slices[len(spots)][at])
                    spots.append(at)
                    at = 0
                    continue
                if not spots:
                    break
                at = spots.pop()
                state.toggle(slices[len(spots)][at])
                at += 1

    chosen: list[Choice] = []
    pending = [placements(0)] if best else []
    while pending and deadline.seconds_left:
        del chosen[len(pending) - 1 :]
        if (following := next(pending[-1], None)) is None:
            pending.pop()
        elif len(pending) < len(best):
            chosen.append(following)
            pending.append(placements(len(pending)))
        else:
            best, lowest = [*chosen, following], state.cost
    finished = not pending and deadline.seconds_left > 0
    return Found(best, optimal=finished, timed_out=not finished)
