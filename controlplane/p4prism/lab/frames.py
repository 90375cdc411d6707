"""Real frames for packets. Scapy is GPL, so only this module imports it, and only when called."""

from ipaddress import IPv4Address
from typing import Any

from p4prism.formats.values import format_mac
from p4prism.model.packet import ICMP, SCTP, TCP, UDP, Packet
from p4prism.model.topology import Host

_TTL = 64


def build_frame(packet: Packet, sender: Host, payload: bytes = b"p4prism.") -> bytes:
    """The frame that `sender` would send to its gateway."""
    return _frame(packet, sender.mac, sender.gateway_mac, _TTL, payload)


def delivered_frame(packet: Packet, receiver: Host, payload: bytes = b"p4prism.") -> bytes:
    """The same packet as one router would hand it to `receiver`."""
    return _frame(packet, receiver.gateway_mac, receiver.mac, _TTL - 1, payload)


def _frame(
    packet: Packet, source_mac: int, destination_mac: int, ttl: int, payload: bytes
) -> bytes:
    from scapy.config import conf

    conf.route_autoload = conf.route6_autoload = (
        False  # both MACs are given, so nothing is resolved
    )
    from scapy.layers import inet, l2, sctp
    from scapy.utils import checksum

    frame: Any = l2.Ether(src=format_mac(source_mac), dst=format_mac(destination_mac)) / inet.IP(
        src=str(IPv4Address(packet.src)),
        dst=str(IPv4Address(packet.dst)),
        proto=packet.proto,
        tos=packet.dscp << 2,
        frag=packet.fragment,
        ttl=ttl,
    )
    ports: dict[str, Any] = {"sport": packet.sport, "dport": packet.dport}
    if not packet.fragment:
        if packet.proto == TCP:
            frame /= inet.TCP(**ports, flags=packet.tcp_flags)
        elif packet.proto == UDP:
            frame /= inet.UDP(**ports)
        elif packet.proto == SCTP:
            frame /= sctp.SCTP(**ports)
        elif packet.proto == ICMP:
            # Scapy fills timestamp messages from the clock; an echo's layout suits every type.
            body = bytes([packet.icmp_type, packet.icmp_code, 0, 0, 0, 0, 0, 0]) + payload
            return bytes(frame / (body[:2] + checksum(body).to_bytes(2, "big") + body[4:]))
    return bytes(frame / payload)
