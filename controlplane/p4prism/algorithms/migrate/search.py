"""Our search: build a placement greedily, then tear up and rebuild its knots."""

import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from random import Random
from typing import NamedTuple

from p4prism.algorithms.migrate.compose import MAX_ENTRIES, TooManyEntriesError
from p4prism.algorithms.migrate.problem import Choice, MigrationProblem
from p4prism.algorithms.migrate.state import Site, State
from p4prism.algorithms.solver import Deadline

_WORK, _WORK_FOR_A_CHANGE = 600_000, 300
_MIN_ROUNDS, _ROUNDS_FOR_A_POLICY = 150, 6
_LARGEST_KNOT = 8
_LIKELY_ENTRIES = 256  # a spot that needs more is looked at only if all the others do too


class Found(NamedTuple):
    choices: list[Choice]
    optimal: bool = False
    timed_out: bool = False


def best_migration(
    problem: MigrationProblem,
    *,
    kept: Mapping[int, Choice] | None = None,
    time_limit: float = math.inf,
) -> Found:
    """A heuristic for an NP-hard problem. Its work is capped, and the same on every machine.

    Unlike the paper's greedy, it moves a policy any distance, slices it anew, and moves several
    at once. Policies in `kept` stay there, unless moving them saves entries beside the others.
    Raises TooManyEntriesError if some policy overlaps too much wherever it goes.
    """
    state, deadline, kept = State(problem), Deadline(time_limit), kept or {}
    for policy, choice in kept.items():
        state.put(policy, choice)
    fresh = [policy for policy in range(len(problem.policies)) if policy not in kept]
    fresh.sort(key=lambda policy: _freedom(state, policy))
    for policy in fresh:
        _put_best(state, policy)
    for _ in range(2):
        for policy in fresh:
            _rebuild(state, [policy], ())
    work = min(_WORK, _WORK_FOR_A_CHANGE * len(fresh) + 1000) if kept else _WORK
    finished = _untangle(state, fresh, kept.keys(), state.work + work, deadline)
    return Found(state.listed(), timed_out=not finished)


def _freedom(state: State, policy: int) -> tuple[int, int]:
    """Those with the least choice go first, and among them the widest, which overlap most."""
    layouts = state.layouts[policy]
    sites = [site for slices in layouts for sites in slices[:1] for site in sites]
    widest = min((m.mask.bit_count() for site in sites[:1] for m in site.matches), default=0)
    return min(len(sites), 2), widest


def _put_best(state: State, policy: int) -> None:
    layouts, today = state.layouts[policy], state.problem.policies[policy].today
    best: tuple[int, Choice] | None = None
    for layout, slices in enumerate(layouts):
        usual = today.spots if layout == today.layout else [0] * len(slices)
        placed: list[tuple[int, Site]] = []
        for sites, at_home in zip(slices, usual, strict=True):
            if best is not None and state.cost >= best[0]:
                break
            at = _cheapest(state, sites, at_home)
            state.toggle(sites[at])
            placed.append((at, sites[at]))
        else:
            if best is None or state.cost < best[0]:
                best = state.cost, Choice(layout, tuple(at for at, _ in placed))
        if len(layouts) == 1 and best is not None:
            state.choices[policy] = best[1]
            return
        for _, site in placed:
            state.toggle(site)
    assert best is not None
    state.put(policy, best[1])


def _cheapest(state: State, sites: list[Site], at_home: int) -> int:
    for limit in (_LIKELY_ENTRIES, 16 * _LIKELY_ENTRIES, MAX_ENTRIES):
        prices = []
        for at, site in enumerate(sites):
            with suppress(TooManyEntriesError):
                prices.append((state.price(site, limit), at != at_home, at))
        if prices:
            return min(prices)[2]
    raise TooManyEntriesError


def _rebuild(state: State, knot: list[int], kept: Collection[int]) -> None:
    """Place these again, in this order; undo that if it is worse."""
    cost, loads = state.cost, list(state.loads)
    before = {policy: state.take(policy) for policy in knot}
    for policy in knot:
        _put_best(state, policy)
    disturbs = any(policy in kept and state.choices[policy] != before[policy] for policy in knot)
    if state.cost > cost or (disturbs and not _saves(state, loads)):
        for policy in knot:
            state.take(policy)
        for policy, choice in before.items():
            state.put(policy, choice)


def _saves(state: State, loads: list[int]) -> bool:
    """Whether there is more to the gain than a better balance."""
    limits = state.problem.capacities.items()
    relieved = any(loads[switch] > max(limit, state.loads[switch]) for switch, limit in limits)
    return relieved or sum(state.loads) < sum(loads)


def _untangle(
    state: State, fresh: list[int], kept: Collection[int], last_work: int, deadline: Deadline
) -> bool:
    """False if the deadline cut it short."""
    random, rounds = Random(0), _MIN_ROUNDS + _ROUNDS_FOR_A_POLICY * len(fresh)
    while rounds > 0 and state.work < last_work:
        overfull = any(map(state.is_overfull, range(state.problem.switches)))
        troubled = [p for p in (state.choices if overfull else fresh) if _is_troubled(state, p)]
        if not troubled:
            break
        random.shuffle(troubled)
        for policy in troubled[:rounds]:
            if not deadline.seconds_left:
                return False
            if state.work < last_work:
                _rebuild(state, _knot(state, policy, random), kept)
        rounds -= len(troubled)
    return True


def _is_troubled(state: State, policy: int) -> bool:
    """Whether it overflows or conflicts where it is, or would be smaller in another's place."""
    sites = list(state.sites(policy))
    if any(state.is_overfull(site.switch) or state.rivals(site) for site in sites):
        return True
    return any(state.rivals(site) for site in _alternatives(state, policy))


def _alternatives(state: State, policy: int) -> Iterable[Site]:
    return (site for slices in state.layouts[policy] for sites in slices[:8] for site in sites)


def _knot(state: State, policy: int, random: Random) -> list[int]:
    """The policy, and some that stand in its way or in theirs."""
    knot, size = [policy], random.randint(2, _LARGEST_KNOT)
    for _ in range(2 * size):
        sites = list(_alternatives(state, random.choice(knot)))
        if len(knot) == size or not sites:
            break
        site = random.choice(sites)
        rivals = sorted(state.rivals(site) - set(knot))
        if not rivals and state.problem.capacities:
            rivals = sorted(state.tenant(site.switch, random) - set(knot))
        if rivals:
            knot.append(random.choice(rivals))
    random.shuffle(knot)
    return knot
