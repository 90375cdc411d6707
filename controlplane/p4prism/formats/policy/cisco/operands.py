"""The operands of an entry: addresses, ports, ICMP messages and services, through their groups."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from p4prism.formats.policy.cisco.blocks import Line, Syntax
from p4prism.formats.policy.cisco.config import CiscoConfig
from p4prism.formats.syntax import names
from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import (
    is_address,
    is_number,
    parse_address,
    parse_number,
    parse_prefix,
    quoted,
)
from p4prism.model.addresses import FAMILIES, V4, V6, Family, family_of, format_address
from p4prism.model.conditions import Clause, Condition, EntryBudget, Span
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import ADDRESS_FIELDS, EXTENSION_HEADERS, TCP, UDP, WITH_PORTS

MAX_GROUP_DEPTH = 32
LAST_PORT = 65535

Item = TypeVar("Item")
_ANY_ADDRESS = Span(0, 0, 0)
_ANY_WORDS = {"any": FAMILIES, "any4": (V4,), "any6": (V6,)}
_GROUP_WORDS = ("object", "object-group", "group-object")
_ADDRESS_GROUP_WORDS = (*_GROUP_WORDS, "addrgroup", "net-group")
_PORT_OPERATORS = ("eq", "neq", "lt", "gt", "range")


class Words:
    """A cursor over one line."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._left = list(reversed(line.words))

    def peek(self, ahead: int = 0) -> str:
        """The next word as written, or nothing at the end."""
        return self._left[-1 - ahead] if ahead < len(self._left) else ""

    @property
    def keyword(self) -> str:
        return self.peek().lower()

    def take(self, what: str) -> str:
        if not self._left:
            raise InputError(f"the line ends early; add {what}")
        return self._left.pop()

    def skip(self, *keywords: str) -> bool:
        found = self.keyword in keywords
        if found:
            self._left.pop()
        return found

    def named_number(self, what: str, known: Mapping[str, int], highest: int) -> int:
        self.refuse_unsupported()
        word = self.take(f"the {what}").lower()
        if is_number(word):
            return parse_number(word, what, highest)
        if word not in known:
            raise InputError(f"unknown {what} {quoted(word)}; {suggest(word, known)}")
        return known[word]

    def refuse_unsupported(self) -> None:
        if need := names.UNSUPPORTED.get(self.keyword):
            problem = f"`{self.keyword}` needs {need}, which the pipeline does not have"
            raise InputError(f"{problem}; rewrite or remove this entry")

    def finish(self) -> None:
        self.refuse_unsupported()
        if self._left:
            raise InputError(f"unexpected {quoted(self.peek())}; remove or correct it")


