"""What rules and services match, as their authors wrote it, and its ternary entries."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from p4prism.model.errors import InputError
from p4prism.model.packet import HEADER, TRANSPORT_FIELDS
from p4prism.ternary.match import ANY, Match, range_prefixes

MAX_RULE_ENTRIES = 200_000
MAX_FILE_ENTRIES = 20_000_000


class Span(NamedTuple):
    """The field values `x` with `low <= x & mask <= high`: a range, or one masked value."""

    low: int
    high: int
    mask: int


class Condition(NamedTuple):
    """Holds when the field lies in any of the spans."""

    field: str
    spans: tuple[Span, ...]

    @classmethod
    def masked(cls, field: str, value: int, mask: int) -> "Condition":
        return cls(field, (Span(value & mask, value & mask, mask),))

    @classmethod
    def equal(cls, field: str, value: int) -> "Condition":
        return cls.masked(field, value, HEADER.ones(field))

    @classmethod
    def ranges(cls, field: str, *bounds: tuple[int, int]) -> "Condition":
        ones = HEADER.ones(field)
        return cls(field, tuple(Span(low, high, ones) for low, high in bounds if low <= high))

    def holds(self, fields: Mapping[str, int]) -> bool:
        value = fields[self.field]
        return any(low <= value & mask <= high for low, high, mask in self.spans)


Clause = tuple[Condition, ...]  # all must hold
Clauses = tuple[Clause, ...]  # any may

FIRST_FRAGMENT = Condition.equal("fragment", 0)
LATER_FRAGMENT = Condition.equal("fragment", 1)


def with_ios_fragments(clause: Clause, passes_fragments: bool) -> list[Clause]:
    """A later fragment has no layer 4. IOS skips a layer-4 deny for it, and applies a permit."""
    layer3 = tuple(part for part in clause if part.field not in TRANSPORT_FIELDS)
    if layer3 == clause:
        return [clause]
    return [(*clause, FIRST_FRAGMENT), *[(*layer3, LATER_FRAGMENT)] * passes_fragments]


def admits(clauses: Clauses, fields: Mapping[str, int]) -> bool:
    return any(all(part.holds(fields) for part in clause) for clause in clauses)


def expand(clauses: Iterable[Clause]) -> list[Match]:
    """The ternary entries, with ranges expanded to prefixes."""
    expanded: list[Match] = []
    for clause in clauses:
        value = mask = 0
        product = [ANY]
        for condition in clause:
            parts = _condition_matches(condition)
            if len(parts) == 1 and not parts[0].mask & mask:  # most are, and this is much faster
                value, mask = value | parts[0].value, mask | parts[0].mask
            else:
                product = [m.narrowed(part) for m in product for part in parts if m.overlaps(part)]
        common = Match(value, mask)
        expanded += [common.narrowed(match) for match in product if common.overlaps(match)]
    return expanded if len(expanded) == 1 else list(dict.fromkeys(expanded))


def entries_at_most(clauses: Iterable[Clause]) -> int:
    """The size of an expansion, without building it."""
    return sum(math.prod(map(len, map(_condition_matches, clause))) for clause in clauses)


class EntryBudget:
    """Refuses a rule, or a file of them, that would expand too far, before any is expanded."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, clauses: Iterable[Clause]) -> None:
        entries = entries_at_most(clauses)
        self._spent += entries
        if entries > MAX_RULE_ENTRIES:
            problem = f"this expands to {entries} table entries; the limit is {MAX_RULE_ENTRIES}"
        elif self._spent > MAX_FILE_ENTRIES:
            problem = f"by here the file expands past the limit of {MAX_FILE_ENTRIES} table entries"
        else:
            return
        raise InputError(f"{problem}, so use smaller groups")


@lru_cache(maxsize=1 << 16)
def _condition_matches(condition: Condition) -> tuple[Match, ...]:
    field = condition.field
    parts: list[Match] = []
    for low, high, mask in condition.spans:
        parts += (
            [Match(low, mask)] if low == high else range_prefixes(low, high, HEADER.widths[field])
        )
    return tuple(HEADER.place(field, part) for part in parts)
