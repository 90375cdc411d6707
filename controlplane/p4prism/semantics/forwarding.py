"""Follows the plan's address, path and label entries, as the switches would."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from p4prism.model.addresses import AddressMap
from p4prism.model.plan import EncodedPath, Plan
from p4prism.model.target import MAX_LABEL_BITS
from p4prism.semantics.header_space import Runs


class Ending(Enum):
    EXITS = auto()  # the path ends; the ACL is settled, and `receiver` gets what it permits
    LOST = auto()  # dropped with the ACL unsettled
    LOOPS = auto()  # as LOST, after coming round to the same switch
    LEAKS = auto()  # sent to `receiver` in mid-path, unsettled and with its path header on


class PathTrace(NamedTuple):
    """What becomes of packets from `source` that the address table sends to `destination`."""

    source: int
    destination: int | None
    switches: list[int]
    arcs: list[int]
    ending: Ending
    receiver: int | None
    member: int = 0  # past the last member, a backup
    members: int = 1
    runs: Runs | None = None  # with demands: its addresses; `destination` is where they should go

    @property
    def is_backup(self) -> bool:
        return self.member >= self.members


def runs_by_owner(addresses: AddressMap[int]) -> dict[int | None, Runs]:
    runs: dict[int | None, Runs] = defaultdict(list)
    for first, last, owner in addresses.runs():
        if runs[owner] and runs[owner][-1][1] + 1 == first:
            first = runs[owner].pop()[0]
        runs[owner].append((first, last))
    return runs


class Forwarding:
    def __init__(self, plan: Plan) -> None:
        self._plan, topology = plan, plan.topology
        self.owned = runs_by_owner(topology.ownership)
        self.routed = runs_by_owner(AddressMap(plan.destinations.items()))
        by_port = [runs_by_owner(AddressMap(tables.sources.items())) for tables in plan.switches]
        self.accepted = [by_port[host.switch][host.port] for host in topology.hosts]
        self._odd_sources = {s for s, runs in enumerate(self.accepted) if runs != self.owned[s]}
        self._destinations = [*range(len(topology.hosts)), None]
        self._odd_destinations = {d for d in self._destinations if self.routed[d] != self.owned[d]}
        self._lengths = [sorted(set(map(len, t.labels)), reverse=True) for t in plan.switches]
        self._steps = [
            {
                label: (port, topology.arc_at.get((switch, port)))
                for label, port in tables.labels.items()
            }
            for switch, tables in enumerate(plan.switches)
        ]
        self._heads = [arc.head for arc in topology.arcs]

    def traces(self) -> Iterator[list[PathTrace]]:
        """For each sender and each answer of the address table, one trace for each path."""
        for source, host in enumerate(self._plan.topology.hosts):
            routes = self._plan.switches[host.switch].routes
            for destination in self._destinations:
                route = None if destination is None else routes.get((host.port, destination))
                if route is None or not route.paths:
                    yield [PathTrace(source, destination, [], [], Ending.LOST, None)]
                else:
                    yield [
                        PathTrace(
                            source,
                            destination,
                            *self.walk(host.switch, path),
                            at,
                            len(route.paths),
                        )
                        for at, path in enumerate(route.paths + route.backups)
                    ]

    def first_path(self, traces: list[PathTrace]) -> list[int]:
        """The path by which the order of services is told."""
        return traces[0].switches

    def address_fault(self) -> str | None:
        """A fault that the traces do not model exactly."""
        return None

    def is_regular(self, trace: PathTrace) -> bool:
        """Whether, the ACL aside, exactly the right packets end up in exactly the right place."""
        source, destination = trace.source, trace.destination
        if source in self._odd_sources or destination in self._odd_destinations:
            return False
        if destination is None or destination == source:
            return not trace.switches
        return trace.ending is Ending.EXITS and trace.receiver == destination

    def walk(
        self, switch: int, path: EncodedPath
    ) -> tuple[list[int], list[int], Ending, int | None]:
        bits, switches, arcs = path.bits + "0" * MAX_LABEL_BITS, [switch], list[int]()
        host_at = self._plan.topology.host_at
        for _ in range(path.hops):
            steps = self._steps[switch]
            for length in self._lengths[switch]:
                if step := steps.get(bits[:length]):
                    break
            else:
                return switches, arcs, Ending.LOST, None
            port, arc = step
            if arc is None:
                receiver = host_at.get((switch, port))
                return switches, arcs, Ending.LOST if receiver is None else Ending.LEAKS, receiver
            bits, switch = bits[length:] + "0" * length, self._heads[arc]
            switches.append(switch)
            arcs.append(arc)
        return switches, arcs, Ending.EXITS, host_at.get((switch, path.exit_port))
