import math
from itertools import combinations
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from p4prism.algorithms.carry import Group, Share, is_placement, lower_bound, place, switch_loads
from p4prism.algorithms.carry.bound import least_overflow
from tests.support.strategies import switch_paths

SWITCHES = range(4)
groups = st.lists(st.builds(Group, st.integers(0, 3), switch_paths(4, 4).map(tuple)), max_size=3)
capacities = st.dictionaries(st.sampled_from(SWITCHES), st.integers(0, 5))


def smallest_largest_table(problem, limits):
    loads = {(0,) * len(SWITCHES)}
    for size, paths in problem:
        subsets = (set(s) for n in SWITCHES for s in combinations(SWITCHES, n + 1))
        covers = [s for s in subsets if all(s & set(path) for path in paths)]
        for _ in range(size):
            loads = {
                tuple(n + (v in c) for v, n in enumerate(load)) for load in loads for c in covers
            }
    fitting = (load for load in loads if all(load[v] <= limit for v, limit in limits.items()))
    return min(map(max, fitting), default=math.inf)


@settings(max_examples=3 * settings().max_examples)
@given(groups, capacities, st.booleans())
def test_placements_are_valid_and_bounds_are_true(problem, limits, even_use):
    optimum = smallest_largest_table(problem, limits)
    placement = place(problem, limits, even_use=even_use)
    assert lower_bound(problem, limits).value <= optimum + 1e-6
    if least_overflow(problem, limits).value > 1e-4:
        assert optimum == math.inf
    if placement is not None:
        assert is_placement(problem, placement, limits)
    if not limits:
        assert max(switch_loads(placement).values(), default=0) <= optimum + 1


@given(st.lists(st.tuples(st.integers(0, 3), switch_paths(4, 1)), max_size=4), capacities)
def test_groups_with_one_path_are_placed_whenever_they_fit(sized, limits):
    problem = [Group(size, tuple(paths)) for size, paths in sized]
    assert (place(problem, limits) is None) == (smallest_largest_table(problem, limits) == math.inf)


@given(groups, capacities)
def test_out_of_time_a_placement_is_still_valid_and_a_bound_still_true(problem, limits):
    placement = place(problem, limits, time_limit=0)
    assert (placement is None and limits) or is_placement(problem, placement, limits)
    assert lower_bound(problem, limits, time_limit=0).value <= smallest_largest_table(
        problem, limits
    )


def test_many_groups_are_placed_in_batches_and_bounded_by_a_sample(monkeypatch):
    random = Random(1)
    problem = [
        Group(
            random.randint(1, 40), tuple(tuple(random.sample(range(12), 4)) for _ in range(paths))
        )
        for paths in random.choices((1, 1, 1, 1, 3, 30), k=120)
    ]
    whole, exact = max(switch_loads(place(problem)).values()), lower_bound(problem).value
    monkeypatch.setattr("p4prism.algorithms.carry.placement._BATCH_GROUPS", 30)
    monkeypatch.setattr("p4prism.algorithms.carry.bound._MOST_PATHS", 0)
    placement = place(problem)
    assert is_placement(problem, placement) and max(switch_loads(placement).values()) < 1.03 * whole
    assert 0.9 * exact < lower_bound(problem).value < exact


def test_use_is_even_when_every_switch_has_a_capacity():
    placement = place([Group(60, ((0, 1, 2, 3),))], {0: 100, 1: 200, 2: 0, 3: 300}, even_use=True)
    assert switch_loads(placement) == {0: 10, 1: 20, 3: 30}


def test_a_switch_without_a_capacity_takes_what_the_others_cannot():
    assert switch_loads(place([Group(60, ((0, 1, 2),))], {0: 4})) == {0: 4, 1: 28, 2: 28}


def test_the_total_comes_second():
    star = Group(4, ((1, 0), (2, 0), (3, 0)))
    assert switch_loads(place([star, Group(9, ((4,),))])) == {0: 4, 4: 9}


def test_the_bound_names_the_path_that_forces_it():
    assert lower_bound([Group(10, ((0, 1),)), Group(3, ((2, 3),))]) == (5, ((0, 1),))


def test_the_checker_refuses_faults():
    problem = [Group(2, ((0, 1), (2,)))]
    assert is_placement(problem, [[Share((0, 2), 2)]])
    assert not is_placement(problem, [[Share((0, 1), 2)]])
    assert not is_placement(problem, [[Share((0, 2), 1)]])
    assert not is_placement(problem, [[Share((0, 2), 2)]], {2: 1})
