"""The `match` of a native policy, with its named sets of addresses and ports."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Generic, TypeVar

from p4prism.formats.syntax import names
from p4prism.formats.syntax.values import (
    is_number,
    parse_address,
    parse_number,
    parse_prefix,
    quoted,
)
from p4prism.formats.syntax.yaml_nodes import Node
from p4prism.model.addresses import FAMILIES, Family, family_of
from p4prism.model.conditions import (
    FIRST_FRAGMENT,
    LATER_FRAGMENT,
    Clause,
    Clauses,
    Condition,
    EntryBudget,
    Span,
    with_ios_fragments,
)
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import EXTENSION_HEADERS, HEADER, TRANSPORT_FIELDS, transport_fields

MAX_SET_DEPTH = 32
KEYS = (
    "src",
    "dst",
    "protocol",
    "sport",
    "dport",
    "flags",
    "icmp_type",
    "icmp_code",
    "dscp",
    "fragment",
)

Item = TypeVar("Item")
_FIELDS = {"flags": "tcp_flags"}
_SET_NAME = re.compile(r"[^\W\d][\w.-]*")


class Sets(Generic[Item]):
    """Named lists, whose members are values or the names of other lists."""

    def __init__(self, definitions: Node | None, parse: Callable[[str], Item]) -> None:
        self._parse, self._opened = parse, list[str]()
        self._definitions = (
            {name.text(): body for name, body in definitions.pairs()} if definitions else {}
        )
        self._known: dict[str, list[Item]] = {}
        for name, _ in definitions.pairs() if definitions else ():
            if not _SET_NAME.fullmatch(name.text()) or name.text() == "any":
                raise name.error(f"{quoted(name.text())} cannot name a set; start it with a letter")
            self.members(name)

    def members(self, node: Node) -> list[Item]:
        found: dict[Item, None] = {}
        for item in node.items():
            found |= dict.fromkeys(
                self._named(item) if item.text() in self._definitions else [self._value(item)]
            )
        if not found:
            raise node.error("this list is empty; give it a member, or leave it out")
        return list(found)

    def _value(self, item: Node) -> Item:
        try:
            return item.parsed(self._parse)
        except InputError:
            if not self._definitions or not _SET_NAME.fullmatch(item.text()):
                raise
            problem = f"no set is named {quoted(item.text())}"
            raise item.error(f"{problem}; {suggest(item.text(), self._definitions)}") from None

    def _named(self, item: Node) -> list[Item]:
        if (name := item.text()) not in self._known:
            if name in self._opened or len(self._opened) >= MAX_SET_DEPTH:
                problem = f"contains itself, or nests more than {MAX_SET_DEPTH} deep"
                raise item.error(f"set {quoted(name)} {problem}; flatten it")
            self._opened.append(name)
            self._known[name] = self.members(self._definitions[name])
            self._opened.pop()
        return self._known[name]


def parse_addresses(text: str) -> tuple[Family | None, Span]:
    """`any`, an address, a prefix, `FIRST-LAST` or `VALUE&MASK`."""
    if text.lower() == "any":
        return None, Span(0, 0, 0)
    parts = re.split(r"\s*([-&])\s*", text, maxsplit=1)
    if len(parts) == 1:
        prefix = parse_prefix(text)
        return prefix.family, Span(prefix.match.value, prefix.match.value, prefix.match.mask)
    first, second = parse_address(parts[0]), parse_address(parts[2])
    family = family_of(first)
    if family is not family_of(second) or (first > second if parts[1] == "-" else first & ~second):
        raise InputError(
            f"{quoted(text)} is backwards, of two families, or has bits outside its mask"
        )
    first, second = first & family.ones, second & family.ones
    is_range = parts[1] == "-"
    return family, Span(first, second, family.ones) if is_range else Span(first, first, second)


def named_number(text: str, what: str, known: Mapping[str, int], highest: int) -> int:
    if text.lower() in known:
        return known[text.lower()]
    if is_number(text) or not known or not text[:1].isalpha():
        return parse_number(text, what, highest)
    raise InputError(f"unknown {what} {quoted(text)}; {suggest(text.lower(), known)}")


def _bounds(text: str, what: str, known: Mapping[str, int], highest: int) -> tuple[int, int]:
    ends = re.fullmatch(r"(\d+)\s*-\s*(\d+)", text)
    low, high = (
        named_number(end, what, known, highest) for end in (ends.groups() if ends else (text, text))
    )
    if low > high:
        raise InputError(f"the range {text} is backwards; put the lower end first")
    return low, high


def parse_ports(text: str) -> tuple[int, int]:
    return (0, 65535) if text.lower() == "any" else _bounds(text, "port", names.PORTS, 65535)


def _flags(text: str) -> list[Span]:
    """`established`, or flags that must all hold, such as `syn -ack`."""
    if text.lower() == "established":
        return [Span(bit, bit, bit) for bit in (names.TCP_FLAGS["ack"], names.TCP_FLAGS["rst"])]
    value = mask = 0
    for word in text.lower().split() or [""]:
        bit = names.TCP_FLAGS.get(word[1:] if word.startswith(("+", "-")) else word, 0)
        if not bit or bit & mask:
            raise InputError(f"{quoted(text)} is not a set of TCP flags; write it like `syn -ack`")
        value, mask = value | bit * (not word.startswith("-")), mask | bit
    return [Span(value, value, mask)]


class Matcher:
    def __init__(self, addresses: Node | None, ports: Node | None) -> None:
        self._addresses, self._ports = Sets(addresses, parse_addresses), Sets(ports, parse_ports)
        self._budget = EntryBudget()

    @staticmethod
    def _alternatives(match: Node) -> list[dict[str, Node]]:
        if not match.is_mapping and not match.is_list and match.text().lower() != "any":
            raise match.error("a match is `any`, or pairs such as {protocol: tcp, dport: 80}")
        if match.is_list and not match.items():
            raise match.error("this list of matches is empty; give it one")
        nodes = match.items() if match.is_list else [match] if match.is_mapping else []
        return [node.fields([], KEYS, allow_empty=False) for node in nodes] or [{}]

    def families(self, match: Node) -> set[Family]:
        """Those of the addresses that it names."""
        ends = (f[end] for f in self._alternatives(match) for end in ("src", "dst") if end in f)
        return {family for node in ends for family, _ in self._addresses.members(node) if family}

    def clauses(self, match: Node, family: Family, passes_fragments: bool = False) -> Clauses:
        """Empty if its addresses are all of the other family."""
        clauses = dict.fromkeys(
            variant
            for fields in self._alternatives(match)
            if (clause := self._clause(fields, family, passes_fragments)) is not None
            for variant in with_ios_fragments(clause, passes_fragments)
        )
        with match.place():
            self._budget.spend(clauses)
        return tuple(clauses)

    def each_family(self, match: Node, families: tuple[Family, ...] = FAMILIES) -> Clauses:
        """Clauses that name their family."""
        clauses = tuple(
            (Condition.equal("ipv6", family.ipv6), *clause)
            for family in families
            for clause in self.clauses(match, family)
        )
        if not clauses:
            raise match.error("the addresses here are of different families, so nothing can match")
        return clauses

    def _clause(
        self, fields: Mapping[str, Node], family: Family, passes_fragments: bool
    ) -> Clause | None:
        clause = []
        for end in (end for end in ("src", "dst") if end in fields):
            spans = [
                span for own, span in self._addresses.members(fields[end]) if own in (None, family)
            ]
            if not spans:
                return None
            if all(span.mask for span in spans):
                clause.append(Condition(getattr(family, end), tuple(spans)))
        transport = {
            key: found
            for key in KEYS[3:8]
            if key in fields and (found := self._transport(key, fields[key], family))
        }
        clause += self._protocols(fields, transport, family, passes_fragments)
        clause += transport.values()
        if "dscp" in fields:
            clause.append(self._numbers("dscp", fields["dscp"], names.DSCPS))
        if "fragment" in fields:
            if (later := fields["fragment"].flag()) and transport:
                raise fields["fragment"].error(
                    "a later fragment has no ports, flags or ICMP type; remove one"
                )
            clause += [] if transport else [LATER_FRAGMENT if later else FIRST_FRAGMENT]
        return tuple(clause)

    def _transport(self, key: str, node: Node, family: Family) -> Condition | None:
        if key == "flags":
            return Condition(
                "tcp_flags", tuple(s for item in _listed(node) for s in item.parsed(_flags))
            )
        if key.endswith("port"):
            ports = self._ports.members(node)
            return None if (0, 65535) in ports else Condition.ranges(key, *ports)
        return self._numbers(key, node, names.icmp_types(family) if key == "icmp_type" else {})

    @staticmethod
    def _numbers(field: str, node: Node, known: Mapping[str, int]) -> Condition:
        ones = HEADER.ones(field)
        bounds = (
            item.parsed(lambda text: _bounds(text, field, known, ones)) for item in _listed(node)
        )
        return Condition.ranges(field, *bounds)

    @staticmethod
    def _protocols(
        fields: Mapping[str, Node], transport: Mapping[str, Condition], family: Family, always: bool
    ) -> Iterator[Condition]:
        """Left out, they are those that have the fields named."""
        node, having = fields.get("protocol"), transport_fields(family)
        possible = set(range(256)).intersection(
            *(having[_FIELDS.get(key, key)] for key in transport)
        )
        if node is None or any(item.text().lower() in ("ip", "any") for item in _listed(node)):
            if not possible:
                raise fields[next(iter(transport))].error(
                    "no protocol has all these fields; remove some"
                )
            # Elsewhere these fields read 0, so only a test that 0 passes needs the protocol too.
            zeros = dict.fromkeys(TRANSPORT_FIELDS, 0)
            passes_zeros = all(condition.holds(zeros) for condition in transport.values())
            if transport and (always or passes_zeros or len(possible) == 1):
                yield Condition.ranges("proto", *((number, number) for number in sorted(possible)))
            return
        known = {**names.PROTOCOLS, "icmp": family.icmp}
        numbers = [
            item.parsed(lambda text: named_number(text, "protocol", known, 255))
            for item in _listed(node)
        ]
        if not possible.issuperset(numbers):
            raise node.error(f"not every protocol here has {' and '.join(transport)}; remove one")
        if family.ipv6 and set(numbers) & set(EXTENSION_HEADERS):
            raise node.error("in IPv6 that is an extension header, which is passed over; remove it")
        yield Condition.ranges("proto", *((number, number) for number in dict.fromkeys(numbers)))


def _listed(node: Node) -> list[Node]:
    if not node.items():
        raise node.error("this list is empty; give it a member, or leave it out")
    return node.items()
