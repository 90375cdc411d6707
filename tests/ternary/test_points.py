"""Looking many headers up at once, and comparing all matches with each other."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p4prism.model.packet import HEADER
from p4prism.ternary.actions import Actions
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import ANY, Match
from p4prism.ternary.points import MOST_CANDIDATES, PointIndex
from tests.support.narrow_sets import HEADERS, set_matches
from tests.support.strategies import tables
from tests.support.thresholds import as_if_large


def scanned(matches, header):
    return [at for at, match in enumerate(matches) if header & match.mask == match.value]


@given(st.lists(set_matches(), min_size=1, max_size=12))
def test_each_header_gets_the_matches_that_a_scan_finds(matches):
    with as_if_large():
        hits = PointIndex(MatchIndex(matches)).hits(HEADERS)
    assert hits == [scanned(matches, header) for header in HEADERS]


@pytest.mark.parametrize("fields", [("src", "dst", "dport"), ("src6", "dst6", "proto")])
def test_whole_headers_of_either_family_are_found(fields):
    random = Random(0)
    pool = [random.getrandbits(HEADER.width) for _ in range(40)]

    def prefixes():
        lengths = {f: random.choice([0, 3, 8, HEADER.widths[f]]) for f in fields}
        mask = HEADER.pack({f: HEADER.ones(f) ^ HEADER.ones(f) >> n for f, n in lengths.items()})
        return Match(random.choice(pool) & mask, mask)

    matches = [prefixes() for _ in range(400)]
    headers = pool + [match.sample(random.getrandbits(500)) for match in matches]
    assert PointIndex(MatchIndex(matches)).hits(headers) == [scanned(matches, h) for h in headers]


def test_a_header_that_meets_too_many_matches_gets_no_answer_and_spoils_no_other():
    crowd = [Match(0x100, 0xFF00)] * (MOST_CANDIDATES + 1)
    hits = PointIndex(MatchIndex([*crowd, ANY])).hits([0x100, 0x200])
    assert hits == [None, [len(crowd)]]


@given(st.lists(set_matches(), max_size=12))
def test_all_pairs_at_once_are_those_that_overlap(matches):
    with as_if_large():
        found = list(map(members, MatchIndex(matches).earlier_overlaps()))
    assert found == [
        [at for at in range(position) if matches[at].overlaps(match)]
        for position, match in enumerate(matches)
    ]


@given(tables(actions="abc", max_size=6))
def test_the_conflicts_between_two_rows_are_those_with_another_action(table):
    actions = Actions(table)
    for last in range(len(table)):
        for first in range(last):
            others = [n for n in range(first + 1, last) if table[n].action != table[first].action]
            assert members(actions.conflicts_between(first, last)) == others
