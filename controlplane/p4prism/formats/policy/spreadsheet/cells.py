"""The values in a sheet's cells, as people write them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from p4prism.formats.policy import vocabulary
from p4prism.formats.policy.clauses import Bounds
from p4prism.formats.policy.hosts import host_prefixes
from p4prism.formats.policy.values import (
    named_number,
    parse_addresses,
    parse_bounds,
    prefix_addresses,
)
from p4prism.formats.syntax.values import parse_address, quoted
from p4prism.model.addresses import V4, V6, Family
from p4prism.model.conditions import Span
from p4prism.model.errors import InputError, suggest
from p4prism.model.topology import Topology

PERMITS = {
    **dict.fromkeys(("permit", "permitted", "allow", "allowed", "accept", "pass"), True),
    **dict.fromkeys(("deny", "denied", "drop", "block", "blocked", "reject", "discard"), False),
}

_ANY = ("any", "all", "*")
_NOTHING_SAID = ("", "-", "n/a", "na")
_YES = ("yes", "y", "true", "on", "1", "x", "✓", "enabled", "enable", "active", "log")
_NO = ("no", "n", "false", "off", "0", "disabled", "disable", "inactive", "none")
_LAST_PORT = 65535
_TRANSPORT = "tcp|udp|sctp"


class Service(NamedTuple):
    """One member of a cell of ports. Either part may be left open."""

    protocol: str | None
    ports: Bounds | None


def is_open(cell: str) -> bool:
    """Whether a cell puts no condition on a packet."""
    return cell.lower() in (*_ANY, *_NOTHING_SAID)


def parse_action(cell: str) -> bool:
    """Whether the rule permits."""
    if cell.lower() not in PERMITS:
        problem = f"unknown action {quoted(cell)}" if cell else "this row has no action"
        raise InputError(f"{problem}; {suggest(cell.lower(), ('permit', 'deny', 'allow', 'drop'))}")
    return PERMITS[cell.lower()]


def parse_flag(cell: str) -> bool:
    """A yes or a no."""
    if cell.lower() not in (*_YES, *_NO):
        raise InputError(f"{quoted(cell)} is neither yes nor no; write one of those")
    return cell.lower() in _YES


def listed(cell: str) -> list[str]:
    """The members of a cell, between commas, semicolons or line breaks."""
    members = [member.strip() for member in re.split(r"[,;\n]", cell) if member.strip()]
    if not members:
        raise InputError(f"{quoted(cell)} lists nothing; write `any`, or a value")
    return members


def parse_address_cell(cell: str, topology: Topology | None) -> list[tuple[Family | None, Span]]:
    """Addresses, prefixes, ranges and hosts. The family of `any` is None."""
    if cell.lower() in _NOTHING_SAID:
        raise InputError("an address is missing, as under a merged cell; write it, or `any`")
    return [found for member in listed(cell) for found in _addresses(member, topology)]


def _addresses(member: str, topology: Topology | None) -> Iterator[tuple[Family | None, Span]]:
    word = member.lower()
    if word in _ANY:
        yield parse_addresses("any")
    elif word in ("any4", "any6"):
        yield V4 if word == "any4" else V6, Span(0, 0, 0)
    elif (topology and member in topology.host_named) or not re.search(r"\d\.\d|:", member):
        for prefix in host_prefixes(member, topology):
            yield prefix_addresses(prefix)
    else:
        joined = re.sub(r"\s*([-/])\s*|\s+(?=(?:255|0)\.[\d.]+(?:\s|$))", _joiner, word)
        for text in joined.removeprefix("host ").split():
            yield parse_addresses(_with_netmask(text))


def _joiner(gap: re.Match[str]) -> str:
    """A mask after a space belongs to the address before it."""
    return gap[1] or "/"


def _with_netmask(text: str) -> str:
    """Turn a wildcard such as 0.0.0.255 into the mask that it stands for."""
    address, _, mask = text.partition("/")
    if text == "0.0.0.0" or (mask == "0.0.0.0" and address != "0.0.0.0"):
        raise InputError(f"{text} could be one address or all; write `any`, or add /32")
    if not mask.startswith("0.") or mask == "0.0.0.0":
        return text
    netmask = parse_address(mask) ^ V4.ones
    return f"{address}&{'.'.join(map(str, netmask.to_bytes(4, 'big')))}"


def parse_protocols(cell: str, family: Family) -> list[int] | None:
    """None for every protocol. `icmp` is the family's own."""
    if is_open(cell) or cell.lower() == "ip":
        return None
    known = {**vocabulary.PROTOCOLS, "icmp": family.icmp}
    text = "tcp udp" if cell.lower() in ("both", "tcp-udp") else cell
    words = re.split(r"(?:[\s,;/&+]|\band\b|\bor\b)+", text, flags=re.IGNORECASE)
    return [named_number(_whole(word), "protocol", known, 255) for word in words]


