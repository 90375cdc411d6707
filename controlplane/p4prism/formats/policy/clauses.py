"""Set operations on conditions and clauses, which keep each field's values as one set.

Readers need them for negation and for jumps, and writers to fit a rule to a syntax. Every clause
that is returned is in normal form: it tests each field at most once, in one fixed order.
"""

from collections.abc import Iterable, Sequence

from p4prism.model.addresses import Family
from p4prism.model.conditions import FIRST_FRAGMENT, Clause, Condition, Span
from p4prism.model.errors import InputError
from p4prism.model.packet import ADDRESS_FIELDS, HEADER, TRANSPORT_FIELDS, transport_fields
from p4prism.ternary.match import ANY, Match, range_prefixes

MAX_CLAUSES = 2_000

Bounds = tuple[int, int]  # the first and the last value of a range

_POSITION = {field: position for position, field in enumerate(HEADER.widths)}


def of_ranges(field: str, ranges: Iterable[Bounds]) -> Condition:
    """The condition that a field lies in one of the ranges, which are sorted and joined."""
    joined: list[Bounds] = []
    for low, high in sorted(ranges):
        if joined and low <= joined[-1][1] + 1:
            earlier_low, earlier_high = joined.pop()
            joined.append((earlier_low, max(earlier_high, high)))
        else:
            joined.append((low, high))
    return Condition(field, tuple(_span(field, low, high) for low, high in joined))


def of_values(field: str, values: Iterable[int]) -> Condition:
    """The condition that a field has one of the values."""
    return of_ranges(field, ((value, value) for value in values))


def of_matches(field: str, matches: Iterable[Match]) -> Condition:
    """The condition that one of the ternary matches on a field holds."""
    spans = (Span(value, value, mask) for value, mask in dict.fromkeys(matches))
    return Condition(field, tuple(spans))


def of_flag_values(values: Iterable[int]) -> Condition:
    """The condition that TCP's flags byte has one of the values, in few ternary matches."""
    admitted = set(values)
    uncovered = set(admitted)
    matches = []
    while uncovered:
        covered = {min(uncovered)}
        mask = HEADER.ones("tcp_flags")
        for bit in (1 << position for position in range(HEADER.widths["tcp_flags"])):
            if admitted.issuperset(flipped := {value ^ bit for value in covered}):
                covered |= flipped
                mask ^= bit
        matches.append(Match(min(covered), mask))
        uncovered -= covered
    return of_matches("tcp_flags", matches)


def as_ranges(condition: Condition) -> list[Bounds] | None:
    """Each span as a range; None if a mask has gaps."""
    ranges = []
    for low, high, mask in condition.spans:
        free = HEADER.ones(condition.field) ^ mask
        if free & (free + 1):
            return None
        ranges.append((low, high | free))
    return ranges


def as_matches(condition: Condition) -> list[Match]:
    """Ternary matches on the one field; a range becomes its prefixes."""
    matches: list[Match] = []
    for low, high, mask in condition.spans:
        if low == high:
            matches.append(Match(low, mask))
        else:
            matches += range_prefixes(low, high, HEADER.widths[condition.field])
    return matches


def union(conditions: Sequence[Condition]) -> Condition:
    """The values that any of some conditions on one field admits."""
    spans = dict.fromkeys(span for condition in conditions for span in condition.spans)
    together = Condition(conditions[0].field, tuple(spans))
    ranges = as_ranges(together)
    return together if ranges is None else of_ranges(together.field, ranges)


def complement(condition: Condition) -> Condition:
    """The values of the field that a condition does not admit."""
    field = condition.field
    if (ranges := as_ranges(condition)) is None:
        rest = [ANY]
        for match in as_matches(condition):
            rest = [piece for kept in rest for piece in kept.without(match)]
            _check_size(rest)
        return of_matches(field, rest)
    gaps = []
    start = 0
    for low, high in sorted(ranges):
        if start < low:
            gaps.append((start, low - 1))
        start = max(start, high + 1)
    if start <= HEADER.ones(field):
        gaps.append((start, HEADER.ones(field)))
    return of_ranges(field, gaps)


def common(first: Condition, second: Condition) -> Condition:
    """The values that two conditions on one field both admit."""
    if first == second:
        return first
    if as_ranges(first) is not None and as_ranges(second) is not None:
        return complement(union([complement(first), complement(second)]))
    others = as_matches(second)
    both = (a.narrowed(b) for a in as_matches(first) for b in others if a.overlaps(b))
    return of_matches(first.field, both)


def admits_all(condition: Condition) -> bool:
    """Whether a condition plainly admits every value. Masks with gaps are not added up."""
    if any(not span.mask for span in condition.spans):
        return True
    size = sum(high - low + 1 for low, high in as_ranges(condition) or ())
    return size > HEADER.ones(condition.field) and not complement(condition).spans


def normal_form(conditions: Iterable[Condition]) -> Clause | None:
    """The clause in which all the conditions hold; None if they exclude each other."""
    by_field: dict[str, Condition] = {}
    for condition in conditions:
        if condition.field in by_field:
            condition = common(by_field[condition.field], condition)
        if not condition.spans:
            return None
        by_field[condition.field] = condition
    tests = (condition for condition in by_field.values() if not admits_all(condition))
    return tuple(sorted(tests, key=lambda condition: _POSITION[condition.field]))


def intersection(first: Iterable[Clause], second: Sequence[Clause]) -> list[Clause]:
    """The packets that match both some clause of `first` and some clause of `second`."""
    pairs = (normal_form((*a, *b)) for a in first for b in second)
    found = [clause for clause in dict.fromkeys(pairs) if clause is not None]
    _check_size(found)
    return found


def difference(clauses: Iterable[Clause], removed: Iterable[Clause]) -> list[Clause]:
    """The packets that match some clause, and none of `removed`.

    Each clause that is removed can split a clause in as many as it has fields.
    """
    rest = list(clauses)
    for hole in removed:
        rest = [piece for clause in rest for piece in _without(clause, hole)]
        _check_size(rest)
    return rest


def on_transport(condition: Condition, family: Family) -> Clause:
    """A test of a port, flags or an ICMP field, on just the packets that have that field."""
    protocols = transport_fields(family)[condition.field]
    return (of_values("proto", protocols), condition, FIRST_FRAGMENT)


def _without(clause: Clause, hole: Clause) -> list[Clause]:
    if normal_form((*clause, *hole)) is None:
        return [clause]
    pieces = []
    inside = clause
    # Layer 4 is split last, so that a piece that tests a port still tests its protocol.
    for condition in sorted(hole, key=lambda condition: condition.field in TRANSPORT_FIELDS):
        if (piece := normal_form((*inside, complement(condition)))) is not None:
            pieces.append(piece)
        inside = (*inside, condition)
    return pieces


def _span(field: str, low: int, high: int) -> Span:
    """A block of addresses that is one prefix is kept as that prefix."""
    ones = HEADER.ones(field)
    free = high - low
    if field in ADDRESS_FIELDS and not free & (free + 1) and not low & free:
        return Span(low, low, ones ^ free)
    return Span(low, high, ones)


def _check_size(pieces: Sequence[object]) -> None:
    if len(pieces) > MAX_CLAUSES:
        problem = f"the exceptions up to here split the rule into over {MAX_CLAUSES} cases"
        raise InputError(f"{problem}; write some of them as rules of their own")
