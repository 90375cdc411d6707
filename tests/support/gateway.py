"""Frames for a host's gateway, each with the answer that Scapy builds for it."""

from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import (
    ICMPv6DestUnreach,
    ICMPv6EchoReply,
    ICMPv6EchoRequest,
    ICMPv6TimeExceeded,
    IPv6,
    IPv6ExtHdrDestOpt,
)
from scapy.layers.l2 import Ether

from p4prism.formats.syntax.values import format_mac
from p4prism.lab.network import Frame

MACHINE_MAC = "02:aa:00:00:00:05"
OWN, GATEWAY, FAR = "10.0.1.5", "10.0.1.1", "10.0.2.9"
OWN6, GATEWAY6, FAR6 = "2001:db8:1::5", "2001:db8:1::1", "2001:db8:2::9"


def icmp_cases(topology):
    """For tests/data/dual.yaml: {name: (a frame from host a, its answer or None)}."""
    gateway_mac = format_mac(topology.hosts[0].gateway_mac)
    asking = Ether(src=MACHINE_MAC, dst=gateway_mac)
    answering = Ether(src=gateway_mac, dst=MACHINE_MAC)
    udp = UDP(sport=4000, dport=33434) / bytes(range(32))
    telnet = TCP(sport=4000, dport=23, seq=0x12345678)
    echo = ICMP(id=7, seq=9) / b"odd size!"
    echo6 = ICMPv6EchoRequest(id=7, seq=9, data=b"odd size!")

    def ip(body, **fields):
        return IP(**{"src": OWN, "dst": FAR, "ttl": 1} | fields) / body

    def ip6(body, **fields):
        return IPv6(**{"src": OWN6, "dst": FAR6, "hlim": 1} | fields) / body

    def with_error(packet, kind=11, code=0):
        quoted = bytes(packet)[: 4 * IP(bytes(packet)).ihl + 8]
        header = IP(src=GATEWAY, dst=OWN, id=0, flags="DF")
        return packet, header / ICMP(type=kind, code=code) / quoted

    def with_error6(packet, message=None):
        header = IPv6(src=GATEWAY6, dst=OWN6)
        return packet, header / (message or ICMPv6TimeExceeded()) / bytes(packet)[:48]

    reply = IP(src=GATEWAY, dst=OWN) / ICMP(type=0, id=7, seq=9) / b"odd size!"
    reply6 = ICMPv6EchoReply(id=7, seq=9, data=b"odd size!")
    answered = {
        "ping": (ip(echo, dst=GATEWAY, ttl=9), reply),
        "ping with a TTL of 1": (ip(echo, dst=GATEWAY), reply),
        "ping of zeros": (ip(ICMP(), dst=GATEWAY), IP(src=GATEWAY, dst=OWN) / ICMP(type=0)),
        "ping6": (ip6(echo6, dst=GATEWAY6, hlim=9), IPv6(src=GATEWAY6, dst=OWN6) / reply6),
        "udp": with_error(ip(udp)),
        "tcp": with_error(ip(telnet)),
        "echo": with_error(ip(echo)),
        "options": with_error(ip(udp, options=[IPOption_NOP()] * 8)),
        "no owner": with_error(ip(udp, dst="9.9.9.9")),
        "udp to the gateway": with_error(ip(udp, dst=GATEWAY), 3, 3),
        "udp6": with_error6(ip6(udp, tc=0xB9, fl=0x12345)),
        "tcp6": with_error6(ip6(telnet)),
        "echo6": with_error6(ip6(echo6)),
        "udp6 to the gateway": with_error6(ip6(udp, dst=GATEWAY6), ICMPv6DestUnreach(code=4)),
    }
    ignored = {
        "another's source": asking / ip(udp, src="10.0.3.5"),
        "ping from another's source": asking / ip(echo, src="10.0.3.5", dst=GATEWAY, ttl=9),
        "another's source6": asking / ip6(udp, src=FAR6),
        "a TTL of 0": asking / ip(udp, ttl=0),
        "a bad checksum": asking / ip(udp, chksum=1),
        "an error": asking / ip(ICMP(type=11) / bytes(28)),
        "an error6": asking / ip6(ICMPv6TimeExceeded() / bytes(48)),
        "a later fragment": asking / ip(udp, frag=4),
        "part of a ping": asking / ip(echo, dst=GATEWAY, flags="MF", ttl=9),
        "an extension header": asking / ip6(IPv6ExtHdrDestOpt() / udp),
        "multicast": asking / ip(udp, dst="224.0.0.251"),
        "multicast6": asking / ip6(udp, dst="ff02::fb"),
        "for another machine": Ether(src=MACHINE_MAC, dst="02:aa:00:00:00:06") / ip(udp),
        "from a group": Ether(src="ff:ff:ff:ff:ff:ff", dst=gateway_mac) / ip(udp),
    }
    cases = {name: (Frame(0, bytes(frame)), None) for name, frame in ignored.items()}
    for name, (packet, answer) in answered.items():
        cases[name] = Frame(0, bytes(asking / packet)), Frame(0, bytes(answering / answer))
    return cases
