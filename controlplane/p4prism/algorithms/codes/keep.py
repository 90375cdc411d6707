"""Keeps an earlier codebook's patterns, so that editing a group changes only class tables."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from p4prism.algorithms.codes.layers import Members
from p4prism.algorithms.codes.regions import Regions
from p4prism.ternary.codebook import Codebook, longest_match
from p4prism.ternary.field_set import Field, FieldSet
from p4prism.ternary.match import Match

_Patterns = dict[FieldSet, tuple[Match, ...]]


class KeptField(NamedTuple):
    """The patterns that one field keeps, the bits that they test, and each region's word."""

    patterns: _Patterns
    bits: int
    words: list[int]


def kept_field(
    field: Field,
    regions: Regions,
    members: Members,
    previous: Codebook,
    successors: Mapping[FieldSet, FieldSet],
) -> KeptField:
    """Every unchanged set's patterns, and each edited set's wherever some words make them exact.

    An edited set that cannot keep them is left out, which may take a round for each such set.
    """
    patterns = {v: previous.patterns[v] for v in members if v in previous.patterns}
    replaced = set(patterns)
    edited = set()
    for values in members:
        old = successors.get(values)
        if values not in patterns and old and old in previous.patterns and old not in replaced:
            patterns[values] = previous.patterns[old]
            replaced.add(old)
            edited.add(values)
    table = previous.classes.get(field, {})
    old_words = [longest_match(table, value, field.width) for value in regions.examples]
    while True:
        kept, in_the_way = _with_words(patterns, members, old_words)
        if not in_the_way:
            return kept
        # Only a damaged codebook fails on a set that is unchanged.
        for values in in_the_way & edited or in_the_way:
            del patterns[values]


def _with_words(
    patterns: _Patterns, members: Members, old_words: list[int]
) -> tuple[KeptField, set[FieldSet]]:
    """Words that match just their own regions' sets; and the sets that leave a region none."""
    by_mask: dict[int, dict[int, list[FieldSet]]] = defaultdict(lambda: defaultdict(list))
    wanted: list[set[FieldSet]] = [set() for _ in old_words]
    bits = 0
    for values, set_patterns in patterns.items():
        for value, mask in set_patterns:
            by_mask[mask][value].append(values)
            bits |= mask
        for region in members[values]:
            wanted[region].add(values)

    def matched_by(word: int) -> frozenset[FieldSet]:
        return frozenset(v for mask, sets in by_mask.items() for v in sets.get(word & mask, ()))

    words = [word & bits for word in old_words]
    matched = {word: matched_by(word) for word in dict.fromkeys(words)}
    word_for = {sets: word for word, sets in matched.items()}
    in_the_way: set[FieldSet] = set()
    for region, sets in enumerate(map(frozenset, wanted)):
        if wrong := matched[words[region]] ^ sets:
            joined = 0
            for values in sets:
                joined |= patterns[values][0].value
            words[region] = word_for.get(sets, joined)
            if matched_by(words[region]) != sets:
                in_the_way |= wrong
    return KeptField(patterns, bits, words), in_the_way
