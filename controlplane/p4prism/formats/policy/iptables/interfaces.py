"""Stands in for a firewall's interfaces by the addresses that lie behind each."""

from collections.abc import Mapping, Sequence

from p4prism.formats.policy import clauses
from p4prism.formats.policy.hosts import host_prefixes
from p4prism.formats.syntax.values import is_address, parse_prefix, quoted
from p4prism.model.addresses import AddressMap, Family, Prefix
from p4prism.model.conditions import Condition
from p4prism.model.errors import InputError
from p4prism.model.topology import Topology


class Interfaces:
    """Each address lies behind one interface: the one with its longest prefix, as in routing.

    A host may send only from its own addresses, so a packet's source tells where it came in.
    """

    def __init__(self, behind: Mapping[str, Sequence[str]], topology: Topology | None) -> None:
        self._names = tuple(behind)
        owners: dict[Prefix, str] = {}
        for name, members in behind.items():
            for member in [members] if isinstance(members, str) else members:
                is_prefix = is_address(member.partition("/")[0])
                prefixes = [parse_prefix(member)] if is_prefix else host_prefixes(member, topology)
                for prefix in prefixes:
                    if (other := owners.setdefault(prefix, name)) != name:
                        problem = f"{quoted(member)} is behind both {other} and {name}"
                        raise InputError(f"{problem}; give it to one --interface")
        self._owners = AddressMap(owners.items())

    def knows(self, pattern: str) -> bool:
        """Whether a rule's `eth0` or `tun+` names an interface that was given."""
        return pattern in ("+", "lo") or any(_matches(pattern, name) for name in self._names)

    def condition(self, pattern: str, field: str, family: Family) -> Condition:
        """That an address field lies behind one of the interfaces that a pattern names."""
        runs = self._owners.runs_between(family.first, family.last)
        return clauses.of_ranges(
            field,
            (
                (first & family.ones, last & family.ones)
                for first, last, name in runs
                if _matches(pattern, name or "")
            ),
        )


def _matches(pattern: str, name: str) -> bool:
    return name.startswith(pattern.removesuffix("+")) if pattern.endswith("+") else name == pattern
