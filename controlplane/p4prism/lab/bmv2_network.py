"""BMv2 switches whose hosts are played by raw sockets, for the demo and the tests."""

import selectors
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from p4prism.lab.bmv2 import Bmv2Switches, missing_requirement
from p4prism.lab.network import Frame, Network
from p4prism.model.errors import SwitchError
from p4prism.model.topology import Topology

_ETH_P_ALL = 3
_SO_RCVBUFFORCE = 33
_WINDOW = 32  # frames sent at once; BMv2 drops past 64 in one port's queue
_WINDOW_QUIET, _FINAL_QUIET = 0.02, 0.3


class Bmv2Network(Bmv2Switches):
    def __init__(self, topology: Topology, stack: ExitStack) -> None:
        super().__init__(topology, stack)
        self._selector = stack.enter_context(selectors.DefaultSelector())
        self._sockets = [
            home.call(partial(self._listen, at)) for at, home in enumerate(self.host_homes)
        ]

    def _listen(self, host: int) -> socket.socket:
        raw = self._stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        raw.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
        raw.bind((f"h{host}", _ETH_P_ALL))
        self._selector.register(raw, selectors.EVENT_READ, host)
        return raw

    def exchange(self, frames: Sequence[Frame]) -> list[Frame]:
        received: list[Frame] = []
        for start in range(0, len(frames), _WINDOW):
            for host, data in frames[start : start + _WINDOW]:
                self._sockets[host].send(data)
            received += self._collect(_WINDOW_QUIET)
        return received + self._collect(_FINAL_QUIET)

    def _collect(self, quiet: float) -> list[Frame]:
        """A drop makes no sound, so wait for a whole interval in which no frame crosses any link,
        with every switch asleep at its end."""
        received: list[Frame] = []
        before = None
        while True:
            while ready := self._selector.select(0 if before is None else quiet):
                received += [Frame(k.data, self._sockets[k.data].recv(65536)) for k, _ in ready]
            earlier, before = before, self._link_counters()
            if earlier == before and not self._is_busy() and self._link_counters() == before:
                return received

    def _link_counters(self) -> list[str]:
        counters = []
        for process, switch in zip(self._processes.values(), self._topology.switches, strict=True):
            try:
                counters.append(Path(f"/proc/{process.pid}/net/dev").read_text())
            except OSError:
                raise SwitchError(f"switch {switch.name} has stopped") from None
        return counters

    def _is_busy(self) -> bool:
        """Whether any switch has a thread that is running or waiting for a processor."""
        for process in self._processes.values():
            for status in Path(f"/proc/{process.pid}/task").glob("*/stat"):
                with suppress(OSError):  # the thread has ended
                    if status.read_text().rpartition(") ")[2].startswith("R"):
                        return True
        return False


@contextmanager
def bmv2_network(topology: Topology) -> Iterator[Network]:
    if problem := missing_requirement():
        raise SwitchError(problem)
    with ExitStack() as stack:
        yield Bmv2Network(topology, stack)
