"""Rules as their authors wrote them, before any expansion to ternary entries."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from p4prism.model.packet import IPV4, Packet
from p4prism.model.ternary import ANY, Match, Row, range_prefixes

MAX_RULE_ENTRIES = 200_000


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
        return cls.masked(field, value, IPV4.ones(field))

    @classmethod
    def ranges(cls, field: str, *bounds: tuple[int, int]) -> "Condition":
        ones = IPV4.ones(field)
        return cls(field, tuple(Span(low, high, ones) for low, high in bounds if low <= high))

    def holds(self, fields: Mapping[str, int]) -> bool:
        value = fields[self.field]
        return any(low <= value & mask <= high for low, high, mask in self.spans)


Clause = tuple[Condition, ...]

FIRST_FRAGMENT = Condition.equal("fragment", 0)
LATER_FRAGMENT = Condition.equal("fragment", 1)


class Outcome(NamedTuple):
    """All that can be observed of an ACL's decision."""

    permit: bool
    counter: int | None = None  # index of the rule that counts the packet


@dataclass(frozen=True, slots=True)
class Rule:
    """Matches a packet that meets every condition of any one clause."""

    clauses: tuple[Clause, ...]
    permit: bool
    line: int = 0
    text: str = ""
    counted: bool = False

    def matches(self) -> list[Match]:
        """The ternary entries of this rule, with ranges expanded to prefixes."""
        expanded = []
        for clause in self.clauses:
            product = [ANY]
            for condition in clause:
                parts = _condition_matches(condition)
                product = [m.narrowed(part) for m in product for part in parts if m.overlaps(part)]
            expanded += product
        return list(dict.fromkeys(expanded))


def entries_at_most(clause: Clause) -> int:
    """The size of a clause's expansion, without building it."""
    return math.prod(len(_condition_matches(condition)) for condition in clause)


@lru_cache(maxsize=1 << 16)
def _condition_matches(condition: Condition) -> tuple[Match, ...]:
    field = condition.field
    parts: list[Match] = []
    for low, high, mask in condition.spans:
        parts += (
            [Match(low, mask)] if low == high else range_prefixes(low, high, IPV4.widths[field])
        )
    return tuple(IPV4.place(field, part) for part in parts)


@dataclass(frozen=True)
class Acl:
    """A first-match list of rules with a default verdict."""

    rules: tuple[Rule, ...] = ()
    default_permit: bool = True
    name: str = ""
    file: str = ""

    def outcome(self, index: int | None) -> Outcome:
        """What happens when rule `index` decides, or with None the default."""
        if index is None:
            return Outcome(self.default_permit)
        rule = self.rules[index]
        return Outcome(rule.permit, index if rule.counted else None)

    def table(self) -> list[Row]:
        """Every rule's entries in order, each with its `Outcome` as the action."""
        rows = []
        for index in range(len(self.rules)):
            action: Hashable = self.outcome(index)
            rows += [Row(match, action, (index,)) for match in self.rules[index].matches()]
        return rows

    def deciding_rule(self, packet: Packet) -> int | None:
        fields = IPV4.unpack(packet.header)
        for index, rule in enumerate(self.rules):
            if any(all(part.holds(fields) for part in clause) for clause in rule.clauses):
                return index
        return None


@dataclass(frozen=True)
class Policy:
    """What the network must enforce: one ACL on all IPv4 traffic, or nothing."""

    acl: Acl = Acl()
    notices: tuple[str, ...] = ()
