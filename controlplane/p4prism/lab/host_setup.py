"""Makes a network namespace into a real host behind its gateway."""

from collections.abc import Sequence
from ipaddress import ip_address, ip_network

from p4prism.formats.syntax.values import format_mac
from p4prism.lab.namespace import Namespace
from p4prism.model.addresses import V4, V6, Family, family_of, format_address
from p4prism.model.topology import Host

# For a host with no usable gateway address. A static neighbour entry gives it the gateway's MAC.
_STAND_IN_GATEWAYS = {V4: "169.254.0.1", V6: "fe80::1"}
_OFFLOADS = ("tx", "rx", "sg", "tso", "gso", "gro")
_THIS_NETWORK = ip_network("0.0.0.0/8")


class LabHost:
    """A real host. All that it sends goes to its gateway, which leads nowhere outside the lab.

    It has an interface for each attachment, all with the same addresses. Like an active-backup
    bond it receives on all of them and sends on one, its `uplink`.
    """

    def __init__(
        self, namespace: Namespace, interfaces: Sequence[str], host: Host, addresses: Sequence[int]
    ) -> None:
        self.namespace = namespace
        self.host = host
        self.addresses = addresses
        self.uplink = 0
        self._interfaces = interfaces
        namespace.ip(["link set lo up"])
        namespace.set("ipv4/conf/all/rp_filter", 0)
        for interface in interfaces:
            self._set_up(interface)
        self.send_through(self.uplink)

    def send_through(self, attachment: int) -> None:
        """Point the default routes at one of its attachments."""
        interface = self._interfaces[attachment]
        self.namespace.ip(
            f"route replace default via {self._gateway(family_of(address))} dev {interface} onlink"
            for address in self.addresses
        )
        self.uplink = attachment

    def _gateway(self, family: Family) -> str:
        for gateway in self.host.gateways:
            # A default route's first address, such as ::1, means something else to the kernel.
            address = ip_address(format_address(gateway))
            is_special = address.is_loopback or address.is_multicast or address in _THIS_NETWORK
            if family_of(gateway) is family and not is_special:
                return str(address)
        return _STAND_IN_GATEWAYS[family]

    def _set_up(self, interface: str) -> None:
        self.namespace.set(f"ipv4/conf/{interface}/rp_filter", 0)
        commands = [f"link set {interface} address {format_mac(self.host.mac)}"]
        for address in self.addresses:
            family = family_of(address)
            if family is V6:
                for name, value in (("addr_gen_mode", 1), ("accept_dad", 0), ("disable_ipv6", 0)):
                    self.namespace.set(f"ipv6/conf/{interface}/{name}", value)
            commands.append(f"address add {format_address(address)}/{family.bits} dev {interface}")
            if (gateway := self._gateway(family)) == _STAND_IN_GATEWAYS[family]:
                mac = format_mac(self.host.gateway_mac)
                commands.append(f"neighbour add {gateway} lladdr {mac} dev {interface}")
        self.namespace.ip(commands)
        # BMv2 forwards frames as they are, so they must be whole and have their checksums.
        switched_off = (word for offload in _OFFLOADS for word in (offload, "off"))
        self.namespace.run(["ethtool", "--offload", interface, *switched_off])
