"""What the controller does with a packet that no switch had room to route."""

import struct
from typing import NamedTuple

from finsy.proto import p4r

from p4prism.model.demands import DISCARDED, Demands
from p4prism.model.match_index import MatchIndex
from p4prism.model.packet import ICMP, TCP, TRANSPORT_FIELDS, Packet
from p4prism.model.plan import Plan
from p4prism.model.ternary import Match, lowest_bit
from p4prism.pipeline.codec import shortest_bytes

_ETHERNET_BYTES = 14


class Decision(NamedTuple):
    """`outcome` is `delivered`, or why not."""

    outcome: str
    receiver: int | None = None
    sender: int | None = None
    destination: int = 0


def read_frame(frame: bytes) -> Packet | None:
    """The fields that an ACL sees, or None if this is not a whole IPv4 packet."""
    try:
        ether_type, first, tos, length, offset, proto, src, dst = struct.unpack_from(
            "!12xHBBH2xHxB2xII", frame
        )
        if ether_type != 0x0800 or not 0x45 <= first <= 0x4F:
            return None
        fields = {"src": src, "dst": dst, "proto": proto, "dscp": tos >> 2}
        body = frame[_ETHERNET_BYTES + 4 * (first & 15) : _ETHERNET_BYTES + length]
        if offset & 0x1FFF:
            fields["fragment"] = 1
        elif proto == ICMP:
            fields["icmp_type"], fields["icmp_code"] = struct.unpack_from("BB", body)
        elif proto in TRANSPORT_FIELDS["sport"]:
            fields["sport"], fields["dport"] = struct.unpack_from("!HH", body)
            if proto == TCP:
                (fields["tcp_flags"],) = struct.unpack_from("13xB", body)
    except struct.error:
        return None
    return Packet(**fields, sender=None)


class SlowPath:
    def __init__(self, plan: Plan) -> None:
        self._acl, self._ownership = plan.policy.acl, plan.topology.ownership
        self._demands = plan.steering.demands if plan.steering else Demands(())
        self._rows = self._acl.table()
        self._index = MatchIndex([row.match for row in self._rows])

    def deciding_rule(self, packet: Packet) -> int | None:
        hits = self._index.containing(Match(packet.header, -1))
        return self._rows[lowest_bit(hits)].rules[0] if hits else None

    def decide(self, frame: bytes) -> Decision:
        """The switches have applied the ACL already; this does not rely on that."""
        if (packet := read_frame(frame)) is None:
            return Decision("malformed")
        sender, receiver = self._ownership.owner(packet.src), self._ownership.owner(packet.dst)
        if sender is None or sender == receiver:
            return Decision("unroutable")
        if not self._acl.outcome(self.deciding_rule(packet)).permit:
            return Decision("denied")
        if (flow := self._demands.by_ingress[sender].owner(packet.dst)) is not None:
            receiver = self._demands.flows[flow].favourite
        if receiver is None:
            return Decision("unroutable")
        if receiver == DISCARDED:
            return Decision("discarded", None, sender, packet.dst)
        return Decision("delivered", receiver, sender, packet.dst)


def packet_out(frame: bytes, port: int) -> p4r.PacketOut:
    """The fields of `packet_out_h`, in order."""
    values = enumerate((port, 0), start=1)
    metadata = [p4r.PacketMetadata(metadata_id=n, value=shortest_bytes(v)) for n, v in values]
    return p4r.PacketOut(payload=frame, metadata=metadata)
