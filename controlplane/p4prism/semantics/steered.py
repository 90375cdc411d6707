"""Follows a plan's steering entries and default hops, for every address from every sender."""

from collections import defaultdict
from collections.abc import Iterator

from p4prism.model.addresses import LAST_ADDRESS, AddressMap, Prefix
from p4prism.model.demands import CONTROLLER, DISCARDED
from p4prism.model.plan import EncodedPath, Plan, SteeringEntry
from p4prism.model.topology import CPU_PORT
from p4prism.semantics.forwarding import Ending, Forwarding, PathTrace
from p4prism.semantics.header_space import Runs

_Walk = tuple[tuple[int, ...], Ending, int | None]  # switches, ending, receiver


class SteeredForwarding(Forwarding):
    """A packet may reach the controller, or an egress that its demand accepts, or with no demand
    its destination's owner. A packet for the sender's own addresses must be dropped."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        assert plan.steering is not None
        self._demands = plan.steering.demands
        self._entries: dict[tuple[int, int], list[tuple[Prefix, SteeringEntry]]] = defaultdict(list)
        for switch, tables in enumerate(plan.switches):
            for entry in tables.steering:
                for sender in entry.senders:
                    self._entries[switch, sender].append((entry.prefix, entry))
        self._tables: dict[int, AddressMap[SteeringEntry]] = {}
        self._pushed: dict[tuple[int, EncodedPath], _Walk] = {}

    def first_path(self, traces: list[PathTrace]) -> list[int]:
        """The sender's default path."""
        topology = self._plan.topology
        path = [topology.hosts[traces[0].source].switch]
        while len(path) <= len(topology.switches):
            arc = topology.arc_at.get((path[-1], self._plan.switches[path[-1]].default_port or 0))
            if arc is None or self._plan.switches[path[-1]].default_port is None:
                break
            path.append(topology.arcs[arc].head)
        return path

    def address_fault(self) -> str | None:
        for source in sorted(self._odd_sources):
            name = self._plan.topology.hosts[source].name
            return f"the source table does not accept exactly the addresses of {name}"
        return None

    def traces(self) -> Iterator[list[PathTrace]]:
        destinations = AddressMap(self._plan.destinations.items())
        for source, host in enumerate(self._plan.topology.hosts):
            self._tables.clear()
            alike: dict[tuple[_Walk, int | None], Runs] = defaultdict(list)
            for first, last, believed_owner in destinations.runs_between(0, LAST_ADDRESS):
                walks: Iterator[tuple[int, int, _Walk]] = iter(
                    [(first, last, ((), Ending.LOST, None))]
                )
                if believed_owner != source:
                    walks = self._follow(source, (host.switch,), first, last)
                for start, stop, walk in walks:
                    for low, high, wanted in self._wanted(source, start, stop, walk[2]):
                        alike[walk, wanted].append((low, high))
            for ((switches, ending, receiver), wanted), runs in alike.items():
                yield [PathTrace(source, wanted, list(switches), [], ending, receiver, runs=runs)]

    def is_regular(self, trace: PathTrace) -> bool:
        if trace.source in self._odd_sources:
            return False
        if trace.destination is None:
            return not trace.switches
        receiver = None if trace.destination == DISCARDED else trace.destination
        return trace.ending is Ending.EXITS and trace.receiver == receiver

    def _wanted(
        self, source: int, first: int, last: int, receiver: int | None
    ) -> Iterator[tuple[int, int, int | None]]:
        """Where each address should go: to `receiver` if that is right, else somewhere that is."""
        for start, stop, owner in self._plan.topology.ownership.runs_between(first, last):
            if owner == source or receiver == CONTROLLER:
                yield start, stop, None if owner == source else CONTROLLER
                continue
            for low, high, index in self._demands.by_ingress[source].runs_between(start, stop):
                if index is None:
                    yield (
                        low,
                        high,
                        owner if receiver is not None and receiver == owner else CONTROLLER,
                    )
                else:
                    flow = self._demands.flows[index]
                    accepted = any(host == receiver for host, _ in flow.egresses)
                    yield low, high, receiver if accepted else flow.favourite

    def _follow(
        self, source: int, visited: tuple[int, ...], first: int, last: int
    ) -> Iterator[tuple[int, int, _Walk]]:
        switch, topology = visited[-1], self._plan.topology
        if switch not in self._tables:
            self._tables[switch] = AddressMap(self._entries.get((switch, source), ()))
        for start, stop, entry in self._tables[switch].runs_between(first, last):
            port = self._plan.switches[switch].default_port
            if entry is not None and entry.port is not None:
                port = entry.port
            if entry is not None and entry.path is not None:
                onward, ending, receiver = self._push(switch, entry.path)
                yield start, stop, (visited + onward[1:], ending, receiver)
            elif port == CPU_PORT:
                yield start, stop, (visited, Ending.EXITS, CONTROLLER)
            elif port is None or len(visited) > self._plan.header.max_hops:
                yield start, stop, (visited, Ending.LOST, None)
            elif (switch, port) not in topology.arc_at:
                host = topology.host_at.get((switch, port))
                yield start, stop, (visited, Ending.LOST if host is None else Ending.LEAKS, host)
            elif (head := topology.arcs[topology.arc_at[switch, port]].head) in visited:
                yield start, stop, ((*visited, head), Ending.LOOPS, None)
            else:
                yield from self._follow(source, (*visited, head), start, stop)

    def _push(self, switch: int, path: EncodedPath) -> _Walk:
        if (switch, path) not in self._pushed:
            switches, _, ending, receiver = self.walk(switch, path)
            self._pushed[switch, path] = (tuple(switches), ending, receiver)
        return self._pushed[switch, path]
