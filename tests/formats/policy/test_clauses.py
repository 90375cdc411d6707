"""Set operations on clauses, against every packet of a small header."""

from itertools import product

from hypothesis import given
from hypothesis import strategies as st

from p4prism.formats.policy import clauses
from p4prism.model.conditions import Condition, Span, admits

VALUES = st.integers(0, 63)
RANGES = st.tuples(VALUES, VALUES).map(lambda ends: Span(*sorted(ends), 63))
MASKED = st.tuples(VALUES, VALUES).map(lambda pair: Condition.masked("dscp", *pair).spans[0])
CONDITIONS = st.one_of(
    st.lists(RANGES | MASKED, max_size=3).map(lambda spans: Condition("dscp", tuple(spans))),
    st.integers(0, 1).map(lambda value: Condition.equal("fragment", value)),
)
CLAUSES = st.lists(st.lists(CONDITIONS, max_size=3).map(tuple), max_size=3)


def members(alternatives):
    packets = product(range(64), range(2))
    return {(d, f) for d, f in packets if admits(alternatives, {"dscp": d, "fragment": f})}


@given(CLAUSES, CLAUSES)
def test_intersection_and_difference(first, second):
    assert members(clauses.intersection(first, second)) == members(first) & members(second)
    assert members(clauses.difference(first, second)) == members(first) - members(second)


@given(st.sets(st.integers(0, 255)))
def test_flag_values(values):
    condition = clauses.of_flag_values(values)
    assert {value for value in range(256) if condition.holds({"tcp_flags": value})} == values
