"""Greedy colourings: build one colour at a time, as a hitting set of the paths."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations
from operator import or_
from random import Random

from p4prism.algorithms.colour.linear import linear_colouring
from p4prism.algorithms.colour.problem import Colouring, Slots, most_colours, slots_on
from p4prism.algorithms.path_sets import (
    SwitchPath,
    minimal_paths,
    paths_through,
    without_spare_switches,
)

_RESTART_WORK = 200_000  # in switches squared, shared among the restarts


def q_greedy(paths: Sequence[SwitchPath], slots: Slots = 1, *, q: int = 1) -> Colouring:
    """Algorithm 1: add the at most `q` switches that meet the most paths still lacking the colour.

    Ties go to the smaller set, then to the most free slots, then to the lower numbers.
    O(switches^(q+1) * paths).
    """
    if q < 1:
        raise ValueError("q must be at least 1")
    left, through = slots_on(paths, slots), paths_through(paths)
    colouring: Colouring = []
    while True:
        unmet, colour = (1 << len(paths)) - 1, set[int]()
        emptiest = sorted(left, key=lambda switch: -left[switch])
        while unmet:
            useful = {s: through[s] & unmet for s in emptiest if left[s] and through[s] & unmet}
            if not useful:
                return colouring
            choices = (chosen for size in range(1, q + 1) for chosen in combinations(useful, size))
            for switch in max(
                choices, key=lambda c: reduce(or_, map(useful.__getitem__, c)).bit_count()
            ):
                colour.add(switch)
                left[switch] -= 1
                unmet &= ~through[switch]
        colouring.append(frozenset(colour))


def best_colouring(paths: Sequence[SwitchPath], slots: Slots = 1) -> Colouring:
    """The best of 1-greedy, the linear cases, and seeded restarts of a greedy that saves slots.

    It stops as soon as it has as many colours as the poorest path has slots.
    """
    available, minimal = slots_on(paths, slots), minimal_paths(paths)
    limit = most_colours(minimal, available)
    best = q_greedy(paths, available)
    if len(best) < limit and (fewest := min(available.values())):
        best = max(best, (linear_colouring(paths) or []) * fewest, key=len)
    through, random = paths_through(minimal), Random(0)
    for _ in range(min(200, max(2, _RESTART_WORK // (len(through) ** 2 * limit + 1)))):
        if len(best) == limit:
            break
        best = max(best, _thrifty(minimal, through, available, random), key=len)
    return best


def _thrifty(
    paths: Sequence[SwitchPath],
    through: Mapping[int, int],
    slots: Mapping[int, int],
    random: Random,
) -> Colouring:
    """Avoids meeting a path twice with one colour, which wastes a slot that the path will need."""
    left, colouring = {switch: slots[switch] for switch in through}, Colouring()
    everything = (1 << len(paths)) - 1
    while True:
        liking = {s: left[s] * random.uniform(0.5, 1.5) for s in through if left[s]}
        unmet, colour = everything, []
        while unmet:
            scores = {
                switch: fresh * (fresh / through[switch].bit_count()) ** 2 * weight
                for switch, weight in liking.items()
                if (fresh := (through[switch] & unmet).bit_count())
            }
            if not scores:
                return colouring
            colour.append(max(scores, key=scores.__getitem__))
            unmet &= ~through[colour[-1]]
        colour = without_spare_switches(colour, through)
        for switch in colour:
            left[switch] -= 1
        colouring.append(frozenset(colour))
