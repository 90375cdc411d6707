"""Real BMv2 switches, each on veths in a network namespace of its own.

No interface has an address, so nothing can reach a switch over IP. P4Runtime is served on Unix
sockets in a private folder.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from p4prism.formats.syntax.text import file_name
from p4prism.lab.namespace import Namespace
from p4prism.model.errors import InputError, SwitchError
from p4prism.model.topology import CPU_PORT, Topology
from p4prism.runtime.p4rt.client import Client

BINARY = "simple_switch_grpc"
HOST_INTERFACE = "eth0"

_TOOLS = {
    BINARY: "build it by https://github.com/p4lang/behavioral-model#readme",
    "ip": "install iproute2",
    "setpriv": "install util-linux",
}
_HOST_MTU, _LINK_MTU = 1500, 1600  # links need room for a tunnel header
_START_SECONDS = 60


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


class Bmv2Switches:
    """With `real_hosts` each host has a namespace in `host_homes`; else they share one."""

    def __init__(
        self,
        topology: Topology,
        stack: ExitStack,
        real_hosts: bool = False,
        pcaps: Path | None = None,
    ) -> None:
        self._topology, self._stack, self._pcaps = topology, stack, pcaps
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="p4prism-")))
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        homes = self._homes = [self._namespace() for _ in topology.switches]
        hosts = range(len(topology.hosts))
        self.host_homes = (
            [self._namespace() for _ in hosts] if real_hosts else [self._namespace()] * len(hosts)
        )
        self._ports = self._wire([HOST_INTERFACE if real_hosts else f"h{host}" for host in hosts])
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

    def _wire(self, host_interfaces: list[str]) -> list[list[int]]:
        def end(switch: int, port: int, mtu: int) -> str:
            ports[switch].append(port)
            return f"name p{port} mtu {mtu} netns {self._homes[switch].owner_id}"

        ports: list[list[int]] = [[] for _ in self._homes]
        commands: dict[Namespace, list[str]] = defaultdict(list)
        for link in self._topology.links:
            ends = end(link.a, link.a_port, _LINK_MTU), end(link.b, link.b_port, _LINK_MTU)
            commands[self._homes[0]].append("link add {} type veth peer {}".format(*ends))
        for host, home, name in zip(
            self._topology.hosts, self.host_homes, host_interfaces, strict=True
        ):
            peer = end(host.switch, host.port, _HOST_MTU)
            commands[home] += [f"link add name {name} type veth peer {peer}", f"link set {name} up"]
        for home, script in commands.items():
            home.ip(script)
        for home, own in zip(self._homes, ports, strict=True):
            home.ip(f"link set p{port} up" for port in own)
        return ports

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
        if self._pcaps is not None:
            command += ["--pcap", str(_made(self._pcaps / file_name(switch.name)))]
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


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot be made ({error.strerror}); choose another", str(folder)
        ) from None
    return folder
