"""Writes ARP requests and neighbour solicitations, and reads what machines say of themselves."""

import struct
from typing import NamedTuple

from p4prism.model.addresses import V4, V6, family_of
from p4prism.model.host_addresses import usable_gateways
from p4prism.model.topology import Host

_ETHERNET = struct.Struct("!6s6sH")
_ARP = struct.Struct("!6sH6sI6sI")
_IPV6 = struct.Struct("!IHBB16s16s")
_DISCOVERY = struct.Struct("!BBHI16s")
_OPTION = struct.Struct("!BB6s")  # one with a MAC address, and the start of any other
_MAC_BYTES = 6
_ADDRESS6_BYTES = 16

_ETHERTYPE_ARP = 0x0806
_ETHERTYPE_IPV6 = 0x86DD
_BROADCAST_MAC = 0xFFFF_FFFF_FFFF
_ARP_ETHERNET_IPV4 = bytes.fromhex("000108000604")
_ARP_REQUEST = 1

_IPV6_FIRST_WORD = 6 << 28
_ON_LINK_HOP_LIMIT = 255
_SOLICITATION = 135
_ADVERTISEMENT = 136
_SOURCE_LINK_ADDRESS = 1
_TARGET_LINK_ADDRESS = 2
_LINK_LOCAL = 0xFE80 << 112
_SOLICITED_NODES = 0xFF02 << 112 | 0x1FF << 24  # ff02::1:ff00:0, before an address's low 24 bits
_SOLICITED_NODE_MACS = 0x3333FF << 24
_LOW_24_BITS = 0xFFFFFF


class MacClaim(NamedTuple):
    """A machine's word that it has an address. An advertisement may leave the MAC address out."""

    address: int
    mac: int | None


def addressed(frame: bytes, host: Host, mac: int) -> bytes:
    """A frame as a host's gateway sends it to one machine."""
    _, _, ethertype = _ETHERNET.unpack_from(frame)
    return _ethernet(host, mac, ethertype) + frame[_ETHERNET.size :]


def request_frame(host: Host, address: int, mac: int | None) -> bytes:
    """The gateway's question for an address: to the machine with this MAC address, or to all."""
    family = family_of(address)
    gateway = min(usable_gateways(host, family), key=lambda own: own ^ address, default=None)
    own_mac = host.gateway_mac.to_bytes(_MAC_BYTES)
    if family is V4:
        # A machine also answers a request from 0.0.0.0 (RFC 5227).
        body = _ARP.pack(_ARP_ETHERNET_IPV4, _ARP_REQUEST, own_mac, gateway or 0, b"", address)
        return _ethernet(host, mac or _BROADCAST_MAC, _ETHERTYPE_ARP) + body
    source = _LINK_LOCAL | host.gateway_mac if gateway is None else gateway & V6.ones
    target = address & V6.ones
    destination = target
    if mac is None:
        destination = _SOLICITED_NODES | target & _LOW_24_BITS
        mac = _SOLICITED_NODE_MACS | target & _LOW_24_BITS
    ends = (source.to_bytes(_ADDRESS6_BYTES), destination.to_bytes(_ADDRESS6_BYTES))

    def message(checksum: int) -> bytes:
        start = _DISCOVERY.pack(_SOLICITATION, 0, checksum, 0, target.to_bytes(_ADDRESS6_BYTES))
        return start + _OPTION.pack(_SOURCE_LINK_ADDRESS, 1, own_mac)

    body = message(_icmpv6_checksum(*ends, message(0)))
    header = _IPV6.pack(_IPV6_FIRST_WORD, len(body), V6.icmp, _ON_LINK_HOP_LIMIT, *ends)
    return _ethernet(host, mac, _ETHERTYPE_IPV6) + header + body


def read_claim(frame: bytes) -> MacClaim | None:
    """The claim in an ARP message or a neighbour advertisement; None if it is not a sound one."""
    try:
        _, _, ethertype = _ETHERNET.unpack_from(frame)
        if ethertype == _ETHERTYPE_IPV6:
            return _read_advertisement(frame[_ETHERNET.size :])
        kinds, _, mac, address, _, _ = _ARP.unpack_from(frame, _ETHERNET.size)
    except struct.error:
        return None
    is_arp = ethertype == _ETHERTYPE_ARP and kinds == _ARP_ETHERNET_IPV4
    return MacClaim(address, int.from_bytes(mac)) if is_arp else None


def _read_advertisement(packet: bytes) -> MacClaim | None:
    """The checks are those of RFC 4861, 7.1.2."""
    _, length, protocol, hop_limit, source, destination = _IPV6.unpack_from(packet)
    body = packet[_IPV6.size : _IPV6.size + length]
    kind, code, _, _, target = _DISCOVERY.unpack_from(body)
    if (protocol, hop_limit, kind, code) != (V6.icmp, _ON_LINK_HOP_LIMIT, _ADVERTISEMENT, 0):
        return None
    if len(body) != length or length % _OPTION.size or _icmpv6_checksum(source, destination, body):
        return None
    mac = None
    offset = _DISCOVERY.size
    while offset < length:
        option, units, value = _OPTION.unpack_from(body, offset)
        if units == 0:
            return None
        if option == _TARGET_LINK_ADDRESS:
            mac = int.from_bytes(value)
        offset += units * _OPTION.size
    return MacClaim(V6.first | int.from_bytes(target), mac)


def _ethernet(host: Host, mac: int, ethertype: int) -> bytes:
    source = host.gateway_mac.to_bytes(_MAC_BYTES)
    return _ETHERNET.pack(mac.to_bytes(_MAC_BYTES), source, ethertype)


def _icmpv6_checksum(source: bytes, destination: bytes, message: bytes) -> int:
    """Of a message of whole 16-bit words. It is 0 for one that holds its right checksum."""
    data = source + destination + struct.pack("!I3xB", len(message), V6.icmp) + message
    # A ones' complement sum of 16-bit words is the whole number modulo 2^16 - 1.
    return -int.from_bytes(data) % 0xFFFF
