from itertools import combinations, islice, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from p4prism.algorithms.labels import (
    LabelProblem,
    assign_codes,
    best_lengths,
    decodes,
    exact_lengths,
    fixed_lengths,
    paper_lengths,
    rounded_lengths,
    tree_lengths,
)
from p4prism.algorithms.labels.codes import leave_room
from p4prism.algorithms.labels.exact import improve
from p4prism.algorithms.labels.keep import keep_codes
from p4prism.algorithms.routing.dag import ShortestPathDag
from p4prism.algorithms.routing.graph import Graph
from p4prism.algorithms.solver import Deadline, ceiling

METHODS = [fixed_lengths, rounded_lengths, paper_lengths, best_lengths, exact_lengths]


@st.composite
def walks(draw):
    """Up to three switches with up to four arcs each, and walks that may repeat arcs."""
    tails = [switch for switch in range(3) for _ in range(draw(st.integers(1, 4)))]
    heads = [draw(st.integers(0, 2)) for _ in tails]
    paths = []
    for choices in draw(
        st.lists(st.lists(st.integers(0, 11), min_size=1, max_size=5), max_size=12)
    ):
        switch, path = choices[0] % 3, []
        for choice in choices:
            arcs = [arc for arc, tail in enumerate(tails) if tail == switch]
            path.append(arcs[choice % len(arcs)])
            switch = heads[path[-1]]
        paths.append(path)
    return tails, paths


def optimum_by_brute_force(tails, paths):
    used = sorted({arc for path in paths for arc in path}, key=tails.__getitem__)
    counts = [
        sum(tails[arc] == switch for arc in used) for switch in sorted({tails[a] for a in used})
    ]
    codes = [[c for c in product(range(n), repeat=n) if sum(2**-x for x in c) == 1] for n in counts]
    return min(
        max((sum(lengths[arc] for arc in path) for path in paths), default=0)
        for choice in product(*codes)
        for lengths in [dict(zip(used, sum(choice, ()), strict=True))]
    )


def out_tree(children):
    """Arc n leads to switch n + 1."""
    tails = [parent for parent, count in enumerate(children) for _ in range(count)]
    paths = {0: ()}
    for arc, tail in enumerate(tails):
        paths[arc + 1] = (*paths[tail], arc)
    return tails, list(paths.values())


def longest(codes, paths):
    return max((sum(len(codes[arc]) for arc in path) for path in paths), default=0)


def assert_prefix_free(tails, codes):
    for a, b in combinations(codes, 2):
        if tails[a] == tails[b]:
            assert not codes[a].startswith(codes[b]) and not codes[b].startswith(codes[a])


@pytest.mark.parametrize("method", METHODS)
@given(walks())
def test_labels_are_prefix_free_and_every_path_decodes(method, instance):
    tails, paths = instance
    problem = LabelProblem(tails, paths)
    found = method(problem)
    for lengths in (found.lengths, leave_room(problem, found.lengths)):
        codes = assign_codes(problem, lengths)
        assert_prefix_free(tails, codes)
        assert decodes(tails, codes, paths)
        assert longest(codes, paths) == found.longest


@given(walks())
def test_exact_is_optimal_and_rounding_is_within_twice_that(instance):
    problem, optimum = LabelProblem(*instance), optimum_by_brute_force(*instance)
    exact, rounded = exact_lengths(problem), rounded_lengths(problem)
    assert (exact.longest, exact.optimal) == (optimum, True)
    assert improve(problem, fixed_lengths(problem), Deadline()).longest == optimum
    assert (
        rounded.bound <= optimum <= paper_lengths(problem).longest <= rounded.longest <= 2 * optimum
    )


@given(st.lists(st.integers(1, 5), min_size=1, max_size=8))
def test_dynamic_programming_is_exact_on_out_trees(children):
    problem = LabelProblem(*out_tree(children))
    assert tree_lengths(problem).optimal
    assert tree_lengths(problem).longest == exact_lengths(problem).longest


def test_dynamic_programming_refuses_other_paths():
    with pytest.raises(ValueError, match="out-tree"):
        tree_lengths(LabelProblem([0, 0, 1, 1], [(0, 2), (1, 3)]))


