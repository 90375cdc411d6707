"""Classes of hosts, between which routes run, so that no table has an entry for a pair of hosts."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from p4prism.model.topology import Topology

Pair = tuple[int, int]  # a source class and a destination class


class HostClass(NamedTuple):
    """Hosts that are attached to one switch, and share all their routes from it and to it."""

    switch: int
    hosts: tuple[int, ...]


@dataclass(frozen=True)
class HostClasses:
    """The classes of a network, by number. Each attachment of each host is in exactly one."""

    all: tuple[HostClass, ...]

    @classmethod
    def by_switch(
        cls, topology: Topology, kind: Callable[[int], Hashable] = lambda host: None
    ) -> "HostClasses":
        """One class for each switch and `kind` of host. A host named in `paths` stands alone."""
        alone = {end for path in topology.requests for end in (path.source, path.destination)}
        members: dict[tuple[int, int | None, Hashable], list[int]] = defaultdict(list)
        for index, host in enumerate(topology.hosts):
            for switch, _ in host.attachments:
                members[switch, index if index in alone else None, kind(index)].append(index)
        return cls(
            tuple(HostClass(switch, tuple(hosts)) for (switch, _, _), hosts in members.items())
        )

    @classmethod
    def one_each(cls, topology: Topology) -> "HostClasses":
        """One class for each attachment. That of a host's first has the host's own number."""
        hosts = list(enumerate(topology.hosts))
        firsts = [HostClass(host.switch, (index,)) for index, host in hosts]
        others = [
            HostClass(switch, (index,))
            for index, host in hosts
            for switch, _ in host.other_attachments
        ]
        return cls((*firsts, *others))

    def __getitem__(self, number: int) -> HostClass:
        return self.all[number]

    def __iter__(self) -> Iterator[HostClass]:
        return iter(self.all)

    def __len__(self) -> int:
        return len(self.all)

    @cached_property
    def _by_host(self) -> dict[int, dict[int, int]]:
        numbers: dict[int, dict[int, int]] = defaultdict(dict)
        for number, (switch, hosts) in enumerate(self.all):
            for host in hosts:
                numbers[host][switch] = number
        return dict(numbers)

    def of(self, host: int, switch: int) -> int:
        """The class of a host's attachment to a switch."""
        return self._by_host[host][switch]

    def of_host(self, host: int) -> list[int]:
        """The classes of all of a host's attachments. CONTROLLER stands for itself."""
        return list(self._by_host[host].values()) if host >= 0 else [host]

    @cached_property
    def shared_hosts(self) -> dict[Pair, list[int]]:
        """For each pair of classes that have hosts in common, those hosts."""
        shared: dict[Pair, list[int]] = defaultdict(list)
        for host, numbers in self._by_host.items():
            for pair in product(numbers.values(), numbers.values()):
                shared[pair].append(host)
        return dict(shared)

    @cached_property
    def routed_to_themselves(self) -> frozenset[int]:
        """The hosts that are at both ends of some route, though it carries only others' traffic."""
        return frozenset(
            host
            for pair, hosts in self.shared_hosts.items()
            if self.count_host_pairs(pair)
            for host in hosts
        )

    def count_host_pairs(self, pair: Pair) -> int:
        """How many pairs of different hosts a pair of classes stands for."""
        source, destination = pair
        count = len(self.all[source].hosts) * len(self.all[destination].hosts)
        return count - len(self.shared_hosts.get(pair, ()))

    def host_pairs(self, pair: Pair) -> Iterator[tuple[int, int]]:
        """The pairs of different hosts that a pair of classes stands for."""
        source, destination = pair
        for sender, receiver in product(self.all[source].hosts, self.all[destination].hosts):
            if sender != receiver:
                yield sender, receiver

    def pairs(self) -> Iterator[Pair]:
        """The pairs of classes that need a route. A host never sends to itself."""
        idle = {pair for pair in self.shared_hosts if not self.count_host_pairs(pair)}
        numbers = range(len(self.all))
        return (pair for pair in product(numbers, numbers) if pair not in idle)

    def are_of(self, topology: Topology) -> bool:
        """Whether they hold each attachment of this topology once, and none is empty."""
        classified = sorted((host, switch) for switch, hosts in self.all for host in hosts)
        attached = sorted(
            (index, switch)
            for index, host in enumerate(topology.hosts)
            for switch, _ in host.attachments
        )
        return classified == attached and all(hosts for _, hosts in self.all)
