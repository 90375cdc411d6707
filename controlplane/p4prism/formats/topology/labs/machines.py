"""What the lab tools share: hosts that are single machines, and Mininet's way of numbering."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_address, parse_prefix, quoted
from p4prism.formats.topology.builder import TopologyBuilder, default_gateways
from p4prism.model.addresses import V4, AddressMap, Prefix, family_of
from p4prism.model.errors import InputError

_SUBNET_ZERO = parse_prefix("10.0.0.0/24")
_SUBNET_SIZE = 256


class Interface(NamedTuple):
    """A machine's own address, and the subnet that it is in."""

    address: int
    subnet: Prefix


class End(NamedTuple):
    """One end of a link."""

    node: str
    port: int | None = None
    is_implied: bool = False  # the port comes from the tool's numbering, not from the file


@dataclass
class Machine:
    """A lab's host, and the switch port that it is plugged into."""

    name: str
    line: int
    plugged_into: End
    interfaces: list[Interface] = field(default_factory=list)
    subnets: list[Prefix] = field(default_factory=list)  # known only from its switch's addresses
    gateways: list[int] | None = None
    mac: int | None = None
    gateway_mac: int | None = None


def parse_interface(text: str) -> Interface:
    """An address as an interface has it, like `10.0.1.5/24`."""
    return Interface(parse_address(text.partition("/")[0]), parse_prefix(text, exact=False))


def natural_order(name: str) -> str:
    """A key that sorts s2 before s10, as Mininet does."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name)


def host_number(name: str) -> int | None:
    """The 3 of `h3`, from which lab tools make addresses."""
    return int(name[1:]) if re.fullmatch(r"h[0-9]{1,5}", name) else None


class PortCounter:
    """Gives each end that has no port the lowest free one of its switch, in the order asked."""

    def __init__(self, ends: Iterable[End]) -> None:
        self._stated = {(end.node, end.port) for end in ends}
        self._counters: dict[str, Iterator[int]] = {}

    def numbered(self, end: End) -> End:
        """This end, with a port."""
        if end.port is not None:
            return end
        ports = self._counters.setdefault(end.node, count(1))
        port = next(port for port in ports if (end.node, port) not in self._stated)
        return End(end.node, port, is_implied=True)


def add_switch_link(
    builder: TopologyBuilder, a: End, b: End, weight: float = 1.0, bandwidth: float | None = None
) -> None:
    """Declare a link between two switches."""
    implied = [name for name, end in (("a_port", a), ("b_port", b)) if end.is_implied]
    builder.add_link(a.node, b.node, (a.port, b.port), weight, bandwidth, implied=implied)


def add_machines(builder: TopologyBuilder, machines: list[Machine]) -> None:
    """Declare the hosts. Each owns its subnets, or only its address in one that others share.

    One that has no address gets the next free /24 from 10.0.1.0 on.
    """
    sharers = Counter(subnet for m in machines for subnet in {i.subnet for i in m.interfaces})
    spare = _spare_subnets([*sharers, *(subnet for m in machines for subnet in m.subnets)])
    made_up: list[str] = []
    for machine in machines:
        implied = ["port"] if machine.plugged_into.is_implied else []
        prefixes = list(machine.subnets)
        for address, subnet in machine.interfaces:
            if sharers[subnet] > 1:
                builder.notice(f"{subnet} has several hosts, so each owns only its own address")
                prefixes.append(Prefix(address, family_of(address).bits))
            else:
                prefixes.append(subnet)
        gateways = machine.gateways
        if not prefixes:
            prefixes = [next(spare)]
            implied.append("prefixes")
            made_up.append(f"{quoted(machine.name)} owns {prefixes[0]}")
        elif gateways is None:
            own = {interface.address for interface in machine.interfaces}
            gateways = [gateway for gateway in default_gateways(prefixes) if gateway not in own]
        with located(builder.file, machine.line):
            builder.add_host(
                machine.name,
                machine.plugged_into.node,
                prefixes,
                port=machine.plugged_into.port,
                mac=machine.mac,
                gateway_mac=machine.gateway_mac,
                gateways=gateways,
                line=machine.line,
                implied=implied,
            )
    if made_up:
        listing = ", ".join(made_up[:2]) + (", ..." if len(made_up) > 2 else "")
        builder.notice(f"a host that is given no address gets a /24: {listing}")


def _spare_subnets(used: Iterable[Prefix]) -> Iterator[Prefix]:
    """/24s from 10.0.1.0 on, but for those that a machine is in."""
    owners = AddressMap((subnet, True) for subnet in used)
    address = _SUBNET_ZERO.address + _SUBNET_SIZE
    while address < V4.last:
        subnet = Prefix(address, _SUBNET_ZERO.length)
        taken = [owned for _, _, owned in owners.runs_between(address, subnet.last)]
        if not any(taken):
            yield subnet
        last = subnet.last
        if taken[-1]:  # step over a large subnet at once
            _, last = owners.run_at(last)
        address = (last // _SUBNET_SIZE + 1) * _SUBNET_SIZE
    raise InputError("no address is left for a host that has none; give it one")
