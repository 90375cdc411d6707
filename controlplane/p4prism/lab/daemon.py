"""The process that holds a lab: its namespaces, its switches, and their loopback ports.

It reads a plan on standard input, and answers with one line once the lab is up.
"""

import asyncio
import fcntl
import json
import os
import signal
import sys
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from p4prism.formats.plan.reader import parse_plan
from p4prism.lab.bmv2 import Bmv2Switches
from p4prism.lab.host_setup import set_up_host
from p4prism.model.addresses import format_address
from p4prism.model.errors import InputError, P4PrismError, SwitchError
from p4prism.model.host_addresses import host_addresses
from p4prism.model.topology import Topology


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await reader.read(1 << 20):
            writer.write(data)
            await writer.drain()
    writer.close()


async def _relay(path: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        from_switch, to_switch = await asyncio.open_unix_connection(path)
    except OSError:
        writer.close()
        return
    await asyncio.gather(_copy(reader, to_switch), _copy(from_switch, writer))


async def _serve(topology: Topology, switches: Bmv2Switches, announce: "partial[None]") -> None:
    """A switch's namespace has no address, so its loopback port is relayed to its Unix socket."""
    stopping, servers = asyncio.Event(), []
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    for switch in topology.switches:
        host, _, port = switch.address.rpartition(":")
        relay = partial(_relay, switches.addresses[switch.name].removeprefix("unix:"))
        try:
            servers.append(await asyncio.start_server(relay, host.strip("[]"), int(port)))
        except OSError:
            problem = f"cannot listen on {switch.address} for switch {switch.name}"
            raise SwitchError(
                f"{problem}; stop what is there, or give it another address"
            ) from None
    announce()
    await stopping.wait()


def _announce(state_file: int, state: dict[str, object]) -> None:
    os.write(state_file, json.dumps(state).encode())
    print("up", flush=True)


def _hold(state_path: str, pcaps: str) -> None:
    state_file = os.open(state_path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(state_file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # held until this process ends
    except OSError:
        raise InputError(
            "this lab is up already; run `p4prism lab down`, or give another --name"
        ) from None
    os.ftruncate(state_file, 0)
    topology = parse_plan(sys.stdin.read(), "the plan").topology
    with ExitStack() as stack:
        switches = Bmv2Switches(
            topology, stack, real_hosts=True, pcaps=Path(pcaps) if pcaps else None
        )
        hosts = {}
        for at, (host, home) in enumerate(zip(topology.hosts, switches.host_homes, strict=True)):
            set_up_host(home, topology, at)
            hosts[host.name] = {
                "namespace": f"/proc/{os.getpid()}/task/{home.owner_id}/ns/net",
                "addresses": list(map(format_address, host_addresses(topology, at))),
            }
        state = {"pid": os.getpid(), "hosts": hosts}
        asyncio.run(_serve(topology, switches, partial(_announce, state_file, state)))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _hold(*sys.argv[1:])
    except P4PrismError as error:
        print(json.dumps([isinstance(error, InputError), str(error)]), flush=True)
