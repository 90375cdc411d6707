"""A Linux router in a namespace of its own, as the judge of what netfilter does with packets."""

import shutil
import socket
import struct
from contextlib import contextmanager, suppress
from ipaddress import ip_address, ip_network
from pathlib import Path

import pytest

from p4prism.lab.namespace import Namespace
from p4prism.model.addresses import format_address
from p4prism.model.errors import SwitchError
from p4prism.model.packet import EXTENSION_HEADERS, HEADER, SCTP, TCP, UDP, Packet
from p4prism.semantics.header_space import HeaderSpace
from p4prism.ternary.match import Match

ROUTER_MAC = "02:00:00:00:00:01"
NEIGHBOUR_MAC = "02:00:00:00:00:02"
EVERY_PROTOCOL = socket.htons(3)
TTL = 33  # unlike that of the errors which the router itself sends
FRAGMENT_OFFSET = 100  # netfilter drops offset 1 outright, as an attack on TCP's header
TAG = b"probe"
SETTINGS = {
    "ipv6/conf/default/disable_ipv6": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/ip_forward": 1,
    "ipv6/conf/all/forwarding": 1,
}


@contextmanager
def linux_router(behind, tool):
    """`behind` gives each interface's prefixes. Each veth's far end stays in the namespace."""
    if not shutil.which(tool) or not shutil.which("ip"):
        pytest.skip(f"{tool} and ip are not both on PATH")
    try:
        namespace = Namespace()
    except (SwitchError, AttributeError):
        pytest.skip("making a network namespace needs Linux and root")
    router = Router(namespace, behind)
    try:
        router.wire()
        yield router
    finally:
        for port in router.ports.values():
            port.close()
        namespace.close()


class Router:
    def __init__(self, namespace, behind):
        self.namespace = namespace
        self.routes = {ip_network(p): name for name, prefixes in behind.items() for p in prefixes}
        self.ports = {}

    def wire(self):
        for setting, value in SETTINGS.items():
            file = Path("/proc/sys/net", setting)
            self.namespace.call(lambda file=file, value=value: file.write_text(str(value)))
        names = dict.fromkeys(self.routes.values())
        commands = ["link set lo up"]
        for name in names:
            commands += [
                f"link add {name} address {ROUTER_MAC} type veth peer name far-{name}",
                f"link set {name} up",
                f"link set far-{name} up",
                f"neighbour add 169.254.0.1 lladdr {NEIGHBOUR_MAC} dev {name}",
                f"neighbour add fe80::1 lladdr {NEIGHBOUR_MAC} dev {name}",
            ]
        for prefix, name in self.routes.items():
            gateway = "fe80::1" if prefix.version == 6 else "169.254.0.1"
            commands.append(f"route add {prefix} via {gateway} dev {name} onlink")
        self.namespace.ip(commands)
        for name in names:
            port = self.namespace.call(
                lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW, EVERY_PROTOCOL)
            )
            port.bind((f"far-{name}", 0))
            port.setblocking(False)
            self.ports[name] = port

    def load(self, command, rules):
        self.namespace.run(command, rules)

    def interface_of(self, address):
        address = ip_address(format_address(address))
        holding = (prefix for prefix in self.routes if address in prefix)
        return self.routes[max(holding, key=lambda prefix: prefix.prefixlen)]

    def forwarded(self, packets):
        """Those that come out, each having gone in where its source lies."""
        numbers = set()
        for number, packet in enumerate(packets):
            self.ports[self.interface_of(packet.src)].send(frame(packet, number))
            numbers |= self._arrivals()
        # A veth delivers within `send`, unless the machine is busy and defers it.
        self.namespace.run(["sleep", "0.1"])
        return {packets[number] for number in numbers | self._arrivals()}

    def _arrivals(self):
        numbers = set()
        for port in self.ports.values():
            with suppress(BlockingIOError):
                while data := port.recv(2000):
                    ttl = data[21] if data[12:14] == b"\x86\xdd" else data[22]
                    if ttl == TTL - 1 and data[:-3].endswith(TAG):
                        numbers.add(int.from_bytes(data[-3:], "big"))
        return numbers


def frame(packet, number):
    if packet.fragment:
        header = b""
    elif packet.proto == TCP:
        header = struct.pack("!HH8xBB6x", packet.sport, packet.dport, 5 << 4, packet.tcp_flags)
    elif packet.proto in (UDP, SCTP):
        header = struct.pack("!HHH6x", packet.sport, packet.dport, 20)
    else:
        header = struct.pack("!BB6x", packet.icmp_type, packet.icmp_code)
    body = header + TAG + number.to_bytes(3, "big")
    ends = b"".join(ip_address(format_address(end)).packed for end in (packet.src, packet.dst))
    macs = bytes.fromhex((ROUTER_MAC + NEIGHBOUR_MAC).replace(":", ""))
    offset = FRAGMENT_OFFSET if packet.fragment else 0
    if packet.family.ipv6:
        following = packet.proto
        if packet.fragment:
            body = struct.pack("!BxHI", packet.proto, offset << 3, number) + body
            following = socket.IPPROTO_FRAGMENT
        start = struct.pack("!IHBB", 6 << 28 | packet.dscp << 22, len(body), following, TTL)
        return macs + b"\x86\xdd" + start + ends + body
    start = struct.pack(
        "!BBHxxHBB", 0x45, packet.dscp << 2, 20 + len(body), offset, TTL, packet.proto
    )
    checksum = -sum(struct.unpack("!9H", start + ends)) % 0xFFFF
    return macs + b"\x08\x00" + start + checksum.to_bytes(2, "big") + ends + body


def aimed_packets(acl, random, each=3):
    """Packets inside every rule, and those with one field moved just off such a packet's value."""
    space = HeaderSpace(acl.family)
    family = acl.family
    if family.ipv6:
        routable = [(family.first | 0x2 << 124, family.first | (0x4 << 124) - 1)]
    else:
        routable = [(1 << 24, (127 << 24) - 1), (128 << 24, (224 << 24) - 1)]
    possible = space.real_packets & space.addresses("src", routable)
    possible &= space.addresses("dst", routable)
    packets = []
    for row in acl.table():
        for _ in range(each):
            cube = row.match
            for values in cube.sets:  # an end of one of each set's ranges
                end = random.choice(random.choice(values.ranges)) << values.field.shift
                if cube.overlaps(point := Match(end, values.field.bits)):
                    cube = cube.narrowed(point)
            if (
                header := space.example(space.of(cube) & possible, random.getrandbits(400))
            ) is None:
                continue
            packet = Packet.from_header(header)
            field = random.choice(
                [f for f, ones in HEADER.unpack(cube.mask).items() if ones] or ["dscp"]
            )
            step = random.choice([1, -1]) << HEADER.shifts[field]
            packets += [packet, Packet.from_header(header + step)]
            packets.append(Packet.from_header(header | HEADER.pack({"fragment": 1})))
    usable = (
        p
        for p in packets
        if p.family is family and not (family.ipv6 and p.proto in EXTENSION_HEADERS)
    )
    return list(dict.fromkeys(usable))


def permitted_by(acl, packets):
    deciding = ((packet, acl.deciding_rule(packet)) for packet in packets)
    return {
        packet
        for packet, rule in deciding
        if (acl.default_permit if rule is None else acl.rules[rule].permit)
    }
