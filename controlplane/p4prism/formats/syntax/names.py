"""The numbers behind Cisco's keywords."""

from p4prism.model.addresses import Family


def _numbers(listing: str) -> dict[str, int]:
    return {name: int(number) for name, number in (item.split("=") for item in listing.split())}


PROTOCOLS = _numbers(
    """
    icmp=1 igmp=2 ipinip=4 tcp=6 igrp=9 udp=17 gre=47 pptp=47 esp=50 ipsec=50 ah=51 ahp=51
    icmp6=58 icmpv6=58 eigrp=88 ospf=89 nos=94 pim=103 pcp=108 snp=109 vrrp=112 sctp=132
    """
)

PORTS = _numbers(
    """
    echo=7 discard=9 daytime=13 chargen=19 ftp-data=20 ftp=21 ssh=22 telnet=23 smtp=25 time=37
    nameserver=42 whois=43 tacacs=49 domain=53 bootps=67 bootpc=68 tftp=69 gopher=70 finger=79
    www=80 http=80 hostname=101 pop2=109 pop3=110 sunrpc=111 ident=113 nntp=119 ntp=123 msrpc=135
    netbios-ns=137 netbios-dgm=138 netbios-ss=139 netbios-ssn=139 imap4=143 snmp=161 snmptrap=162
    xdmcp=177 bgp=179 irc=194 dnsix=195 ldap=389 mobile-ip=434 https=443 pim-auto-rp=496
    isakmp=500 biff=512 exec=512 login=513 who=513 cmd=514 rsh=514 syslog=514 lpd=515 talk=517
    rip=520 ripv6=521 uucp=540 klogin=543 kshell=544 rtsp=554 ldaps=636 ldp=646 kerberos=750
    lotusnotes=1352 citrix-ica=1494 sqlnet=1521 radius=1645 radius-acct=1646 h323=1720 pptp=1723
    nfs=2049 ctiqbe=2748 cifs=3020 drip=3949 non500-isakmp=4500 vxlan=4789 sip=5060 aol=5190
    secureid-udp=5510 pcanywhere-data=5631 pcanywhere-status=5632 onep-plain=15001 onep-tls=15002
    connectedapps-plain=15001 connectedapps-tls=15002 tacacs-ds=65 ripng=521
    """
)

ICMP_TYPES = _numbers(
    """
    echo-reply=0 unreachable=3 source-quench=4 redirect=5 alternate-address=6 echo=8
    router-advertisement=9 router-solicitation=10 time-exceeded=11 parameter-problem=12
    timestamp-request=13 timestamp-reply=14 information-request=15 information-reply=16
    mask-request=17 mask-reply=18 traceroute=30 conversion-error=31 mobile-redirect=32
    """
)

# For each type, the names of its codes from 0 upwards.
_ICMP_CODE_NAMES = {
    3: """net-unreachable host-unreachable protocol-unreachable port-unreachable packet-too-big
        source-route-failed network-unknown host-unknown host-isolated dod-net-prohibited
        dod-host-prohibited net-tos-unreachable host-tos-unreachable administratively-prohibited
        host-precedence-unreachable precedence-unreachable""",
    5: "net-redirect host-redirect net-tos-redirect host-tos-redirect",
    11: "ttl-exceeded reassembly-timeout",
    12: "general-parameter-problem option-missing no-room-for-option",
}
ICMP_MESSAGES = {
    name: (icmp_type, code)
    for icmp_type, names in _ICMP_CODE_NAMES.items()
    for code, name in enumerate(names.split())
}

# The words of IOS and NX-OS, of IOS-XR and of ASA together. No word has two meanings.
ICMPV6_TYPES = _numbers(
    """
    unreachable=1 packet-too-big=2 time-exceeded=3 parameter-problem=4 echo=128 echo-request=128
    echo-reply=129 mld-query=130 membership-query=130 group-membership-query=130 mld-report=131
    membership-report=131 group-membership-report=131 mld-reduction=132 membership-reduction=132
    group-membership-termination=132 router-solicitation=133 router-advertisement=134 nd-ns=135
    neighbor-solicitation=135 nd-na=136 neighbor-advertisement=136 redirect=137
    neighbor-redirect=137 router-renumbering=138 mldv2=143 mldv2-report=143
    """
)
_ICMPV6_CODE_NAMES = (
    (1, "no-route no-admin beyond-scope destination-unreachable port-unreachable source-policy"),
    (1, "no-route-to-destination administratively-prohibited beyond-scope-of-source-address"),
    (3, "hop-limit reassembly-timeout"),
    (3, "ttl-exceeded"),
    (4, "header next-header parameter-option"),
    (4, "erroneous-header-field"),
    (138, "renum-command renum-result"),
    (138, "rr-command rr-result"),
)
ICMPV6_MESSAGES = {
    name: (icmp_type, code)
    for icmp_type, names in _ICMPV6_CODE_NAMES
    for code, name in enumerate(names.split())
} | {"host-unreachable": (1, 3), "renum-seq-number": (138, 255), "rr-seqnum-reset": (138, 255)}


def icmp_types(family: Family) -> dict[str, int]:
    """The number of each named ICMP type in a family."""
    return ICMPV6_TYPES if family.ipv6 else ICMP_TYPES


def icmp_messages(family: Family) -> dict[str, tuple[int, int]]:
    """The type and code of each named ICMP message in a family."""
    return ICMPV6_MESSAGES if family.ipv6 else ICMP_MESSAGES


TCP_FLAGS = _numbers("fin=1 syn=2 rst=4 psh=8 ack=16 urg=32 ece=64 cwr=128")

PRECEDENCES = _numbers(
    "routine=0 priority=1 immediate=2 flash=3 flash-override=4 critical=5 internet=6 network=7"
)

DSCPS = {
    "default": 0,
    "ef": 46,
    **{f"cs{level}": 8 * level for level in range(1, 8)},
    **{f"af{queue}{drop}": 8 * queue + 2 * drop for queue in range(1, 5) for drop in range(1, 4)},
}

_EXTENSION_WORDS = """
    hbh hop-by-hop routing routing-type mobility mobility-type dest-option dest-option-type destopts
    auth authen undetermined-transport extension-header
"""

# Real keywords that a stateless match on our fields cannot honour, with what each would need.
UNSUPPORTED = {
    "reflect": "connection state",
    "evaluate": "connection state",
    "dynamic": "a login",
    "time-range": "a clock",
    "fqdn": "a DNS lookup",
    "interface": "the device's own addresses",
    "user": "user identity",
    "user-group": "user identity",
    "object-group-user": "user identity",
    "security-group": "security tags",
    "object-group-security": "security tags",
    "ttl": "a match on the TTL",
    "tos": "a match on the ECN bits",
    "option": "a match on IP options",
    "packet-length": "a match on the length",
    "vlan": "a match on the VLAN",
    "nexthop1": "forwarding by ACL",
    "flow-label": "a match on the flow label",
    "fragment-type": "a match on the fragment flags",
    "hoplimit": "a match on the hop limit",
    **dict.fromkeys(("dvmrp", "host-query", "host-report", "trace"), "a match on the IGMP type"),
    **dict.fromkeys(("http-method", "tcp-option-length", "nve", "udf"), "a match on the payload"),
    **dict.fromkeys(_EXTENSION_WORDS.split(), "a match on IPv6 extension headers"),
}