def test_example_1():
    problem = LabelProblem(*out_tree([4, 3, 0, 0, 0, 2]))
    assert (fixed_lengths(problem).longest, tree_lengths(problem).longest) == (5, 3)
    assert paper_lengths(problem).longest == 3


def test_whole_lengths_are_not_rounded_up():
    assert rounded_lengths(LabelProblem(*out_tree([3, 2]))).lengths == (1, 2, 2, 1, 1)
    assert (ceiling(1.0000001), ceiling(1.001)) == (1, 2)


def test_no_label_is_longer_than_the_pipeline_can_read():
    tails = [0] * 24 + [1, 1]
    paths = [[arc] + [24] * arc for arc in range(24)] + [[25]]
    for method in (paper_lengths, best_lengths):
        problem = LabelProblem(tails, paths)
        codes = assign_codes(problem, method(problem).lengths)
        assert max(map(len, codes.values())) <= 16
        assert decodes(tails, codes, paths)


def test_a_time_limit_is_never_called_optimal():
    problem = LabelProblem(*out_tree([4, 3, 0, 0, 0, 2]))
    found = improve(problem, fixed_lengths(problem), Deadline(0))
    assert (found.timed_out, found.optimal) == (True, False)
    assert found.bound == 3


def test_the_checker_refuses_ambiguous_labels():
    assert not decodes([0, 0], {0: "0", 1: "01"}, [[1]])


@given(walks(), st.data())
def test_only_switches_without_room_are_relabelled(instance, data):
    tails, paths = instance
    before = LabelProblem(tails, paths[: len(paths) // 2])
    old = assign_codes(before, best_lengths(before).lengths)
    old = {arc: code for arc, code in old.items() if data.draw(st.integers(0, 5))}
    codes, _ = keep_codes(LabelProblem(tails, paths), old, 248, Deadline())
    assert_prefix_free(tails, codes)
    assert decodes(tails, codes, paths)
    for switch in {tails[arc] for arc in old if codes.get(arc) != old[arc]}:
        assert sum(2 ** -len(code) for arc, code in old.items() if tails[arc] == switch) == 1
        assert any(tails[arc] == switch and arc not in old for path in paths for arc in path)


def test_a_header_limit_relabels_the_fewest_switches():
    tails, old = [0, 0, 0, 1, 1, 1], dict(enumerate(["0", "10", "11"] * 2))
    problem = LabelProblem(tails, [[0], [1], [3], [4], [2, 5, 2]])
    changed = {}
    for limit in (6, 4, 3):
        codes, _ = keep_codes(problem, old, limit, Deadline())
        assert longest(codes, problem.paths) <= limit
        changed[limit] = {tails[arc] for arc in old if codes[arc] != old[arc]}
    assert changed == {6: set(), 4: {0}, 3: {0, 1}}


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(1, 3)), max_size=6))
def test_path_finding_agrees_with_enumeration(extra):
    links = [(n, n + 1, 2) for n in range(4)] + [link for link in extra if link[0] != link[1]]
    arcs = [arc for a, b, cost in links for arc in ((a, b, cost), (b, a, cost))]
    graph = Graph(5, *zip(*arcs, strict=True))
    multigraph = nx.MultiDiGraph([(a, b, number) for number, (a, b, _) in enumerate(arcs)])
    every = [tuple(key for *_, key in path) for path in nx.all_simple_edge_paths(multigraph, 0, 4)]
    costs = sorted(map(graph.cost, every))
    shortest = sorted(path for path in every if graph.cost(path) == costs[0])
    assert sorted(graph.all_shortest(0, 4, skip=3)) == shortest
    assert graph.tree(0)[4] in shortest
    prices = [3.0, 1.0, 4.0, 2.0, 8.0]
    for found in (
        graph.cheapest(graph.dag_between(0, 4), prices),
        ShortestPathDag(graph, 0).cheapest(4, np.array(prices)),
    ):
        assert found in shortest
        assert min(sum(prices[arcs[a][1]] for a in p) for p in shortest) == sum(
            prices[arcs[a][1]] for a in found
        )
    assert (4 in graph.with_a_choice(0)) == (len(shortest) > 1)
    assert [graph.cost(path) for path in islice(graph.k_shortest(0, 4), 5)] == costs[:5]
