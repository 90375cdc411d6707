"""Real frames for packets. Scapy is GPL, so only this module imports it, and only when called."""

from functools import partial
from typing import Any

from p4prism.formats.syntax.values import format_mac
from p4prism.model.addresses import format_address
from p4prism.model.packet import SCTP, TCP, UDP, Packet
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

    # Both MACs are given, so nothing is resolved.
    conf.route_autoload = conf.route6_autoload = False
    from scapy.layers import inet, inet6, l2, sctp
    from scapy.utils import checksum

    ends: dict[str, Any] = {"src": format_address(packet.src), "dst": format_address(packet.dst)}
    frame: Any = l2.Ether(src=format_mac(source_mac), dst=format_mac(destination_mac))
    if not packet.family.ipv6:
        frame /= inet.IP(
            **ends, proto=packet.proto, tos=packet.dscp << 2, frag=packet.fragment, ttl=ttl
        )
    elif packet.fragment:
        frame /= inet6.IPv6(**ends, tc=packet.dscp << 2, hlim=ttl)
        frame /= inet6.IPv6ExtHdrFragment(nh=packet.proto, offset=1)
    else:
        frame /= inet6.IPv6(**ends, nh=packet.proto, tc=packet.dscp << 2, hlim=ttl)
    transports = {TCP: partial(inet.TCP, flags=packet.tcp_flags), UDP: inet.UDP, SCTP: sctp.SCTP}
    if packet.fragment:
        return bytes(frame / payload)
    if packet.proto in transports:
        frame /= transports[packet.proto](sport=packet.sport, dport=packet.dport)  # type: ignore[operator]
    elif packet.proto == packet.family.icmp:
        # Scapy fills timestamp messages from the clock; an echo's layout suits every type.
        body = bytes([packet.icmp_type, packet.icmp_code, 0, 0, 0, 0, 0, 0]) + payload
        over_ipv6: Any = inet6.in6_chksum
        total = (
            over_ipv6(packet.proto, frame.payload, body) if packet.family.ipv6 else checksum(body)
        )
        payload = body[:2] + total.to_bytes(2, "big") + body[4:]
    return bytes(frame / payload)
