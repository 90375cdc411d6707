"""What every writer is given, and what it says of the syntax that it writes."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from typing import NamedTuple

from p4prism.formats.policy import clauses
from p4prism.formats.policy.source import Origin, Remarks
from p4prism.model.addresses import Family, format_address
from p4prism.model.conditions import MAX_RULE_ENTRIES, Clause, Condition
from p4prism.model.errors import InputError
from p4prism.model.packet import ADDRESS_FIELDS, HEADER
from p4prism.model.policy import Acl
from p4prism.ternary.match import Match


class Action(NamedTuple):
    """All that a line does to a packet. Only lines with equal actions may be joined."""

    permit: bool
    log: str = ""
    counter: str = ""
    reject: bool = False
    others: tuple[str, ...] = ()  # further actions, in the words of the file that was read

    @property
    def is_plain(self) -> bool:
        """Whether it is a verdict and no more."""
        return self == Action(self.permit)


class Entry(NamedTuple):
    """A rule on its way out. Each clause tests a field once, and names the protocol of its ports.

    A clause that tests layer 4 does not test `fragment`: the syntax decides what that means.
    """

    alternatives: tuple[Clause, ...]
    action: Action
    lines: tuple[int, ...] = ()  # of the rules that it came from
    pinned: bool = False  # it has to stay, though it changes no verdict in our model


class Line(NamedTuple):
    """One line of the output. The first line of a rule has its entry."""

    text: str
    entry: Entry | None = None


@dataclass(frozen=True)
class Style:
    """How one attempt at the output is to look."""

    origin: Origin = field(default_factory=Origin)  # blank unless the syntax stays the same
    smallest_group: int | None = None  # members of the smallest set that gets a name
    passes_fragments: bool = False  # a layer-4 permit passes later fragments, as on IOS
    remarks: Mapping[int, Remarks] = field(default_factory=dict)
    taken_names: frozenset[str] = frozenset()


class Writer(ABC):
    """Writes one ACL, once for each family that it judges. One object makes one text."""

    title: str
    format: str | None  # of the reader that reads it back
    dialect: str | None = None
    has_groups = True
    has_default = False  # else every list ends in a denial
    may_pass_fragments = False  # it can be read as IOS does
    must_pass_fragments = False
    tests_first_fragment = True  # a rule can be confined to first fragments
    misreads_fragments = False  # a rule may take a later fragment's data for its ports
    has_complements = True  # a rule can say "every protocol but this one"

    def __init__(self, acl: Acl, style: Style) -> None:
        self.acl = acl
        self.style = style
        self.name = self.usable_name(acl.name)
        self.groups: dict[Hashable, str] = {}
        self._numbers = count(1)
        self._remarked: set[int] = set()

    @staticmethod
    def usable_name(name: str) -> str:
        """The ACL's name, changed only if the syntax cannot hold it."""
        return re.sub(r"[^\w.:+=/-]", "_", name, flags=re.ASCII) or "ACL"

    def takes_alternatives(self, family: Family) -> bool:
        """Whether one rule can hold services of several protocols between the same addresses."""
        return False

    @abstractmethod
    def split(self, entry: Entry, family: Family) -> Iterator[tuple[Clause, ...]]:
        """The alternatives of an entry, in pieces that are one rule each."""

    @abstractmethod
    def render(self, tables: Mapping[Family, Sequence[Entry]], permits: bool) -> list[Line]:
        """The text of the pieces. `permits` is the default: false, without `has_default`."""

    def is_group(self, members: Sequence[object]) -> bool:
        """Whether a set of this many members gets a name."""
        smallest = self.style.smallest_group
        return smallest is not None and len(members) >= smallest

    def group_name(self, key: Hashable, kind: str, separator: str = "-") -> str:
        """One name for each distinct set, which nothing in the input has."""
        while key not in self.groups:
            stem = re.sub(r"[^A-Za-z0-9]+", separator, self.name).strip(separator)[:40]
            words = [stem, kind] if stem[:1].isalpha() else [kind, stem]
            name = separator.join([*words, str(next(self._numbers))])
            if name not in self.style.taken_names:
                self.groups[key] = name
        return self.groups[key]

    def remarks(self, lines: Sequence[int]) -> list[str]:
        """The remarks on some rules that have not been written yet, each as one printable line."""
        texts = [
            text
            for line in lines
            if line not in self._remarked and line in self.style.remarks
            for text in self.style.remarks[line].above
        ]
        self._remarked.update(lines)
        printable = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
        return [" ".join(text.split()) for text in printable if text.strip()]


def products(choices: Sequence[Sequence[Condition]]) -> Iterator[Clause]:
    """Every clause that takes one condition from each list."""
    if (size := math.prod(map(len, choices))) > MAX_RULE_ENTRIES:
        problem = f"one rule would take {size} lines in this syntax"
        raise InputError(f"{problem}; give --groups, or another --to")
    return product(*choices)


def apart_from_gaps(condition: Condition) -> list[Condition]:
    """An address set as its ranges together, and each mask with gaps by itself."""
    if condition.field not in ADDRESS_FIELDS:
        return [condition]
    singles = [Condition(condition.field, (span,)) for span in condition.spans]
    plain = [single for single in singles if clauses.as_ranges(single) is not None]
    gapped = [single for single in singles if clauses.as_ranges(single) is None]
    return [clauses.union(plain), *gapped] if plain else gapped


def ranges_of(condition: Condition) -> list[clauses.Bounds]:
    """A set of numbers, or of addresses without gaps, as its fewest ranges."""
    ranges = clauses.as_ranges(condition)
    if ranges is None:  # only in a field of one byte
        values = range(HEADER.ones(condition.field) + 1)
        ranges = [(value, value) for value in values if condition.holds({condition.field: value})]
    return clauses.as_ranges(clauses.of_ranges(condition.field, ranges)) or []


def address_text(value: int, family: Family) -> str:
    """One address of a family."""
    return format_address(family.first | value)


def has_gaps(match: Match, family: Family) -> bool:
    """Whether an address's mask is not that of a prefix."""
    free = match.mask ^ family.ones
    return bool(free & (free + 1))


def prefix_text(match: Match, family: Family) -> str:
    """`10.0.0.0/8`, or with gaps `10.0.0.1/255.0.0.255`."""
    mask = address_text(match.mask, family) if has_gaps(match, family) else match.mask.bit_count()
    return f"{address_text(match.value, family)}/{mask}"


def range_text(low: int, high: int) -> str:
    """`80` or `80-89`."""
    return str(low) if low == high else f"{low}-{high}"
