"""Writes an ACL as nftables tables, one for each family, hooked to forwarded packets."""

import re
from collections.abc import Iterator, Mapping, Sequence

from p4prism.formats.policy import clauses
from p4prism.formats.policy.writers.base import (
    Entry,
    Line,
    Writer,
    address_text,
    apart_from_gaps,
    prefix_text,
    products,
    range_text,
    ranges_of,
)
from p4prism.model.addresses import Family
from p4prism.model.conditions import LATER_FRAGMENT, Clause, Condition
from p4prism.model.packet import ADDRESS_FIELDS

_SELECTORS = {"proto": "meta l4proto", "sport": "th sport", "dport": "th dport"}


class NftablesWriter(Writer):
    """A file for `nft -f`, which replaces the tables of its name in one step."""

    title = "nftables"
    format = None
    has_default = True
    tests_first_fragment = False  # in IPv6 that is "no fragment header, or offset 0"
    misreads_fragments = True

    @staticmethod
    def usable_name(name: str) -> str:
        """nft has hundreds of keywords, all in lower case, and no way to quote a table's name."""
        plain = re.sub(r"[^\w-]", "_", name, flags=re.ASCII) or "ACL"
        return plain if re.fullmatch(r"[A-Z].*|[a-z].*[A-Z_].*", plain) else f"acl_{plain}"

    def split(self, entry: Entry, family: Family) -> Iterator[tuple[Clause, ...]]:
        for clause in entry.alternatives:
            for piece in products([_pieces(condition) for condition in clause]):
                yield (piece,)

    def render(self, tables: Mapping[Family, Sequence[Entry]], permits: bool) -> list[Line]:
        lines: list[Line] = []
        for family, entries in tables.items():
            sets: dict[str, str] = {}
            rules = []
            for entry in entries:
                rules += [Line(f"        # {text}") for text in self.remarks(entry.lines)]
                rules.append(Line(f"        {self._rule(entry, family, sets)}", entry))
            table = f"table {'ip6' if family.ipv6 else 'ip'} {self.name}"
            hook = f"type filter hook forward priority 0; policy {'accept' if permits else 'drop'};"
            opening = [table, f"delete {table}", f"{table} {{", *sets.values()]
            lines += map(Line, [*opening, "    chain forward {", f"        {hook}"])
            lines += [*rules, Line("    }"), Line("}")]
        return lines

    def _rule(self, entry: Entry, family: Family, sets: dict[str, str]) -> str:
        words = [self._test(condition, family, sets) for condition in entry.alternatives[0]]
        action = entry.action
        if action.counter:
            words.append("counter")
        if action.log:
            words.append("log")
        words.append("accept" if action.permit else "reject" if action.reject else "drop")
        return " ".join(words)

    def _test(self, condition: Condition, family: Family, sets: dict[str, str]) -> str:
        field = condition.field
        header = "ip6" if family.ipv6 else "ip"
        if field == "fragment":
            assert condition == LATER_FRAGMENT
            return "frag frag-off != 0" if family.ipv6 else "ip frag-off & 0x1fff != 0"
        if field == "tcp_flags":
            value, mask = clauses.as_matches(condition)[0]
            return f"tcp flags & {mask:#04x} == {value:#04x}" if mask else ""
        if field in ADDRESS_FIELDS:
            selector = f"{header} {'saddr' if field == family.src else 'daddr'}"
            if clauses.as_ranges(condition) is None:
                value, mask = clauses.as_matches(condition)[0]
                return f"{selector} & {address_text(mask, family)} == {address_text(value, family)}"
            members = [_addresses(field, bounds, family) for bounds in ranges_of(condition)]
            kind = "ipv6_addr" if family.ipv6 else "ipv4_addr"
        else:
            icmp = "icmpv6" if family.ipv6 else "icmp"
            others = {
                "dscp": f"{header} dscp",
                "icmp_type": f"{icmp} type",
                "icmp_code": f"{icmp} code",
            }
            selector = (_SELECTORS | others)[field]
            members = [range_text(*bounds) for bounds in ranges_of(condition)]
            kind = "inet_service" if field in ("sport", "dport") else ""
        if len(members) == 1:
            return f"{selector} {members[0]}"
        listing = f"{{ {', '.join(members)} }}"
        if not kind or not self.is_group(members):
            return f"{selector} {listing}"
        name = self.group_name(listing, "net" if field in ADDRESS_FIELDS else "ports", "_")
        sets[name] = f"    set {name} {{ type {kind}; flags interval; elements = {listing}; }}"
        return f"{selector} @{name}"


def _pieces(condition: Condition) -> list[Condition]:
    if condition.field != "tcp_flags":
        return apart_from_gaps(condition)
    admitted = (value for low, high in ranges_of(condition) for value in range(low, high + 1))
    matches = clauses.as_matches(clauses.of_flag_values(admitted))
    return [clauses.of_matches(condition.field, [match]) for match in matches]


def _addresses(field: str, bounds: clauses.Bounds, family: Family) -> str:
    first, *others = clauses.as_matches(clauses.of_ranges(field, [bounds]))
    if others:
        return "-".join(address_text(end, family) for end in bounds)
    return (
        address_text(first.value, family)
        if first.mask == family.ones
        else prefix_text(first, family)
    )