class Operands:
    """For one family of one list. Only an ASA's lists may also name addresses of the other."""

    def __init__(self, config: CiscoConfig, family: Family, syntax: Syntax) -> None:
        self.config, self.family, self._syntax = config, family, syntax
        self.notices: list[str] = []
        self.budget = EntryBudget()
        self._expanding: list[str] = []
        self._expanded: dict[tuple[str, str], list[object]] = {}

    def is_of_its_family(self, clause: Clause) -> bool:
        """False if its addresses, or its kind of ICMP message, are all of the other family."""
        fields = {part.field: part for part in clause}
        names_message = "icmp_type" in fields and not uses_only([clause], (self.family.icmp,))
        return not names_message and all(fields[f].spans for f in ADDRESS_FIELDS if f in fields)

    def addresses(self, words: Words) -> list[Span]:
        if words.keyword in _ANY_WORDS:
            return [_ANY_ADDRESS] * (self.family in _ANY_WORDS[words.take("any").lower()])
        if words.skip(*_ADDRESS_GROUP_WORDS):
            return self._group(words, "network", self._network_member)
        if words.skip("host", "host-info"):
            return self._masked(self._address(words), -1)
        if "/" in words.peek():
            address, _, length = words.take("a prefix").partition("/")
            prefix = parse_prefix(
                f"{self.config.aliases.get(address, address)}/{length}", exact=False
            )
            return self._masked(prefix.address, prefix.match.mask)
        return self._address_and_mask(words)

    def has_ports(self, words: Words) -> bool:
        if words.keyword in _GROUP_WORDS:  # ASA names port groups and address groups alike
            group = self.config.groups.get(words.peek(1))
            return group is not None and group.kind == "port"
        return words.keyword in (*_PORT_OPERATORS, "portgroup", "port-group")

    def ports(self, words: Words, field: str) -> Condition:
        return Condition.ranges(field, *self._port_ranges(words))

    def icmp_messages(self, words: Words, services: list[Clause]) -> list[Clause]:
        """The alternatives that the next words name; one empty clause if they name none."""
        family = next((f for f in FAMILIES if uses_only(services, (f.icmp,))), None)
        if family is None:
            return [()]
        if words.skip(*_GROUP_WORDS):
            return self._group(words, "icmp", lambda member: self._icmp_member(member, services))
        types, messages = names.icmp_types(family), names.icmp_messages(family)
        if (
            words.keyword not in types
            and words.keyword not in messages
            and not is_number(words.peek())
        ):
            return [()]
        if family is not self.family and self._syntax is not Syntax.ASA:
            raise InputError(
                f"this is an ICMP message of {family.name}; move it to a list of that family"
            )
        if words.keyword in messages:
            icmp_type, code = messages[words.take("a message").lower()]
            return [(Condition.equal("icmp_type", icmp_type), Condition.equal("icmp_code", code))]
        clause = [Condition.equal("icmp_type", words.named_number("ICMP type", types, 255))]
        if is_number(words.peek()):
            clause.append(Condition.equal("icmp_code", words.named_number("ICMP code", {}, 255)))
        return [tuple(clause)]

    def services(self, words: Words) -> list[Clause]:
        """An entry's protocol, or the services of the group that stands in its place."""
        if words.skip(*_GROUP_WORDS):
            return self._group(words, "service", self._service_member)
        if words.skip("ip", self.family.name.lower()):
            return [()]
        if not self.family.ipv6 or self._syntax is Syntax.ASA:
            protocol = words.named_number("protocol", names.PROTOCOLS, 255)
            # Cisco stores `ip` as protocol 0, and shows a typed 0 as `ip`.
            return [(Condition.equal("proto", protocol),) if protocol else ()]
        protocol = words.named_number("protocol", {**names.PROTOCOLS, "icmp": V6.icmp}, 255)
        if protocol in EXTENSION_HEADERS:
            problem = f"protocol {protocol} is an IPv6 extension header, which is passed over"
            raise InputError(f"{problem}; rewrite or remove this entry")
        return [(Condition.equal("proto", protocol),)]

    def _address(self, words: Words) -> int:
        words.refuse_unsupported()
        word = words.take("an address, `host` and an address, or `any`").rstrip(",")
        word = self.config.aliases.get(word, word)
        if word[:1].isalpha() and ":" not in word:
            problem = f"{quoted(word)} is not an address, and host names are not looked up"
            raise InputError(f"{problem}; give an address, `host` and an address, or `any`")
        return parse_address(word)

    def _is_own(self, address: int) -> bool:
        if family_of(address) is not self.family and self._syntax is not Syntax.ASA:
            problem = f"{format_address(address)} is not {self.family.name}, as this list is"
            raise InputError(f"{problem}; move the entry to a list of its family")
        return family_of(address) is self.family

    def _masked(self, address: int, mask: int) -> list[Span]:
        mask &= self.family.ones
        return [Span(address & mask, address & mask, mask)] * self._is_own(address)

    def _address_and_mask(self, words: Words) -> list[Span]:
        syntax, address = words.line.syntax, self._address(words)
        family = family_of(address)
        if words.skip("wildcard"):  # as `show` prints a standard list
            words.skip("bits")
        if words.peek().startswith("/"):
            length = parse_number(words.take("a length")[1:], "prefix length", family.bits)
            return self._masked(address, ~(family.ones >> length))
        if not is_address(words.peek()):
            if syntax in (Syntax.STANDARD, Syntax.NEXUS):
                return self._masked(address, -1)
            raise InputError("an address needs a mask after it, or `host` before it")
        written = words.take("a mask")
        if family_of(parse_address(written)) is not family:
            raise InputError(f"{written} is not an {family.name} mask; correct it")
        mask = parse_address(written) & family.ones
        inverse = mask ^ family.ones
        is_netmask = not inverse & inverse + 1
        # Under the same heading, the groups of IOS take netmasks and those of NX-OS wildcards.
        in_ios_group = syntax is Syntax.NEXUS and self._syntax is Syntax.EXTENDED
        if syntax in (Syntax.ASA, Syntax.ASA_STANDARD) or (in_ios_group and is_netmask and mask):
            if not is_netmask:
                raise InputError(f"{written} is not a netmask; write it like 255.255.255.0 here")
            return self._masked(address, mask)
        if is_netmask and mask not in (0, family.ones) and address & mask:
            place = f"{self.config.file}:{words.line.number}"
            self.notices.append(f"{place}: {written} looks like a netmask, but is a wildcard here")
        return self._masked(address, inverse)

    def _port_ranges(self, words: Words) -> list[tuple[int, int]]:
        if words.skip(*_GROUP_WORDS, "portgroup", "port-group"):
            return self._group(words, "port", self._port_member)
        operator = words.take("an operator").lower() if words.keyword in _PORT_OPERATORS else "eq"
        ports = [words.named_number("port", names.PORTS, LAST_PORT)]
        if operator == "range":
            ports.append(words.named_number("port", names.PORTS, LAST_PORT))
            return [(min(ports), max(ports))]
        if operator in ("lt", "gt"):
            return [(0, ports[0] - 1) if operator == "lt" else (ports[0] + 1, LAST_PORT)]
        while is_number(words.peek()) or words.keyword in names.PORTS:
            ports.append(words.named_number("port", names.PORTS, LAST_PORT))
        if operator == "eq":
            return [(port, port) for port in ports]
        gaps = zip([-1, *sorted(ports)], [*sorted(ports), LAST_PORT + 1], strict=True)
        return [(below + 1, above - 1) for below, above in gaps]

    def _group(self, words: Words, kind: str, member: Callable[[Words], list[Item]]) -> list[Item]:
        name = words.take("the group's name")
        if (name, kind) in self._expanded:
            return self._expanded[name, kind]  # type: ignore[return-value]
        group = self.config.groups.get(name)
        if group is None or group.kind != kind:
            known = (other.name for other in self.config.groups.values() if other.kind == kind)
            raise InputError(f"no {kind} group is named {quoted(name)}; {suggest(name, known)}")
        if name in self._expanding or len(self._expanding) >= MAX_GROUP_DEPTH:
            problem = f"contains itself, or nests more than {MAX_GROUP_DEPTH} deep"
            raise InputError(f"group {quoted(name)} {problem}; flatten it")
        for number, problem in group.faults:
            raise InputError(problem, self.config.file, number)
        lines = [line for line in group.ordered() if line.keywords[0] not in ("description", "nat")]
        if not lines:  # some releases match everything with an empty group, and others nothing
            raise InputError(f"group {quoted(name)} is empty; give it a member")
        self._expanding.append(name)
        items: list[Item] = []
        for line in lines:
            with located(self.config.file, line.number):
                member_words = Words(line)
                items += member(member_words)
                member_words.finish()
        self._expanding.pop()
        items = list(dict.fromkeys(items))
        self._expanded[name, kind] = list(items)
        return items

    def _network_member(self, words: Words) -> list[Span]:
        words.skip("network-object", "subnet")
        if not words.skip("range"):
            return self.addresses(words)
        first, last = sorted((self._address(words), self._address(words)))
        if family_of(first) is not family_of(last):
            raise InputError("the ends of this range are of different families; correct one")
        ones = self.family.ones
        return [Span(first & ones, last & ones, ones)] * self._is_own(first)

    def _port_member(self, words: Words) -> list[tuple[int, int]]:
        words.skip("port-object")
        return self._port_ranges(words)

    def _icmp_member(self, words: Words, services: list[Clause]) -> list[Clause]:
        if words.skip("icmp-object") and not words.peek():
            raise InputError("the line ends early; add the ICMP type")
        return self.icmp_messages(words, services)

    def _service_member(self, words: Words) -> list[Clause]:
        words.skip("service-object", "protocol-object", "service")
        if words.keyword in _GROUP_WORDS:
            return self.services(words)
        if words.skip("tcp-udp"):
            clauses: list[Clause] = [(Condition.equal("proto", number),) for number in (TCP, UDP)]
        else:
            clauses = self.services(words)
        if uses_only(clauses, WITH_PORTS):
            ports: Clause = ()
            if words.skip("source"):
                ports += (self.ports(words, "sport"),)
            if words.skip("destination") or words.peek():
                ports += (self.ports(words, "dport"),)
            return [clause + ports for clause in clauses]
        return [clauses[0] + message for message in self.icmp_messages(words, clauses)]


def uses_only(clauses: list[Clause], protocols: tuple[int, ...]) -> bool:
    """Whether every clause is confined to one of these protocols."""
    allowed = [Condition.equal("proto", protocol) for protocol in protocols]
    return all(any(condition in allowed for condition in clause) for clause in clauses)
