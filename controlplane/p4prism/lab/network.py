"""What the demo and the tests need of a running network, on either kind of switch."""

import queue
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple, Protocol

from p4prism.model.topology import Topology
from p4prism.switch.server import EmbeddedSwitch


class Frame(NamedTuple):
    host: int
    data: bytes


class Network(Protocol):
    addresses: dict[str, str]  # each switch's P4Runtime address

    def exchange(self, frames: Sequence[Frame]) -> list[Frame]:
        """Send frames from hosts; return all that hosts receive until the network is idle."""

    def restart(self, switch: int) -> None:
        """Stop a switch, and start it again with no pipeline."""


class EmbeddedNetwork:
    def __init__(self, topology: Topology, stack: ExitStack) -> None:
        self._topology = topology
        self._in_flight: queue.SimpleQueue[tuple[int, int, bytes]] = queue.SimpleQueue()
        self._stack = stack
        self._switches = [self._start(index) for index in range(len(topology.switches))]
        self.addresses = {
            switch.name: f"127.0.0.1:{running.port}"
            for switch, running in zip(topology.switches, self._switches, strict=True)
        }

    def _start(self, switch: int, port: int = 0) -> EmbeddedSwitch:
        device_id = self._topology.switches[switch].device_id
        running = EmbeddedSwitch(device_id, partial(self._transmit, switch), port)
        self._stack.callback(running.stop)
        return running

    def restart(self, switch: int) -> None:
        self._switches[switch].stop()
        self._switches[switch] = self._start(switch, self._switches[switch].port)

    def _transmit(self, switch: int, port: int, data: bytes) -> None:
        self._in_flight.put((switch, port, data))

    def exchange(self, frames: Sequence[Frame]) -> list[Frame]:
        topology, received = self._topology, []
        for sender, data in frames:
            host = topology.hosts[sender]
            self._switches[host.switch].receive(host.port, data)
        while not self._in_flight.empty():
            switch, port, data = self._in_flight.get()
            if (switch, port) in topology.host_at:
                received.append(Frame(topology.host_at[switch, port], data))
            elif (switch, port) in topology.arc_at:
                arc = topology.arcs[topology.arc_at[switch, port]]
                self._switches[arc.head].receive(arc.head_port, data)
        return received


@contextmanager
def embedded_network(topology: Topology) -> Iterator[Network]:
    with ExitStack() as stack:
        yield EmbeddedNetwork(topology, stack)
