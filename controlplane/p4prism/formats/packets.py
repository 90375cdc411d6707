"""Packets as text: `tcp 10.0.1.5:1234 10.0.2.9:80 flags=SA`."""

import os
import shlex

from p4prism.formats.syntax.names import PROTOCOLS
from p4prism.formats.syntax.text import FilePath, located, numbered_lines, read_text
from p4prism.formats.syntax.values import is_number, parse_address, parse_number, quoted
from p4prism.model.addresses import Family, family_of
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import (
    EXTENSION_HEADERS,
    HEADER,
    TCP,
    TCP_FLAG_LETTERS,
    Packet,
    transport_fields,
)

_OPTION_FIELDS = {"flags": "tcp_flags", "type": "icmp_type", "code": "icmp_code", "dscp": "dscp"}


def parse_packet(text: str) -> Packet:
    """Read `PROTOCOL SOURCE[:PORT] DESTINATION[:PORT]`, then any of
    `flags=SA`, `type=N`, `code=N`, `dscp=N`, `fragment` and `from=HOST`."""
    try:
        words = shlex.split(text) if "'" in text or '"' in text else text.split()
    except ValueError:
        words = []
    if len(words) < 3:
        raise InputError(f"{quoted(text)} is not a packet; write tcp 10.0.1.5:1234 10.0.2.9:80")
    (src, sport), (dst, dport) = map(_endpoint, words[1:3])
    family = family_of(src)
    if family is not family_of(dst):
        raise InputError("one address is IPv4 and the other IPv6; give two of one family")
    fields = {"proto": _protocol(words[0].lower(), family), "sport": sport, "dport": dport}
    sender = None
    for word in words[3:]:
        key, _, value = word.partition("=")
        key = key.lower()
        if word.lower() == "fragment":
            fields["fragment"] = 1
        elif key == "from":
            sender = value
        elif key == "flags" and value and set(value.upper()) <= set(TCP_FLAG_LETTERS):
            fields["tcp_flags"] = sum(1 << TCP_FLAG_LETTERS.index(c) for c in set(value.upper()))
        elif field := _OPTION_FIELDS.get(key):
            fields[field] = parse_number(value, key, HEADER.ones(field))
        else:
            known = [*_OPTION_FIELDS, "fragment", "from"]
            raise InputError(f"unknown option {quoted(word)}; {suggest(key, known)}")
    for field, protocols in transport_fields(family).items():
        if fields.get(field) and fields["proto"] not in protocols:
            raise InputError(f"protocol {words[0]} has no {field}; leave it out")
    if family.ipv6 and fields["proto"] in EXTENSION_HEADERS and not fields.get("fragment"):
        raise InputError(f"in IPv6, {words[0]} is an extension header; name the protocol after it")
    # A SYN, or an echo request.
    usual = {TCP: {"tcp_flags": 0b10}, family.icmp: {"icmp_type": 128 if family.ipv6 else 8}}
    packet = Packet(src, dst, **usual.get(fields["proto"], {}) | fields, sender=None)
    return Packet.from_header(packet.header, sender)


def _endpoint(word: str) -> tuple[int, int]:
    """An IPv6 address takes a port as `[2001:db8::5]:80`."""
    address, colon, port = word, "", ""
    if word.count(":") == 1 or "]:" in word:
        address, colon, port = word.rpartition(":")
    bare = address[1:-1] if address.startswith("[") and address.endswith("]") else address
    return parse_address(bare), parse_number(port, "port", 65535) if colon else 0


def _protocol(word: str, family: Family) -> int:
    if is_number(word):
        return parse_number(word, "protocol", 255)
    if word not in PROTOCOLS:
        raise InputError(f"unknown protocol {quoted(word)}; {suggest(word, PROTOCOLS)}")
    return family.icmp if word == "icmp" else PROTOCOLS[word]


def read_packets(path: FilePath) -> list[tuple[int, Packet]]:
    """One packet a line, with its line number. Blank lines and `#` comments are passed over."""
    packets = []
    for number, line in numbered_lines(read_text(path)):
        if line.strip() and not line.lstrip().startswith("#"):
            with located(os.fspath(path), number):
                packets.append((number, parse_packet(line.partition(" #")[0])))
    return packets
