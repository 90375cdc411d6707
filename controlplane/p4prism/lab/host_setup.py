"""Makes network namespaces into the real machines of a host, behind its gateway."""

from collections.abc import Sequence
from contextlib import ExitStack

from p4prism.formats.syntax.values import format_mac
from p4prism.lab.namespace import Namespace
from p4prism.model.addresses import (
    V4,
    V6,
    Family,
    Prefix,
    family_of,
    format_address,
    single_address,
)
from p4prism.model.host_addresses import gateway_address, host_addresses
from p4prism.model.topology import Host, Machine, Topology

# For a host with no usable gateway address. A static neighbour entry gives it the gateway's MAC.
_STAND_IN_GATEWAYS = {V4: "169.254.0.1", V6: "fe80::1"}
_OFFLOADS = ("tx", "rx", "sg", "tso", "gso", "gro")


def machines_of(topology: Topology, index: int) -> list[Machine]:
    """What the lab runs for a host: a machine with the host's name and MAC, and those it lists."""
    host = topology.hosts[index]
    if any(machine.mac == host.mac for machine in host.machines):
        return [Machine(host.name, ()), *host.machines]
    taken = {address for machine in host.machines for address in machine.addresses}
    spare = (address for address in host_addresses(topology, index) if address not in taken)
    return [Machine(host.name, tuple(spare), host.mac), *host.machines]


def share_ports(
    hub: Namespace, interfaces: Sequence[str], machines: int, stack: ExitStack
) -> list[Namespace]:
    """Put a bridge on each of a host's interfaces, and plug new namespaces into all the bridges.

    Each of those gets interfaces with the same names.
    """
    namespaces = []
    for _ in range(machines):
        namespaces.append(Namespace())
        stack.callback(namespaces[-1].close)
    commands = []
    for interface in interfaces:
        bridge = f"br-{interface}"
        commands.append(f"link add name {bridge} up type bridge mcast_snooping 0")
        commands.append(f"link set {interface} master {bridge}")
        for number, namespace in enumerate(namespaces):
            near = f"{interface}-{number}"
            far = f"name {interface} netns {namespace.owner_id}"
            commands.append(f"link add name {near} type veth peer {far}")
            commands.append(f"link set {near} master {bridge} up")
    hub.ip(commands)
    for namespace in namespaces:
        namespace.ip(f"link set {interface} up" for interface in interfaces)
    return namespaces


class LabMachine:
    """A real machine. It sends all to its gateway, but for the prefixes that are `on_link`.

    It has an interface for each attachment, all with the same addresses. Like an active-backup
    bond it receives on all of them and sends on one, its `uplink`.
    """

    def __init__(
        self,
        namespace: Namespace,
        interfaces: Sequence[str],
        host: Host,
        machine: Machine,
        on_link: Sequence[Prefix],
    ) -> None:
        self.namespace = namespace
        self.host = host
        self.name = machine.name
        self.addresses = machine.addresses
        self._mac = machine.mac
        self.uplink = 0
        self._interfaces = interfaces
        self._families = list(dict.fromkeys(map(family_of, machine.addresses)))
        self._on_link = [prefix for prefix in on_link if prefix.family in self._families]
        namespace.ip(["link set lo up"])
        namespace.set("ipv4/conf/all/rp_filter", 0)
        for interface in interfaces:
            self._set_up(interface)
        self.send_through(self.uplink)

    def send_through(self, attachment: int) -> None:
        """Point its routes at one of its attachments."""
        interface = self._interfaces[attachment]
        # These go first: the kernel refuses a gateway whose subnet is on another interface.
        routes = [str(prefix) for prefix in self._on_link]
        routes += (f"default via {self._gateway(family)} onlink" for family in self._families)
        self.namespace.ip(f"route replace {route} dev {interface}" for route in routes)
        self.uplink = attachment

    def _gateway(self, family: Family) -> str:
        gateway = gateway_address(self.host, family)
        return _STAND_IN_GATEWAYS[family] if gateway is None else format_address(gateway)

    def _set_up(self, interface: str) -> None:
        self.namespace.set(f"ipv4/conf/{interface}/rp_filter", 0)
        if V6 in self._families:
            for name, value in (("addr_gen_mode", 1), ("accept_dad", 0), ("disable_ipv6", 0)):
                self.namespace.set(f"ipv6/conf/{interface}/{name}", value)
        commands = []
        if self._mac is not None:  # else it keeps the random one that the kernel gave it
            commands.append(f"link set {interface} address {format_mac(self._mac)}")
        for address in self.addresses:
            commands.append(f"address add {single_address(address)} dev {interface}")
        for family in self._families:
            if (gateway := self._gateway(family)) == _STAND_IN_GATEWAYS[family]:
                mac = format_mac(self.host.gateway_mac)
                commands.append(f"neighbour add {gateway} lladdr {mac} dev {interface}")
        self.namespace.ip(commands)
        # BMv2 forwards frames as they are, so they must be whole and have their checksums.
        switched_off = (word for offload in _OFFLOADS for word in (offload, "off"))
        self.namespace.run(["ethtool", "--offload", interface, *switched_off])
