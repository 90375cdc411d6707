"""The `match` of a native policy, with its named sets of addresses and ports."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Generic, TypeVar

import yaml

from p4prism.formats.policy import vocabulary
from p4prism.formats.policy.clauses import Bounds
from p4prism.formats.policy.hosts import host_prefixes
from p4prism.formats.policy.values import (
    Addresses,
    parse_addresses,
    parse_bounds,
    parse_flags,
    prefix_addresses,
)
from p4prism.formats.syntax import names
from p4prism.formats.syntax.values import quoted
from p4prism.formats.syntax.yaml_nodes import Node
from p4prism.model.addresses import FAMILIES, Family
from p4prism.model.conditions import (
    FIRST_FRAGMENT,
    LATER_FRAGMENT,
    Clause,
    Clauses,
    Condition,
    EntryBudget,
    with_ios_fragments,
)
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import EXTENSION_HEADERS, HEADER, TRANSPORT_FIELDS, transport_fields
from p4prism.model.topology import Topology

MAX_SET_DEPTH = 32

# The keys that test layer 4, with the field of each.
_TRANSPORT_KEYS = {
    "sport": "sport",
    "dport": "dport",
    "flags": "tcp_flags",
    "icmp_type": "icmp_type",
    "icmp_code": "icmp_code",
}
KEYS = ("src", "dst", "protocol", *_TRANSPORT_KEYS, "dscp", "fragment")
PORT_NAMES = vocabulary.PORTS | names.PORTS  # where the two differ, Cisco's number holds

Item = TypeVar("Item")
_SET_NAME = re.compile(r"[^\W\d][\w.-]*")
_EVERY_PORT = (0, 65535)


def fields_of(
    node: Node, required: Collection[str], optional: Collection[str], allow_empty: bool = False
) -> dict[str, Node]:
    """`Node.fields`, with keys in any case."""
    if not node.is_mapping:
        return node.fields(required, optional, allow_empty)
    pairs = []
    for key, value in node.pairs():
        if key.text().isdigit() and value.is_empty:
            raise key.error(f"{key.text()} stands alone; put a list in brackets, as in [80, 443]")
        pairs.append((_with_text(key, key.text().lower()).raw, value.raw))
    lowered = yaml.MappingNode(node.raw.tag, pairs, node.raw.start_mark, node.raw.end_mark)
    return Node(node.file, lowered).fields(required, optional, allow_empty)


def _with_text(node: Node, text: str) -> Node:
    raw = yaml.ScalarNode("tag:yaml.org,2002:str", text, node.raw.start_mark, node.raw.end_mark)
    return Node(node.file, raw)


def _listed(node: Node) -> list[Node]:
    """A list's items; an item with commas, such as "80,443", is a list too."""
    if not node.items():
        raise node.error("this list is empty; give it a member, or leave it out")
    return [_with_text(item, part) for item in node.items() for part in item.text().split(",")]


class Sets(Generic[Item]):
    """Named lists, whose members are values or the names of other lists."""

    def __init__(self, definitions: Node | None, parse: Callable[[str], Sequence[Item]]) -> None:
        self._parse = cache(parse)  # a rule is read once for each family
        self._opened: list[str] = []
        self._known: dict[str, list[Item]] = {}
        pairs = definitions.pairs() if definitions else []
        self._definitions = {name.text(): body for name, body in pairs}
        for name, _ in pairs:
            if not _SET_NAME.fullmatch(name.text()) or name.text() == "any":
                raise name.error(f"{quoted(name.text())} cannot name a set; start it with a letter")
            self.members(name)

    def members(self, node: Node) -> list[Item]:
        """The values of a list, with those of every set that it names."""
        found: dict[Item, None] = {}
        for item in _listed(node):
            is_set = item.text() in self._definitions
            found |= dict.fromkeys(self._named(item) if is_set else self._values(item))
        return list(found)

    def _values(self, item: Node) -> Sequence[Item]:
        try:
            return item.parsed(self._parse)
        except InputError as error:
            if not self._definitions or not _SET_NAME.fullmatch(item.text()):
                raise
            hint = f"no set has that name either; {suggest(item.text(), self._definitions)}"
            raise item.error(f"{error.problem} ({hint})") from None

    def _named(self, item: Node) -> list[Item]:
        if (name := item.text()) not in self._known:
            if name in self._opened or len(self._opened) >= MAX_SET_DEPTH:
                problem = f"contains itself, or nests more than {MAX_SET_DEPTH} deep"
                raise item.error(f"set {quoted(name)} {problem}; flatten it")
            self._opened.append(name)
            self._known[name] = self.members(self._definitions[name])
            self._opened.pop()
        return self._known[name]


