"""Hypothesis strategies for matches with sets, on a header small enough to try whole."""

from hypothesis import strategies as st

from p4prism.ternary.field_set import FieldSet
from p4prism.ternary.match import Layout, Match, Row
from p4prism.ternary.set_match import with_sets

LAYOUT = Layout((("a", 3), ("b", 3), ("c", 2)))
FIELDS = list(LAYOUT.places.values())
HEADERS = range(1 << LAYOUT.width)


def field_sets(field):
    """Neither empty nor whole."""
    bits = st.integers(1, (1 << (1 << field.width)) - 2)
    return bits.map(
        lambda chosen: FieldSet.of(
            field, ((v, v) for v in range(1 << field.width) if chosen >> v & 1)
        )
    )


@st.composite
def set_matches(draw):
    ternary = Match.parse(draw(st.text("01*****", min_size=LAYOUT.width, max_size=LAYOUT.width)))
    sets = [draw(field_sets(field)) for field in FIELDS if draw(st.booleans())]
    return with_sets(*ternary, sets) or ternary


@st.composite
def set_tables(draw, actions="ab", max_size=12):
    """Fields take their values from small pools, so that many rows differ in one field."""
    pools = [draw(st.lists(st.none() | field_sets(f), min_size=1, max_size=3)) for f in FIELDS]
    pooled = st.tuples(*map(st.sampled_from, pools)).map(
        lambda sets: with_sets(0, 0, filter(None, sets))
    )
    rows = st.tuples(pooled | pooled | set_matches(), st.sampled_from(actions))
    drawn = draw(st.lists(rows, max_size=max_size))
    return [Row(match, action, (at,)) for at, (match, action) in enumerate(drawn)]


def headers_of(match):
    """Read from its parts, and not through its own methods."""
    return {
        header
        for header in HEADERS
        if header & match.mask == match.value
        and all(
            any(low <= header >> s.field.shift & s.field.ones <= high for low, high in s.ranges)
            for s in match.sets
        )
    }
