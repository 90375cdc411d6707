"""What the controller does with a packet that no switch had room to route."""

import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from p4prism.model.addresses import V6
from p4prism.model.demands import DISCARDED, Demands
from p4prism.model.packet import EXTENSION_HEADERS, TCP, WITH_PORTS, Packet
from p4prism.model.plan import Plan
from p4prism.model.ranks import DIRECTION_RANKS
from p4prism.semantics.classifier import Classifier

_ETHERNET_BYTES, _IPV6_BYTES = 14, 40
_FRAGMENT_HEADER, _AUTHENTICATION_HEADER = 44, 51


class Decision(NamedTuple):
    """`outcome` is `delivered`, or why not. `fields` are those of the packet-out."""

    outcome: str
    receiver: int | None = None
    sender: int | None = None
    destination: int = 0
    fields: Mapping[str, int] = {}


def read_frame(frame: bytes) -> Packet | None:
    """The fields that a policy sees, or None if this is not a whole IP packet."""
    try:
        read = {b"\x08\x00": _ipv4, b"\x86\xdd": _ipv6}.get(frame[12:14])
        if read is None or (found := read(frame[_ETHERNET_BYTES:])) is None:
            return None
        packet, body = found
        fields: dict[str, int] = {}
        if packet.proto == packet.family.icmp and not packet.fragment:
            fields["icmp_type"], fields["icmp_code"] = struct.unpack_from("BB", body)
        elif packet.proto in WITH_PORTS and not packet.fragment:
            fields["sport"], fields["dport"] = struct.unpack_from("!HH", body)
            if packet.proto == TCP:
                (fields["tcp_flags"],) = struct.unpack_from("13xB", body)
    except struct.error:
        return None
    return replace(packet, **fields, sender=None)


def _ipv4(data: bytes) -> tuple[Packet, bytes] | None:
    first, tos, length, offset, proto, src, dst = struct.unpack_from("!BBH2xHxB2xII", data)
    packet = Packet(src, dst, proto, dscp=tos >> 2, fragment=int(offset & 0x1FFF > 0))
    return (packet, data[4 * (first & 15) : length]) if 0x45 <= first <= 0x4F else None


def _ipv6(data: bytes) -> tuple[Packet, bytes] | None:
    first, length, proto, *ends = struct.unpack_from("!H2xHBx16s16s", data)
    body, later = data[_IPV6_BYTES : _IPV6_BYTES + length], False
    while proto in EXTENSION_HEADERS and not later:
        kind, (proto, size, offset) = proto, struct.unpack_from("!BBH", body)
        later = kind == _FRAGMENT_HEADER and offset >> 3 > 0
        body = body[8 + size * {_FRAGMENT_HEADER: 0, _AUTHENTICATION_HEADER: 4}.get(kind, 8) :]
    src, dst = (V6.first | int.from_bytes(end) for end in ends)
    return (
        (Packet(src, dst, proto, dscp=first >> 6 & 63, fragment=int(later)), body)
        if first >> 12 == 6
        else None
    )


class SlowPath:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._judge = plan, Classifier(plan.policy)
        self._demands = plan.steering.demands if plan.steering else Demands(())

    def decide(self, frame: bytes) -> Decision:
        """The switches have applied the sender's ACLs already; this does not rely on that.

        The receiver's are left to its switch, which counts them.
        """
        if (packet := read_frame(frame)) is None:
            return Decision("malformed")
        ownership, hosts = self.plan.topology.ownership, self.plan.topology.hosts
        sender, receiver = ownership.owner(packet.src), ownership.owner(packet.dst)
        if sender is None or sender == receiver:
            return Decision("unroutable")
        if not self._judge.verdict(packet, hosts[sender].name, "").permit:
            return Decision("denied")
        if (flow := self._demands.by_ingress[sender].owner(packet.dst)) is not None:
            receiver = self._demands.flows[flow].favourite
        if receiver is None:
            return Decision("unroutable")
        if receiver == DISCARDED:
            return Decision("discarded", None, sender, packet.dst)
        egress_rank = self.plan.filters.first_rank(packet.family, True, receiver) % DIRECTION_RANKS
        fields = {"port": hosts[receiver].port, "egress_rank": egress_rank}
        return Decision("delivered", receiver, sender, packet.dst, fields)
