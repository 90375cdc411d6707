"""Packets as text: `tcp 10.0.1.5:1234 10.0.2.9:80 flags=SA`, or `tcp users servers:80`."""

import os
import re
import shlex
from typing import NamedTuple

from p4prism.formats.syntax.names import PROTOCOLS
from p4prism.formats.syntax.text import FilePath, located, numbered_lines, read_text
from p4prism.formats.syntax.values import is_address, is_number, parse_address, parse_number, quoted
from p4prism.model.addresses import FAMILIES, V4, V6, Family, family_of
from p4prism.model.errors import InputError, suggest
from p4prism.model.host_addresses import host_addresses
from p4prism.model.packet import (
    EXTENSION_HEADERS,
    HEADER,
    TCP,
    TCP_FLAG_LETTERS,
    Packet,
    transport_fields,
)
from p4prism.model.topology import Topology

_OPTION_FIELDS = {"flags": "tcp_flags", "type": "icmp_type", "code": "icmp_code", "dscp": "dscp"}
_ECHO_REQUEST = {V4: 8, V6: 128}


class _Endpoint(NamedTuple):
    """An address, or a host's one in each of its families, and a port."""

    addresses: dict[Family, int]
    port: int


def parse_packet(text: str, topology: Topology | None = None) -> Packet:
    """A packet, written `PROTOCOL SOURCE[:PORT] DESTINATION[:PORT]` and then any options.

    The options are `flags=SA`, `type=N`, `code=N`, `dscp=N`, `fragment` and `from=HOST`. With a
    topology, a host's name stands for the first free address that it owns.
    """
    try:
        words = shlex.split(text) if "'" in text or '"' in text else text.split()
        protocol, first, second, *options = words
    except ValueError:
        problem = f"{quoted(text)} is not a packet; write tcp 10.0.1.5:1234 10.0.2.9:80"
        raise InputError(problem) from None
    source = _endpoint(first, topology)
    destination = _endpoint(second, topology)
    family = _family(protocol.lower(), source, destination)
    number = _protocol(protocol.lower(), family)
    fields = {"proto": number, "sport": source.port, "dport": destination.port}
    if number == TCP:
        fields["tcp_flags"] = _flags("S")
    elif number == family.icmp:
        fields["icmp_type"] = _ECHO_REQUEST[family]
    sender = None
    for word in options:
        key, _, value = word.partition("=")
        key = key.lower()
        if word.lower() == "fragment":
            fields["fragment"] = 1
        elif key == "from":
            sender = value
        elif key == "flags" and value and set(value.upper()) <= set(TCP_FLAG_LETTERS):
            fields["tcp_flags"] = _flags(value.upper())
        elif field := _OPTION_FIELDS.get(key):
            fields[field] = parse_number(value, key, HEADER.ones(field))
        else:
            known = [*_OPTION_FIELDS, "fragment", "from"]
            raise InputError(f"unknown option {quoted(word)}; {suggest(key, known)}")
    for field, protocols in transport_fields(family).items():
        if fields.get(field) and number not in protocols:
            raise InputError(f"protocol {protocol} has no {field}; leave it out")
    if family.ipv6 and number in EXTENSION_HEADERS and not fields.get("fragment"):
        raise InputError(f"in IPv6, {protocol} is an extension header; name the protocol after it")
    packet = Packet(source.addresses[family], destination.addresses[family], **fields, sender=None)
    return Packet.from_header(packet.header, sender)


def _flags(letters: str) -> int:
    return sum(1 << TCP_FLAG_LETTERS.index(letter) for letter in set(letters))


def _endpoint(word: str, topology: Topology | None) -> _Endpoint:
    """An IPv6 address takes a port as `[2001:db8::5]:80`. An address goes before a host's name."""
    hosts = topology.host_named if topology else {}
    name = word
    port = 0
    before, _, after = word.rpartition(":")
    has_port = word.count(":") == 1 or "]:" in word or (before in hosts and not is_address(word))
    if has_port and word not in hosts:
        name = before
        port = parse_number(after, "port", HEADER.ones("dport"))
    if name not in hosts and name.startswith("[") and name.endswith("]"):
        name = name[1:-1]
    if topology is not None and name in hosts and not is_address(name):
        addresses = host_addresses(topology, hosts[name])
        if not addresses:
            raise InputError(f"other hosts own all addresses of {quoted(name)}; give an address")
    elif topology is not None and not re.fullmatch(r"[\d./]+|.*:.*", name):
        raise InputError(f"{quoted(name)} is no address and no host; {suggest(name, hosts)}")
    else:
        addresses = [parse_address(name)]
    return _Endpoint({family_of(address): address for address in addresses}, port)


def _family(protocol: str, source: _Endpoint, destination: _Endpoint) -> Family:
    """IPv4 if both ends have it, unless the protocol is ICMPv6."""
    shared = [f for f in FAMILIES if f in source.addresses and f in destination.addresses]
    if not shared:
        raise InputError("one address is IPv4 and the other IPv6; give two of one family")
    return V6 if V6 in shared and _protocol(protocol, V4) == V6.icmp else shared[0]


def _protocol(word: str, family: Family) -> int:
    if is_number(word):
        return parse_number(word, "protocol", HEADER.ones("proto"))
    if word not in PROTOCOLS:
        raise InputError(f"unknown protocol {quoted(word)}; {suggest(word, PROTOCOLS)}")
    return family.icmp if word == "icmp" else PROTOCOLS[word]


def read_packets(path: FilePath, topology: Topology | None = None) -> list[tuple[int, Packet]]:
    """One packet a line, with its line number. Blank lines and `#` comments are passed over."""
    packets = []
    for number, line in numbered_lines(read_text(path)):
        if line.strip() and not line.lstrip().startswith("#"):
            with located(os.fspath(path), number):
                packets.append((number, parse_packet(line.partition(" #")[0], topology)))
    return packets
