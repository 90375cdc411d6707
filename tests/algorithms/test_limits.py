"""Searches stop at the same point on every machine, and at a time limit if they have one."""

import threading
from random import Random

import pytest

from p4prism.algorithms import colour, labels, migrate, solver, steer
from p4prism.algorithms.carry import Group
from p4prism.algorithms.carry.bound import least_overflow
from p4prism.algorithms.labels.descent import descend
from p4prism.algorithms.labels.exact import improve
from p4prism.algorithms.solver import Deadline, LinearProgram


def hard_steering():
    random = Random(1)

    def option():
        entry = (random.randrange(8), random.randrange(2))
        return steer.Option(1, (entry,), tuple(random.sample(range(8), 3)))

    flows = [
        steer.Flow(random.randrange(30), random.random(), (steer.Option(0), option(), option()))
        for _ in range(60)
    ]
    return steer.SteeringProblem(flows, dict.fromkeys(range(8), 4), dict.fromkeys(range(8), 5.0))


def hard_migration():
    random = Random(1)
    policies = []
    for number in range(30):
        match = migrate.Match.parse("".join(random.choices("01***", k=8)))
        rows = [migrate.Row(match, frozenset({number}))]
        locations = [migrate.Location(switch, rows) for switch in random.sample(range(6), 3)]
        policies.append(migrate.MovablePolicy([[locations]], migrate.Choice(0, (0,))))
    return migrate.MigrationProblem(6, policies)


def random_labels():
    random = Random(1)
    paths = [
        [4 * s + random.randrange(4) for s in random.sample(range(9), hops)]
        for hops in [1, 2, 3, 4, 5, 6] * 6
    ]
    return labels.LabelProblem([arc // 4 for arc in range(36)], paths)


@pytest.mark.parametrize(
    "search",
    [
        lambda: steer.exact_selection(hard_steering(), work_limit=0.02),
        lambda: migrate.exact_migration(hard_migration(), work_limit=0.02),
        lambda: migrate.greedy_migration(hard_migration(), work_limit=0.001),
        lambda: improve(
            random_labels(), labels.fixed_lengths(random_labels()), Deadline(work=1e-4)
        ),
    ],
    ids=["steering", "exact migration", "greedy migration", "labels"],
)
def test_a_search_that_runs_out_of_work_ends_alike_on_a_slower_machine(search, monkeypatch):
    first = search()
    assert first.timed_out and not first.optimal
    an_hour_a_look = iter(range(0, 1 << 60, 3600))
    monkeypatch.setattr(solver, "monotonic", lambda: next(an_hour_a_look))
    assert search() == first


def test_exact_colouring_gives_up_when_its_work_runs_out():
    random = Random(1)
    paths = [random.sample(range(30), 6) for _ in range(150)]
    with pytest.raises(TimeoutError):
        colour.exact_colouring(paths, work_limit=1e-3)


def test_with_no_time_each_search_still_gives_a_true_answer():
    problem = hard_steering()
    selection = steer.greedy_selection(problem, time_limit=0)
    assert selection.timed_out
    assert steer.value_of(problem, selection.choices) == pytest.approx(selection.value)
    assert selection.bound >= steer.exact_selection(problem, work_limit=0.02).value
    found = migrate.best_migration(hard_migration(), time_limit=0)
    assert found.timed_out and len(found.choices) == 30
    start = labels.fixed_lengths(random_labels())
    assert descend(random_labels(), start.lengths, deadline=Deadline(0)) == start
    assert least_overflow([Group(9, ((0,),))], {0: 1}, time_limit=0).value == 0


@pytest.mark.parametrize("integer", [False, True])
def test_a_solver_that_ignores_its_time_limit_is_left_behind(integer, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(solver.highspy.Highs, "run", lambda self: release.wait())
    program = LinearProgram()
    program.constrain(program.variables(2, cost=1, integer=integer), low=1)
    try:
        solution = program.solve(Deadline(0))
        assert solution.timed_out and not solution.finished and solution.values is None
        assert solver.is_solver_running()
    finally:
        release.set()


def test_large_label_problems_get_the_same_lengths_from_scipy(monkeypatch):
    expected = labels.best_lengths(random_labels())
    monkeypatch.setattr("p4prism.algorithms.labels.problem._MANY_HOPS", 0)
    found = labels.best_lengths(random_labels())
    assert (found.longest, found.bound) == (expected.longest, expected.bound)
