"""The values in a Junos filter: its names for numbers, addresses, and tests of TCP's flags."""

import re
from collections.abc import Mapping

from p4prism.formats.policy import clauses
from p4prism.formats.policy.clauses import Bounds
from p4prism.formats.policy.vocabulary import numbers
from p4prism.formats.syntax import names
from p4prism.formats.syntax.values import parse_address, parse_number, parse_prefix, quoted
from p4prism.model.addresses import Family, family_of
from p4prism.model.conditions import Condition
from p4prism.model.errors import InputError, suggest
from p4prism.ternary.match import Match

PORTS = numbers(
    """
    afs=1483 bgp=179 biff=512 bootpc=68 bootps=67 cmd=514 cvspserver=2401 dhcp=67 domain=53
    eklogin=2105 ekshell=2106 exec=512 finger=79 ftp=21 ftp-data=20 http=80 https=443 ident=113
    imap=143 kerberos-sec=88 klogin=543 kpasswd=761 krb-prop=754 krbupdate=760 kshell=544 ldap=389
    ldp=646 login=513 mobileip-agent=434 mobilip-mn=435 msdp=639 netbios-dgm=138 netbios-ns=137
    netbios-ssn=139 nfsd=2049 nntp=119 ntalk=518 ntp=123 pop3=110 pptp=1723 printer=515
    radacct=1813 radius=1812 rip=520 rkinit=2108 smtp=25 snmp=161 snmptrap=162 snpp=444 socks=1080
    ssh=22 sunrpc=111 syslog=514 tacacs=49 tacacs-ds=65 talk=517 telnet=23 tftp=69 timed=525
    who=513 xdmcp=177 zephyr-clt=2103 zephyr-hm=2104 zephyr-srv=2102
    """
)
PROTOCOLS = numbers(
    """
    hop-by-hop=0 icmp=1 igmp=2 ipip=4 tcp=6 egp=8 udp=17 ipv6=41 routing=43 fragment=44 rsvp=46
    gre=47 esp=50 ah=51 icmp6=58 icmpv6=58 no-next-header=59 dstopts=60 ospf=89 pim=103 vrrp=112
    sctp=132
    """
)
ICMP_TYPES = numbers(
    """
    echo-reply=0 unreachable=3 source-quench=4 redirect=5 echo-request=8 router-advertisement=9
    router-solicit=10 time-exceeded=11 parameter-problem=12 timestamp=13 timestamp-reply=14
    info-request=15 info-reply=16 mask-request=17 mask-reply=18
    """
)
ICMP_CODES = numbers(
    """
    network-unreachable=0 host-unreachable=1 protocol-unreachable=2 port-unreachable=3
    fragmentation-needed=4 source-route-failed=5 destination-network-unknown=6
    destination-host-unknown=7 source-host-isolated=8 destination-network-prohibited=9
    destination-host-prohibited=10 network-unreachable-for-tos=11 host-unreachable-for-tos=12
    communication-prohibited-by-filtering=13 host-precedence-violation=14
    precedence-cutoff-in-effect=15 redirect-for-network=0 redirect-for-host=1
    redirect-for-tos-and-net=2 redirect-for-tos-and-host=3 ttl-eq-zero-during-transit=0
    ttl-eq-zero-during-reassembly=1 ip-header-bad=0 required-option-missing=1
    """
)
ICMPV6_TYPES = numbers(
    """
    destination-unreachable=1 packet-too-big=2 time-exceeded=3 parameter-problem=4
    echo-request=128 echo-reply=129 membership-query=130 membership-report=131
    membership-termination=132 router-solicit=133 router-advertisement=134 neighbor-solicit=135
    neighbor-advertisement=136 redirect=137 router-renumbering=138 node-information-request=139
    node-information-reply=140 inverse-neighbor-discovery-solicitation=141
    inverse-neighbor-discovery-advertisement=142 home-agent-address-discovery-request=144
    home-agent-address-discovery-reply=145 mobile-prefix-solicitation=146
    mobile-prefix-advertisement-reply=147 certificate-path-solicitation=148
    certificate-path-advertisement=149
    """
)
ICMPV6_CODES = numbers(
    """
    no-route-to-destination=0 administratively-prohibited=1 address-unreachable=3
    port-unreachable=4 ttl-eq-zero-during-transit=0 ttl-eq-zero-during-reassembly=1
    ip6-header-bad=0 unrecognized-next-header=1 unrecognized-option=2
    """
)
PRECEDENCES = numbers(
    """
    routine=0 priority=1 immediate=2 flash=3 flash-override=4 critical-ecp=5 internet-control=6
    net-control=7
    """
)
DSCPS = {**names.DSCPS, "be": 0, "nc1": 48, "nc2": 56}
TCP_FLAGS = numbers("fin=1 syn=2 rst=4 push=8 ack=16 urgent=32")
FLAG_ALIASES = {"tcp-established": "ack | rst", "tcp-initial": "syn & !ack"}