class Matcher:
    """Turns the matches of one file into clauses."""

    def __init__(
        self, addresses: Node | None, ports: Node | None, topology: Topology | None = None
    ) -> None:
        self._topology = topology
        self._addresses = Sets(addresses, self._parse_addresses)
        self._ports = Sets(ports, _parse_ports)
        self._budget = EntryBudget()

    def families(self, match: Node) -> set[Family]:
        """The families of the addresses that a match names."""
        ends = (f[end] for f in _alternatives(match) for end in ("src", "dst") if end in f)
        return {family for node in ends for family, _ in self._addresses.members(node) if family}

    def clauses(self, match: Node, family: Family, passes_fragments: bool = False) -> Clauses:
        """A match in one family: empty if its addresses are all of the other."""
        clauses = dict.fromkeys(
            variant
            for fields in _alternatives(match)
            if (clause := self._clause(fields, family, passes_fragments)) is not None
            for variant in with_ios_fragments(clause, passes_fragments)
        )
        with match.place():
            self._budget.spend(clauses)
        return tuple(clauses)

    def each_family(self, match: Node, families: tuple[Family, ...] = FAMILIES) -> Clauses:
        """A match in several families, as clauses that each name their own."""
        clauses = tuple(
            (Condition.equal("ipv6", family.ipv6), *clause)
            for family in families
            for clause in self.clauses(match, family)
        )
        if not clauses:
            raise match.error("the addresses here are of different families, so nothing can match")
        return clauses

    def _parse_addresses(self, text: str) -> list[Addresses]:
        """A word that is no address is the name of a host."""
        try:
            return [parse_addresses(text)]
        except InputError:
            is_host = self._topology is not None and text in self._topology.host_named
            if not is_host and not _SET_NAME.fullmatch(text):
                raise
        return [prefix_addresses(prefix) for prefix in host_prefixes(text, self._topology)]

    def _clause(
        self, fields: Mapping[str, Node], family: Family, passes_fragments: bool
    ) -> Clause | None:
        clause = []
        for end, field in (("src", family.src), ("dst", family.dst)):
            if end in fields:
                members = self._addresses.members(fields[end])
                spans = tuple(span for named, span in members if named in (None, family))
                if not spans:
                    return None
                if all(span.mask for span in spans):
                    clause.append(Condition(field, spans))
        transport = {
            key: found
            for key in _TRANSPORT_KEYS
            if key in fields and (found := self._transport(key, fields[key], family))
        }
        clause += _protocols(fields, transport, family, passes_fragments)
        clause += transport.values()
        if "dscp" in fields:
            clause.append(_numbers("dscp", fields["dscp"], names.DSCPS))
        if "fragment" in fields:
            if (later := fields["fragment"].flag()) and transport:
                raise fields["fragment"].error(
                    "a later fragment has no ports, flags or ICMP type; remove one"
                )
            if not transport:
                clause.append(LATER_FRAGMENT if later else FIRST_FRAGMENT)
        return tuple(clause)

    def _transport(self, key: str, node: Node, family: Family) -> Condition | None:
        if key == "flags":
            if not node.items():
                raise node.error("this list is empty; give it a member, or leave it out")
            spans = (span for item in node.items() for span in item.parsed(parse_flags))
            return Condition("tcp_flags", tuple(spans))
        if key in ("sport", "dport"):
            ports = self._ports.members(node)
            return None if _EVERY_PORT in ports else Condition.ranges(key, *ports)
        return _numbers(key, node, names.icmp_types(family) if key == "icmp_type" else {})


def _alternatives(match: Node) -> list[dict[str, Node]]:
    if match.is_mapping:
        return [fields_of(match, [], KEYS)]
    if match.is_list:
        if not match.items():
            raise match.error("this list of matches is empty; give it one")
        return [fields_of(node, [], KEYS) for node in match.items()]
    if match.text().lower() != "any":
        raise match.error("a match is `any`, or pairs such as {protocol: tcp, dport: 80}")
    return [{}]


def _parse_ports(text: str) -> list[Bounds]:
    return [_EVERY_PORT if text.lower() == "any" else parse_bounds(text, "port", PORT_NAMES, 65535)]


def _ranges(node: Node, what: str, known: Mapping[str, int], highest: int) -> list[Bounds]:
    return [
        item.parsed(lambda text: parse_bounds(text, what, known, highest)) for item in _listed(node)
    ]


def _numbers(field: str, node: Node, known: Mapping[str, int]) -> Condition:
    return Condition.ranges(field, *_ranges(node, field, known, HEADER.ones(field)))


def _protocols(
    fields: Mapping[str, Node], transport: Mapping[str, Condition], family: Family, always: bool
) -> Iterator[Condition]:
    """The test of the protocol. Left out, the protocols are those that have the fields named."""
    having = transport_fields(family)
    possible = set(range(256)).intersection(*(having[_TRANSPORT_KEYS[key]] for key in transport))
    node = fields.get("protocol")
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
    known = {**vocabulary.PROTOCOLS, **names.PROTOCOLS, "icmp": family.icmp}
    ranges = _ranges(node, "protocol", known, 255)
    if not all(possible.issuperset(range(low, high + 1)) for low, high in ranges):
        raise node.error(f"not every protocol here has {' and '.join(transport)}; remove one")
    if family.ipv6 and any(low == high and low in EXTENSION_HEADERS for low, high in ranges):
        raise node.error("in IPv6 that is an extension header, which is passed over; remove it")
    yield Condition.ranges("proto", *dict.fromkeys(ranges))
