"""Makes a network namespace into a real host behind its gateway."""

from pathlib import Path

from p4prism.formats.syntax.values import format_mac
from p4prism.lab.bmv2 import HOST_INTERFACE
from p4prism.lab.namespace import Namespace
from p4prism.model.addresses import family_of, format_address
from p4prism.model.host_addresses import host_addresses
from p4prism.model.topology import Topology

# For a host with no gateway address: the switches accept any destination MAC address.
_STAND_INS = ("169.254.0.1", "fe80::1")


def set_up_host(home: Namespace, topology: Topology, host: int) -> None:
    """All that it sends goes to the gateway, which leads nowhere outside the lab."""
    own, device = topology.hosts[host], f"dev {HOST_INTERFACE}"
    commands = ["link set lo up", f"link set {HOST_INTERFACE} address {format_mac(own.mac)}"]
    for address in host_addresses(topology, host):
        family = family_of(address)
        if family.ipv6:
            for setting, value in (("addr_gen_mode", 1), ("accept_dad", 0), ("disable_ipv6", 0)):
                file = Path("/proc/sys/net/ipv6/conf", HOST_INTERFACE, setting)
                home.call(lambda: file.write_text(str(value)))  # noqa: B023
        gateways = [format_address(g) for g in own.gateways if family_of(g) is family]
        gateway = (*gateways, _STAND_INS[family.ipv6])[0]
        commands.append(f"address add {format_address(address)}/{family.bits} {device}")
        if not gateways:
            commands.append(
                f"neighbour add {gateway} lladdr {format_mac(own.gateway_mac)} {device}"
            )
        commands += [
            f"route add {gateway} {device}",
            f"route add default via {gateway} {device} onlink",
        ]
    home.ip(commands)
    # BMv2 forwards frames as they are, so they must be whole and have their checksums.
    offloads = (word for kind in ("tx", "rx", "sg", "tso", "gso", "gro") for word in (kind, "off"))
    home.run(["ethtool", "--offload", HOST_INTERFACE, *offloads])