_FLAG_VALUES = frozenset(range(256))


def parse_bounds(text: str, what: str, known: Mapping[str, int], highest: int) -> Bounds:
    """A name, a number, or a range of either, such as `1024-65535` or `bootps-bootpc`."""
    if text.lower() not in known:
        for dash in re.finditer("-", text):
            ends = (text[: dash.start()], text[dash.end() :])
            if all(end.lower() in known or end[:1].isdigit() for end in ends):
                low, high = (_number(end, what, known, highest) for end in ends)
                if low > high:
                    raise InputError(f"the range {text} is backwards; put the lower end first")
                return low, high
    value = _number(text, what, known, highest)
    return value, value


def _number(text: str, what: str, known: Mapping[str, int], highest: int) -> int:
    if text.lower() in known:
        return known[text.lower()]
    if re.fullmatch(r"b[01]{1,16}", text):
        return parse_number(str(int(text[1:], 2)), what, highest)
    if re.fullmatch(r"0\d+", text):
        raise InputError(f"{text} could be octal or decimal; write it without the leading 0")
    if known and text[:1].isalpha():
        raise InputError(f"unknown {what} {quoted(text)}; {suggest(text.lower(), known)}")
    return parse_number(text, what, highest)


def parse_addresses(text: str) -> tuple[Family, Match]:
    """A prefix, perhaps as short as `10/8`, or an address and a mask. Host bits are cleared."""
    address, slash, length = text.partition("/")
    if slash and re.fullmatch(r"\d+(\.\d+){0,2}", address):
        address += ".0" * (3 - address.count("."))
    if "." not in length and ":" not in length:
        prefix = parse_prefix(address + slash + length, exact=False)
        return prefix.family, prefix.match
    value = parse_address(address)
    mask = parse_address(length)
    family = family_of(value)
    if family is not family_of(mask):
        raise InputError(f"{quoted(text)} has a mask of the other family; correct it")
    return family, Match(value & mask & family.ones, mask & family.ones)


def parse_tcp_flags(text: str) -> Condition:
    """An expression such as `(syn & !ack) | rst`."""
    words = re.findall(r"[\w-]+|\S", text.lower())
    if len(words) > 100:
        raise InputError("this test of TCP flags is too long; shorten it")
    words.reverse()  # so that `pop` takes the next
    values = _any_of(words)
    if words:
        raise InputError(f"{quoted(text)} is not a test of TCP flags; write it like syn & !ack")
    return clauses.of_flag_values(values)


def _any_of(words: list[str]) -> frozenset[int]:
    values = _all_of(words)
    while words and words[-1] in ("|", ","):
        words.pop()
        values |= _all_of(words)
    return values


def _all_of(words: list[str]) -> frozenset[int]:
    values = _flag(words)
    while words and words[-1] in ("&", "+"):
        words.pop()
        values &= _flag(words)
    return values


def _flag(words: list[str]) -> frozenset[int]:
    """The values of the flags byte for which the next operand holds."""
    word = words.pop() if words else ""
    if word == "!":
        return _FLAG_VALUES - _flag(words)
    if word == "(":
        values = _any_of(words)
        if not words or words.pop() != ")":
            raise InputError("a bracket in this test of TCP flags is never closed; close it")
        return values
    if word in FLAG_ALIASES:
        words += reversed(re.findall(r"\w+|\S", f"({FLAG_ALIASES[word]})"))
        return _flag(words)
    bit = _number(word, "TCP flag", TCP_FLAGS, 255)
    if bit.bit_count() != 1:
        raise InputError(f"{word} is not one TCP flag; join flags with & or |")
    return frozenset(value for value in _FLAG_VALUES if value & bit)
