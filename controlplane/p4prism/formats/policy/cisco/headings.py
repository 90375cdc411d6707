"""The lines that open an ACL, an object group, or a list that filters no IP traffic."""

from typing import NamedTuple

from p4prism.formats.policy.cisco.blocks import Kind, Syntax
from p4prism.formats.policy.cisco.spelling import shortened
from p4prism.formats.policy.cisco.terminal import pattern

ACCESS_LIST = shortened("access-list", 3)
_EXTENDED = shortened("extended", 1)
_STANDARD = shortened("standard", 1)
_GROUP = shortened("object-group", len("object-"))
_OBJECT = shortened("object", 3)
_NETWORK = shortened("network", 3)
_SERVICE = shortened("service", 3)
_NOTE = r"(?: \(.*\)| \[.*\])*"  # such as (per-user) or [readonly]


class Heading(NamedTuple):
    """The line that opens a block."""

    name: str
    kind: Kind
    syntax: Syntax
    is_object: bool  # an ASA's object, which holds one value
    is_summary: bool  # of a `show` command that may leave the entries out


_SUMMARIES = (
    (r"ipv4 acl (\S+)" + _NOTE, Kind.IPV4, Syntax.NEXUS),
    (r"standard ipv4 acl (\S+)" + _NOTE, Kind.IPV4, Syntax.STANDARD),
    (r"(?:standard )?ipv6 acl (\S+)" + _NOTE, Kind.IPV6, Syntax.NEXUS),
)
_OBJECTS = (
    (rf"{_OBJECT} {_NETWORK} (\S+)", Kind.NETWORK, Syntax.ASA),
    (rf"{_OBJECT} {_SERVICE} (\S+)(?: pre-defined)?", Kind.SERVICE, Syntax.ASA),
)
_ACLS = (
    (rf"ip {ACCESS_LIST} {_STANDARD} (\S+)", Kind.IPV4, Syntax.STANDARD),
    (rf"ip {ACCESS_LIST} {_EXTENDED} (\S+)", Kind.IPV4, Syntax.EXTENDED),
    (r"standard ip access list (\S+)" + _NOTE, Kind.IPV4, Syntax.STANDARD),
    (r"extended ip access list (\S+)" + _NOTE, Kind.IPV4, Syntax.EXTENDED),
    (r"ip(?:v4)? access list (\S+)" + _NOTE, Kind.IPV4, Syntax.NEXUS),
    (rf"ip(?:v4)? {ACCESS_LIST} (\S+)", Kind.IPV4, Syntax.NEXUS),
    (r"access-list (\S+) standard", Kind.IPV4, Syntax.STANDARD),
    (r"access-list (\S+) extended", Kind.IPV4, Syntax.EXTENDED),
    (r"(?:standard )?ipv6 access list (\S+)" + _NOTE, Kind.IPV6, Syntax.NEXUS),
    (rf"ipv6 {ACCESS_LIST} (?:standard |extended )?(\S+){_NOTE}", Kind.IPV6, Syntax.NEXUS),
)
_GROUPS = (
    (rf"{_GROUP} ip(?:v6)? {shortened('address', 1)} (\S+)", Kind.NETWORK, Syntax.NEXUS),
    (rf"{_GROUP} (?:v6-)?{_NETWORK} (?:ipv[46] )?(\S+)", Kind.NETWORK, Syntax.ASA),
    (rf"{_GROUP} (?:ip )?port (\S+)", Kind.PORT, Syntax.NEXUS),
    (rf"{_GROUP} {_SERVICE} (\S+) (?:tcp|udp|tcp-udp)", Kind.PORT, Syntax.ASA),
    (rf"{_GROUP} (?:(?:v6-)?{_SERVICE}|protocol) (\S+)", Kind.SERVICE, Syntax.ASA),
    (rf"{_GROUP} icmp-type (\S+)", Kind.ICMP, Syntax.ASA),
    (r"object(?:-group)? (?:user|security|fqdn|network-service) (\S+)", Kind.IDENTITY, Syntax.ASA),
    # As `show object-group` prints them.
    (r"(?:v6-)?network object group (\S+)", Kind.NETWORK, Syntax.ASA),
    (r"(?:v6-)?service object group (\S+)", Kind.SERVICE, Syntax.ASA),
    (r"ip(?:v[46])? address object[ -]group (\S+)", Kind.NETWORK, Syntax.NEXUS),
    (r"(?:protocol|ip) port object[ -]group (\S+)", Kind.PORT, Syntax.NEXUS),
)
_FORMS = [
    (pattern(form), kind, syntax, table is _OBJECTS, table is _SUMMARIES)
    for table in (_ACLS, _OBJECTS, _GROUPS, _SUMMARIES)
    for form, kind, syntax in table
]
_MAY_BE_HEADING = pattern(r"(\S+ ){0,2}(acc|acl|obj)")

# Settings that begin like an ACL's heading or entry, and define none.
SETTING = pattern(
    r"(no )?(ip(v[46])? access-list (logging|persistent|hash-generation|match-local\S*"
    r"|(logging|log|log-update|helper|maximum|icmp-off)(?!.* (permit|deny|remark) ) [\w -]+)"
    r"|access-list (compiled|hardware|alert-interval|deny-flow-max|cached|mode)"
    r"(?! (line|extended|standard|advanced|remark|permit|deny) )( .*)?"
    r"|access-list rate-limit \d.*|access-list dynamic-extended|object-group-search .*)"
)

# Lists with permits and denies of their own: of frames, routes, tags or commands.
OTHER_LIST = pattern(
    rf"((extended )?mac|arp|ethernet-services|ipx|mpls|appletalk|as path)"
    rf" ({ACCESS_LIST}|access list|acl)( \S+){{1,2}}"
    r"|ip(v[46])? prefix-list \S+( \d+ entries)?"
    r"|ip (ext|large-)?community-list( \S+){1,2}|ip as-path access-list \S+"
    r"|(named )?(extended )?community (standard|\(?expanded\)?) (access )?list \S+"
    r"|(cts role-based access-list|ip(v6)? access-list role-based) \S+"
    r"|role-based ip(v6)? access list .*|reflexive ip access list \S+"
    r"|(?-i:role) (name )?\S+|(interface|vlan|vrf|vsan) policy deny"
)


def heading_of(text: str) -> Heading | None:
    """The heading that a line is, if it is one."""
    if _MAY_BE_HEADING.match(text):
        for form, kind, syntax, is_object, is_summary in _FORMS:
            if found := form.fullmatch(text):
                return Heading(found[1], kind, syntax, is_object, is_summary)
    return None
