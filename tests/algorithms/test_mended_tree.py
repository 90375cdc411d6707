"""Mending a tree after a failure gives just what a new search of the whole graph does."""

from hypothesis import given, settings
from hypothesis import strategies as st

from p4prism.algorithms.routing.graph import Graph
from p4prism.algorithms.routing.mended_tree import MendedTree

SWITCHES = 8
ENDS = st.lists(st.integers(0, SWITCHES - 1), min_size=2, max_size=2, unique=True)


@settings(max_examples=5 * settings().max_examples)
@given(st.lists(st.tuples(ENDS, st.integers(1, 3)), min_size=3, max_size=16), st.randoms())
def test_detours_are_those_of_a_whole_search(links, random):
    tails = [end for ends, _ in links for end in ends]
    heads = [end for ends, _ in links for end in reversed(ends)]
    costs = [cost for _, cost in links for _ in range(2)]
    unusable = random.choice([(), (0, 1)])
    graph = Graph(SWITCHES, tails, heads, costs, unusable)
    ties = [random.choice([0.0, 1.0, 1.5]) for _ in tails]
    source = random.choice(tails)
    detours = MendedTree(graph, graph.tree(source, ties), ties)
    failures = [[link] for link in range(len(links))]
    failures += [[arc // 2 for arc in graph.leaving(switch)] for switch in range(SWITCHES)]
    for failed_links in failures:
        failed = frozenset(2 * link + side for link in failed_links for side in range(2))
        searched = Graph(SWITCHES, tails, heads, costs, failed.union(unusable)).tree(source, ties)
        for target in range(SWITCHES):
            assert detours.path(target, failed) == searched.get(target)
