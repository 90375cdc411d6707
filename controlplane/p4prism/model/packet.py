"""What an ACL sees of a packet."""

import shlex
from dataclasses import dataclass
from ipaddress import IPv4Address

from p4prism.model.ternary import Layout

IPV4 = Layout(
    (
        ("src", 32),
        ("dst", 32),
        ("proto", 8),
        ("sport", 16),
        ("dport", 16),
        ("tcp_flags", 8),
        ("icmp_type", 8),
        ("icmp_code", 8),
        ("dscp", 6),
        ("fragment", 1),  # 1 on every fragment but the first
    )
)

ICMP, TCP, UDP, SCTP = 1, 6, 17, 132
PROTOCOL_NAMES = {ICMP: "icmp", TCP: "tcp", UDP: "udp", SCTP: "sctp"}
TCP_FLAG_LETTERS = "FSRPAUEC"  # lowest bit first

# The protocols that have each transport field. Elsewhere, and in a later fragment, it reads 0.
TRANSPORT_FIELDS = {
    "sport": (TCP, UDP, SCTP),
    "dport": (TCP, UDP, SCTP),
    "tcp_flags": (TCP,),
    "icmp_type": (ICMP,),
    "icmp_code": (ICMP,),
}


@dataclass(frozen=True)
class Packet:
    """An IPv4 packet, and the host that sends it (by default the owner of its source)."""

    src: int
    dst: int
    proto: int
    sport: int = 0
    dport: int = 0
    tcp_flags: int = 0
    icmp_type: int = 0
    icmp_code: int = 0
    dscp: int = 0
    fragment: int = 0
    sender: str | None = None

    @classmethod
    def from_header(cls, header: int, sender: str | None = None) -> "Packet":
        """The packet with these header bits, less the fields that its protocol lacks."""
        fields = IPV4.unpack(header)
        for field, protocols in TRANSPORT_FIELDS.items():
            if fields["fragment"] or fields["proto"] not in protocols:
                fields[field] = 0
        return cls(**fields, sender=sender)

    @property
    def header(self) -> int:
        return IPV4.pack({field: getattr(self, field) for field in IPV4.widths})

    def __str__(self) -> str:
        """The form that `p4prism trace` reads."""
        src, dst = str(IPv4Address(self.src)), str(IPv4Address(self.dst))
        if self.proto in TRANSPORT_FIELDS["sport"] and not self.fragment:
            src, dst = f"{src}:{self.sport}", f"{dst}:{self.dport}"
        words = [PROTOCOL_NAMES.get(self.proto, str(self.proto)), src, dst]
        if self.fragment:
            words.append("fragment")
        elif self.proto == TCP:
            letters = (c for bit, c in enumerate(TCP_FLAG_LETTERS) if self.tcp_flags >> bit & 1)
            words.append(f"flags={''.join(letters) or 0}")
        elif self.proto == ICMP:
            words += [f"type={self.icmp_type}", f"code={self.icmp_code}"]
        if self.dscp:
            words.append(f"dscp={self.dscp}")
        if self.sender is not None:
            words.append(f"from={shlex.quote(self.sender)}")
        return " ".join(words)
