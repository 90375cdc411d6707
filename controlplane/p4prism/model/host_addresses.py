"""The address that stands for a host: the one that the lab gives it, and that `trace` uses."""

from collections.abc import Iterator

from p4prism.model.addresses import Family, Prefix
from p4prism.model.topology import Host, Topology

_OCTET_BITS = 8


def host_addresses(topology: Topology, host: int) -> list[int]:
    """The first free address that it owns, in each of its families."""
    families = dict.fromkeys(prefix.family for prefix in topology.hosts[host].prefixes)
    found = (next(_free_addresses(topology, host, family), None) for family in families)
    return [address for address in found if address is not None]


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
