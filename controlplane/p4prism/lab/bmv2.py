"""A network of real BMv2 switches, each on veths in a network namespace of its own.

No interface has an address, so nothing can reach a switch over IP. P4Runtime is served on Unix
sockets in a private folder.
"""

import selectors
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from p4prism.lab.namespace import Namespace
from p4prism.lab.network import Frame, Network
from p4prism.model.errors import SwitchError
from p4prism.model.topology import CPU_PORT, Topology
from p4prism.runtime.client import Client

BINARY = "simple_switch_grpc"

_TOOLS = {
    BINARY: "build it by https://github.com/p4lang/behavioral-model#readme",
    "ip": "install iproute2",
    "setpriv": "install util-linux",
}
_ETH_P_ALL = 3
_SO_RCVBUFFORCE = 33
_HOST_MTU, _LINK_MTU = 1500, 1600  # links need room for a tunnel header
_START_SECONDS = 60
_WINDOW = 32  # frames sent at once; BMv2 drops past 64 in one port's queue
_WINDOW_QUIET, _FINAL_QUIET = 0.02, 0.3


def missing_requirement() -> str | None:
    """Why BMv2 cannot run here, with the remedy; None if it can."""
    if sys.platform != "linux":
        return "BMv2 needs Linux; use the embedded switch"
    for tool, remedy in _TOOLS.items():
        if shutil.which(tool) is None:
            return f"{tool} is not on PATH; {remedy}"
    try:
        Namespace().close()
    except SwitchError as error:
        return str(error)
    return None


class Bmv2Network:
    def __init__(self, topology: Topology, stack: ExitStack) -> None:
        self._topology, self._stack = topology, stack
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="p4prism-")))
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._selector = stack.enter_context(selectors.DefaultSelector())
        hosts = self._namespace()
        homes = self._homes = [self._namespace() for _ in topology.switches]
        self._ports = self._wire(hosts, homes)
        self._sockets = [
            hosts.call(partial(self._listen, index)) for index in range(len(topology.hosts))
        ]
        self.addresses = {
            switch.name: f"unix:{self._folder}/{index}.sock"
            for index, switch in enumerate(topology.switches)
        }
        usage = subprocess.run([BINARY, "--help"], capture_output=True, text=True, check=False)
        self._has_nanomsg = "--notifications-addr" in usage.stdout
        for index in range(len(homes)):
            self._start(index)
        for index in range(len(homes)):
            self._wait_for(index)

    def _namespace(self) -> Namespace:
        namespace = Namespace()
        self._stack.callback(namespace.close)
        return namespace

    def _wire(self, hosts: Namespace, homes: list[Namespace]) -> list[list[int]]:
        def end(switch: int, port: int, mtu: int) -> str:
            ports[switch].append(port)
            return f"name p{port} mtu {mtu} netns {homes[switch].owner_id}"

        ports: list[list[int]] = [[] for _ in homes]
        commands = [
            f"link add {end(link.a, link.a_port, _LINK_MTU)} type veth"
            f" peer {end(link.b, link.b_port, _LINK_MTU)}"
            for link in self._topology.links
        ]
        for index, host in enumerate(self._topology.hosts):
            peer = end(host.switch, host.port, _HOST_MTU)
            commands += [f"link add name h{index} type veth peer {peer}", f"link set h{index} up"]
        hosts.ip(commands)
        for home, own in zip(homes, ports, strict=True):
            home.ip(f"link set p{port} up" for port in own)
        return ports

    def _listen(self, host: int) -> socket.socket:
        raw = self._stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        raw.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
        raw.bind((f"h{host}", _ETH_P_ALL))
        self._selector.register(raw, selectors.EVENT_READ, host)
        return raw

    def restart(self, switch: int) -> None:
        self._processes[switch].kill()
        self._processes[switch].wait()
        self._start(switch)
        self._wait_for(switch)

    def _start(self, index: int) -> None:
        switch = self._topology.switches[index]
        command = [BINARY, "--no-p4", "--device-id", str(switch.device_id)]
        command += [word for port in self._ports[index] for word in ("-i", f"{port}@p{port}")]
        if self._has_nanomsg:
            command += ["--notifications-addr", f"ipc://{self._folder}/{index}.ipc"]
        command += ["--", "--grpc-server-addr", self.addresses[switch.name]]
        command += ["--cpu-port", str(CPU_PORT)]
        self._processes[index] = self._homes[index].spawn(command, self._folder / f"{index}.log")

    def _wait_for(self, index: int) -> None:
        switch, give_up = self._topology.switches[index], time.monotonic() + _START_SECONDS
        with Client(switch.name, self.addresses[switch.name], switch.device_id) as client:
            while not client.is_listening(0.5):
                if self._processes[index].poll() is not None or time.monotonic() > give_up:
                    log = (self._folder / f"{index}.log").read_text(errors="replace")[-500:]
                    raise SwitchError(f"switch {switch.name} did not start: {log.strip()}")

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
