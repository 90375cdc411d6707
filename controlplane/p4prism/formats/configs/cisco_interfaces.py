"""The interfaces of a router's config: their subnets, and the ACLs bound to them."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from p4prism.formats.policy.cisco.terminal import clean_lines
from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_address, parse_prefix, quoted
from p4prism.model.addresses import V4, Prefix
from p4prism.model.errors import InputError

_ADDRESS = re.compile(
    r"ip(?:v[46])? address (\d+\.\S+|\S*:\S*/\d+)(?: (\d+\.\d+\.\d+\.\d+))?.*", re.I
)
_SHARED_ADDRESS = re.compile(
    r"(?:(?:standby|vrrp|glbp) (?:\d+ )?)?ip (\d+\.\d+\.\d+\.\d+)( secondary)?", re.I
)
_BINDING = re.compile(r"(ip|ipv4|ipv6) (?:port )?(?:access-group|traffic-filter) (.*)", re.I)
_BOUND = re.compile(r"(?:common (\S+) )?(?:(\S+) )?(in|ingress|out|egress)(?: .*)?", re.I)


class Binding(NamedTuple):
    acl: str
    ipv6: bool
    inbound: bool
    line: int


@dataclass
class Interface:
    name: str
    line: int
    subnets: dict[Prefix, int] = field(default_factory=dict)  # with the router's own address
    shared_addresses: list[int] = field(default_factory=list)  # HSRP and its kin
    bindings: list[Binding] = field(default_factory=list)
    is_shut: bool = False
    vrf: str | None = None

    def is_called(self, short: str) -> bool:
        """Such as te1/3 for TenGigabitEthernet1/3."""
        own, other = (re.fullmatch(r"(\D*)(.*)", name.lower()) for name in (self.name, short))
        return bool(own and other and own[1].startswith(other[1]) and own[2] == other[2])


def read_interfaces(text: str, file: str) -> tuple[str | None, list[Interface]]:
    """The host name, if there is one, and the interfaces in order."""
    hostname, interfaces, current = None, dict[str, Interface](), None
    with located(file, None):
        lines = list(clean_lines(text))
    for number, indent, line in lines:
        first, _, rest = line.partition(" ")
        with located(file, number):
            if first.lower() == "interface" and rest and (not indent or current is None):
                name = rest.split()[0]
                current = interfaces.setdefault(name, Interface(name, number))
            elif first.lower() in ("hostname", "switchname") and rest:
                hostname = rest
            elif first.lower() == "access-group":
                raise InputError(
                    "an ASA's bindings rely on connection state; bind its ACLs with compile --bind"
                )
            elif current is not None and (
                indent or _BINDING.fullmatch(line) or _ADDRESS.fullmatch(line)
            ):
                _read_setting(current, line, number)
            else:
                current = None
    return hostname, list(interfaces.values())


def _read_setting(interface: Interface, line: str, number: int) -> None:
    if address := _ADDRESS.fullmatch(line):
        written = address[1]
        if address[2]:
            free = parse_address(address[2]) ^ V4.ones
            if free & free + 1:
                raise InputError(f"{address[2]} is not a netmask; write it like 255.255.255.0")
            written += f"/{V4.bits - free.bit_length()}"
        interface.subnets[parse_prefix(written, exact=False)] = parse_address(
            written.partition("/")[0]
        )
    elif shared := _SHARED_ADDRESS.fullmatch(line):
        interface.shared_addresses.append(parse_address(shared[1]))
    elif binding := _BINDING.fullmatch(line):
        if (bound := _BOUND.fullmatch(binding[2])) is None or not (bound[1] or bound[2]):
            raise InputError(f"cannot read {quoted(line)}; give the ACL's name, then `in` or `out`")
        if bound[1]:
            raise InputError("a common ACL runs on into the interface's own; join the two into one")
        new = Binding(
            bound[2], binding[1].lower() == "ipv6", bound[3].lower().startswith("in"), number
        )
        interface.bindings = [old for old in interface.bindings if old[1:3] != new[1:3]] + [new]
    elif line.lower() in ("shutdown", "no shutdown"):
        interface.is_shut = line.lower() == "shutdown"
    elif vrf := re.fullmatch(r"(?:ip )?vrf (?:forwarding |member )?(\S+)", line, re.I):
        interface.vrf = vrf[1]
