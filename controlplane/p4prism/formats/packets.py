"""Packets as text: `tcp 10.0.1.5:1234 10.0.2.9:80 flags=SA`."""

import os
import shlex

from p4prism.formats.cisco.names import PROTOCOLS
from p4prism.formats.text import FilePath, located, numbered_lines, read_text
from p4prism.formats.values import is_number, parse_address, parse_number, quoted
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import ICMP, IPV4, TCP, TCP_FLAG_LETTERS, TRANSPORT_FIELDS, Packet

_OPTION_FIELDS = {"flags": "tcp_flags", "type": "icmp_type", "code": "icmp_code", "dscp": "dscp"}
_DEFAULTS = {TCP: {"tcp_flags": 0b10}, ICMP: {"icmp_type": 8}}  # a SYN; an echo request


def parse_packet(text: str) -> Packet:
    """Read `PROTOCOL SOURCE[:PORT] DESTINATION[:PORT]`, then any of
    `flags=SA`, `type=N`, `code=N`, `dscp=N`, `fragment` and `from=HOST`."""
    try:
        words = shlex.split(text) if "'" in text or '"' in text else text.split()
    except ValueError:
        words = []
    if len(words) < 3:
        raise InputError(f"{quoted(text)} is not a packet; write tcp 10.0.1.5:1234 10.0.2.9:80")
    fields = {"proto": _protocol(words[0].lower())}
    for word, side in zip(words[1:3], ("s", "d"), strict=True):
        address, colon, port = word.rpartition(":") if word.count(":") == 1 else (word, "", "")
        fields["src" if side == "s" else "dst"] = parse_address(address)
        if colon:
            fields[f"{side}port"] = parse_number(port, "port", 65535)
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
            fields[field] = parse_number(value, key, IPV4.ones(field))
        else:
            known = [*_OPTION_FIELDS, "fragment", "from"]
            raise InputError(f"unknown option {quoted(word)}; {suggest(key, known)}")
    for field, protocols in TRANSPORT_FIELDS.items():
        if fields.get(field) and fields["proto"] not in protocols:
            raise InputError(f"protocol {words[0]} has no {field}; leave it out")
    return Packet.from_header(IPV4.pack(_DEFAULTS.get(fields["proto"], {}) | fields), sender)


def _protocol(word: str) -> int:
    if is_number(word):
        return parse_number(word, "protocol", 255)
    if word not in PROTOCOLS:
        raise InputError(f"unknown protocol {quoted(word)}; {suggest(word, PROTOCOLS)}")
    return PROTOCOLS[word]


def read_packets(path: FilePath) -> list[tuple[int, Packet]]:
    """One packet a line, with its line number. Blank lines and `#` comments are passed over."""
    packets = []
    for number, line in numbered_lines(read_text(path)):
        if line.strip() and not line.lstrip().startswith("#"):
            with located(os.fspath(path), number):
                packets.append((number, parse_packet(line.partition(" #")[0])))
    return packets
