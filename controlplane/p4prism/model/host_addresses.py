"""The addresses that go with a host: its own, its gateway's, and the subnets that it shares."""

from collections import defaultdict
from collections.abc import Iterator
from ipaddress import ip_address, ip_network

from p4prism.model.addresses import V4, V6, AddressMap, Family, Prefix, family_of, format_address
from p4prism.model.topology import Host, Topology

_OCTET_BITS = 8
_USUAL_SUBNET_LENGTHS = {V4: 24, V6: 64}
_LINK_LOCAL_BLOCKS = (Prefix(0xA9FE << 16, 16), Prefix(V6.first | 0xFE80 << 112, 10))
_THIS_NETWORK = ip_network("0.0.0.0/8")


def host_addresses(topology: Topology, host: int) -> list[int]:
    """The address that stands for a host in the lab and in `trace`, in each of its families.

    That is the first that it owns and that none of its machines has, if there is one.
    """
    families = dict.fromkeys(prefix.family for prefix in topology.hosts[host].prefixes)
    taken = {address for machine in topology.hosts[host].machines for address in machine.addresses}
    found = []
    for family in families:
        spare = (a for a in _free_addresses(topology, host, family) if a not in taken)
        address = next(spare, next(_free_addresses(topology, host, family), None))
        if address is not None:
            found.append(address)
    return found


def usable_gateways(host: Host, family: Family) -> Iterator[int]:
    """The gateway's addresses that a packet can come from.

    A default route's first address, such as ::1, is not one.
    """
    for gateway in host.gateways:
        if family_of(gateway) is family:
            address = ip_address(format_address(gateway))
            is_special = address.is_loopback or address.is_multicast or address.is_unspecified
            if not is_special and address not in _THIS_NETWORK:
                yield gateway


def gateway_address(host: Host, family: Family) -> int | None:
    """The address that stands for a host's gateway: its first usable one."""
    return next(usable_gateways(host, family), None)


def shared_subnets(topology: Topology) -> list[list[Prefix]]:
    """For each host, its subnets in which other hosts have addresses too.

    A host's subnet is its prefix at a gateway, widened to a /24 or a /64 if it is longer. Hosts
    with the same gateway are in one subnet, the smallest that holds those prefixes. A default
    route is in no subnet.
    """
    at_gateways = [_prefixes_at_gateways(host) for host in topology.hosts]
    sharers: dict[int, list[Prefix]] = defaultdict(list)
    for prefixes in at_gateways:
        for gateway, prefix in prefixes.items():
            sharers[gateway].append(prefix)
    subnets = {gateway: _subnet_around(prefixes) for gateway, prefixes in sharers.items()}
    owners = AddressMap(
        (prefix, number)
        for number, host in enumerate(topology.hosts)
        for prefix in host.prefixes
        if prefix.length
    )

    def is_shared(subnet: Prefix, host: int) -> bool:
        runs = owners.runs_between(subnet.address, subnet.last)
        return subnet.length > 0 and any(owner not in (None, host) for _, _, owner in runs)

    return [
        sorted({subnets[gateway] for gateway in gateways if is_shared(subnets[gateway], host)})
        for host, gateways in enumerate(at_gateways)
    ]


def _prefixes_at_gateways(host: Host) -> dict[int, Prefix]:
    """Its prefix that is nearest to each gateway. With none, its first address stands in."""
    found = {}
    for family in (V4, V6):
        prefixes = [prefix for prefix in host.prefixes if prefix.family is family and prefix.length]
        if not prefixes:
            continue
        gateways = [g for g in host.gateways if family_of(g) is family and not _is_link_local(g)]
        holders = AddressMap((prefix, prefix) for prefix in prefixes)
        for gateway in gateways or [prefixes[0].address]:
            found[gateway] = holders.owner(gateway) or _nearest(prefixes, gateway)
    return found


def _is_link_local(address: int) -> bool:
    return any(block.address <= address <= block.last for block in _LINK_LOCAL_BLOCKS)


def _nearest(prefixes: list[Prefix], address: int) -> Prefix:
    return min(prefixes, key=lambda prefix: prefix.address ^ address)


def _subnet_around(prefixes: list[Prefix]) -> Prefix:
    family = prefixes[0].family
    first = min(prefix.address for prefix in prefixes)
    last = max(prefix.last for prefix in prefixes)
    length = min(family.bits - (first ^ last).bit_length(), _USUAL_SUBNET_LENGTHS[family])
    return Prefix(first & ~(family.ones >> length), length)


def _free_addresses(topology: Topology, host: int, family: Family) -> Iterator[int]:
    owner = topology.hosts[host]
    for prefix in owner.prefixes:
        if prefix.family is not family:
            continue
        runs = topology.ownership.runs_between(_first_usable(prefix, owner), prefix.last)
        for first, last, run_owner in runs:
            if run_owner == host:
                yield from (a for a in range(first, last + 1) if a not in owner.gateways)


def _first_usable(prefix: Prefix, owner: Host) -> int:
    family = prefix.family
    if prefix.length >= family.bits - 1:
        return prefix.address
    first = prefix.address + 1  # the first address of a subnet names it
    if prefix.length < _OCTET_BITS:
        # So wide a route has no sensible first address. Stay near its gateway, and out of 0/8.
        first = next((g for g in owner.gateways if first < g <= prefix.last), first)
        block = 1 << (family.bits - _OCTET_BITS)
        if first - family.first < block:
            first += block
    return first