def protocols_in_label(label: str) -> str:
    """Those that a label such as `UDP` or `tcp_8080` names, as a cell of protocols."""
    label = label.lower()
    if label in vocabulary.PROTOCOLS and label not in vocabulary.PORTS:
        return label
    return " ".join(re.findall(rf"(?<![a-z])(?:{_TRANSPORT})(?![a-z])", label))


def parse_services(cell: str) -> list[Service]:
    """Such as `80, 443`, `1024-65535`, `>1023`, `https`, `udp/53`, `443/tcp` or `icmp`."""
    if is_open(cell):
        return [Service(None, None)]
    _refuse_thousands(cell)
    services = []
    protocol = None  # in `tcp/80, 443` it holds for what follows too
    for member in listed(cell.lower()):
        member = re.sub(r"\s*([-/:])\s*|(?<=[<>=])\s+", lambda gap: gap[1] or "", member)
        member = re.sub(rf"^({_TRANSPORT}) ", r"\1/", member)
        for word in member.split():
            if before := re.fullmatch(rf"({_TRANSPORT})[-/:_](.+)", word):
                protocol = before[1]
                services += [Service(protocol, ports) for ports in _ports(before[2])]
            elif after := re.fullmatch(rf"(.+)/({_TRANSPORT})", word):
                services += [Service(after[2], ports) for ports in _ports(after[1])]
            elif word in vocabulary.PROTOCOLS and word not in vocabulary.PORTS:
                services.append(Service(word, None))
            else:
                services += [Service(protocol, ports) for ports in _ports(word)]
    return services


def _ports(text: str) -> Iterator[Bounds | None]:
    for word in text.split("/"):
        if word in _ANY:
            yield None
        elif comparison := re.fullmatch(r"([<>]=?)(\d+)", word):
            port = named_number(comparison[2], "port", {}, _LAST_PORT)
            yield {
                "<": (0, port - 1),
                "<=": (0, port),
                ">": (port + 1, _LAST_PORT),
                ">=": (port, _LAST_PORT),
            }[comparison[1]]
        else:
            written = re.sub(r"(?<=\d):(?=\d)", "-", _whole(word))
            yield parse_bounds(written, "port", vocabulary.PORTS, _LAST_PORT)


def _refuse_thousands(cell: str) -> None:
    """A spreadsheet may show port 3389 as 3,389, which also reads as a list."""
    for first, second in re.findall(r"(?<![\d,])(\d{1,2})[, ](\d{3})(?![\d,])", cell):
        both_known = {int(first), int(second)}.issubset(vocabulary.PORTS.values())
        if int(first + second) <= _LAST_PORT and (second.startswith("0") or not both_known):
            raise InputError(
                f"{quoted(cell)} could hold port {first}{second}, or ports {first} and {second};"
                f" write {first}{second}, or put `, ` between the two"
            )


def _whole(text: str) -> str:
    """A spreadsheet may save 443 as 443.0."""
    return re.sub(r"^(\d+)\.00?$", r"\1", text)
