"""Checks a topology as a reader declares it, and fills in what the file leaves out."""

import re
from dataclasses import dataclass, replace
from itertools import count, pairwise

import networkx as nx

from p4prism.formats.syntax.values import quoted
from p4prism.model.addresses import V4, Prefix, prefixes_between
from p4prism.model.errors import InputError, suggest
from p4prism.model.topology import MAX_PORT, Host, Link, PathRequest, Switch, Topology

MAX_SWITCHES = 5000
MAX_HOSTS = 5000
FIRST_GRPC_PORT = 50051

_HOST_MAC_BASE = 0x02_00_00_00_00_01
_GATEWAY_MAC_BASE = 0x02_00_01_00_00_01
_UNASSIGNED = -1
_GRPC_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})", re.ASCII)


@dataclass
class _DraftSwitch:
    name: str
    address: str | None
    device_id: int | None
    capacity: int | None
    position: tuple[float, float] | None
    line: int | None


class TopologyBuilder:
    """Its errors name no place; call it inside `located`."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.controller: int | None = None
        self.controller_bandwidth: float | None = None
        self.weighted = False
        self._notices: dict[str, None] = {}
        self._switches: list[_DraftSwitch] = []
        self._switch_named: dict[str, int] = {}
        self._hosts: list[Host] = []
        self._host_named: dict[str, int] = {}
        self._links: list[Link] = []
        self._requests: list[PathRequest] = []
        self._owners: dict[Prefix, str] = {}
        self._ports: set[tuple[int, int]] = set()
        self._adjacent: set[tuple[int, int]] = set()

    def switch(self, name: str) -> int:
        return _look_up("switch", name, self._switch_named)

    def add_switch(
        self,
        name: str,
        *,
        address: str | None = None,
        device_id: int | None = None,
        capacity: int | None = None,
        position: tuple[float, float] | None = None,
        line: int | None = None,
    ) -> None:
        _declare("switch", name, self._switch_named, MAX_SWITCHES)
        if address is not None:
            parts = _GRPC_ADDRESS.fullmatch(address)
            if not parts or not 0 < int(parts[1]) < 65536:
                raise InputError(f"{quoted(address)} is not an address; write 127.0.0.1:50051")
        self._switches.append(_DraftSwitch(name, address, device_id, capacity, position, line))

    def add_host(
        self,
        name: str,
        switch: str,
        prefixes: list[Prefix],
        *,
        port: int | None = None,
        mac: int | None = None,
        gateway_mac: int | None = None,
        gateways: list[int] | None = None,
        bandwidth: float | None = None,
        line: int | None = None,
    ) -> None:
        index = _declare("host", name, self._host_named, MAX_HOSTS)
        if not prefixes:
            raise InputError(f"host {quoted(name)} owns no address; give it a prefix")
        for prefix in prefixes:
            if self._owners.setdefault(prefix, name) != name:
                owners = f"{quoted(self._owners[prefix])} and {quoted(name)}"
                raise InputError(f"{prefix} has two owners, {owners}; keep it on one")
        if gateways is None:
            gateways = [p.address + 1 for p in prefixes if p.length <= p.family.bits - 2]
        at = self.switch(switch)
        host = Host(
            name,
            at,
            self._claim(at, port),
            tuple(dict.fromkeys(prefixes)),
            _HOST_MAC_BASE + index if mac is None else mac,
            _GATEWAY_MAC_BASE + index if gateway_mac is None else gateway_mac,
            tuple(dict.fromkeys(gateways)),
            bandwidth,
            line,
        )
        self._hosts.append(host)

    def add_link(
        self,
        a: str,
        b: str,
        ports: tuple[int | None, int | None] | None = None,
        weight: float = 1.0,
        bandwidth: float | None = None,
    ) -> None:
        tail, head = self.switch(a), self.switch(b)
        if tail == head:
            raise InputError(f"this link joins {quoted(a)} to itself; remove it")
        a_port, b_port = ports or (None, None)
        link = Link(
            tail, self._claim(tail, a_port), head, self._claim(head, b_port), weight, bandwidth
        )
        self._links.append(link)
        self._adjacent |= {(tail, head), (head, tail)}

    def add_request(
        self, source: str, destination: str, names: list[str], exact: bool, line: int | None
    ) -> None:
        ends = [_look_up("host", name, self._host_named) for name in (source, destination)]
        if source == destination:
            raise InputError("a path must join two different hosts")
        switches = [self.switch(name) for name in names]
        first, last = (self._hosts[end].switch for end in ends)
        if exact and (switches[:1], switches[-1:]) != ([first], [last]):
            wanted = " to ".join(quoted(self._switches[end].name) for end in (first, last))
            raise InputError(f"this path must run from {wanted}; use `via` for waypoints")
        for step, (a, b) in zip(pairwise(switches), pairwise(names), strict=True):
            if exact and step not in self._adjacent:
                raise InputError(f"no link joins {quoted(a)} and {quoted(b)}; add one")
        self._requests.append(PathRequest(ends[0], ends[1], tuple(switches), exact, line))

    def notice(self, text: str) -> None:
        self._notices[f"{self.file}: {text}"] = None

    def add_default_hosts(self, *, largest_component_only: bool = False) -> None:
        """One host on each switch, with an even slice of the address space."""
        switches = list(range(len(self._switches)))
        if largest_component_only and switches:
            largest = max(self._components(), key=len)
            switches = sorted(largest)
            if left_out := len(self._switches) - len(switches):
                self.notice(f"{left_out} switches are cut off from the rest and get no host")
        self.add_sliced_hosts([self._switches[switch].name for switch in switches])
        self.notice("no hosts are named, so each switch has one, with an even slice of IPv4")

    def add_sliced_hosts(self, switches: list[str]) -> None:
        # Whole /8s where possible, and at least four blocks a host, keep slices even and short.
        bits = max(8, (len(switches) - 1).bit_length() + 2)
        bounds = [
            -(-(index << bits) // max(len(switches), 1)) << V4.bits - bits
            for index in range(len(switches) + 1)
        ]
        for index, (switch, (first, stop)) in enumerate(
            zip(switches, pairwise(bounds), strict=True)
        ):
            line = self._switches[self.switch(switch)].line
            prefixes = prefixes_between(first, stop - 1)
            self.add_host(f"h{index}", switch, prefixes, gateways=[first + 1], line=line)

    def build(self) -> Topology:
        if not self._switches:
            raise InputError("names no switch; a topology needs at least one", self.file)
        self._check_connected()
        # Links are numbered first and in file order, so appending one never renumbers another.
        links = tuple(
            replace(
                link, a_port=self._port(link.a, link.a_port), b_port=self._port(link.b, link.b_port)
            )
            for link in self._links
        )
        hosts = tuple(
            replace(host, port=self._port(host.switch, host.port)) for host in self._hosts
        )
        return Topology(
            self._addressed_switches(),
            hosts,
            links,
            tuple(self._requests),
            self.controller,
            self.weighted,
            self.controller_bandwidth,
            self.file,
            tuple(self._notices),
        )

    def _claim(self, switch: int, port: int | None) -> int:
        if port is None:
            return _UNASSIGNED
        if (switch, port) in self._ports:
            name = quoted(self._switches[switch].name)
            raise InputError(f"port {port} of {name} is used twice; choose another")
        self._ports.add((switch, port))
        return port

    def _port(self, switch: int, port: int) -> int:
        if port != _UNASSIGNED:
            return port
        free = next(port for port in count(1) if (switch, port) not in self._ports)
        if free > MAX_PORT:
            draft = self._switches[switch]
            problem = f"switch {quoted(draft.name)} needs more than {MAX_PORT} ports"
            raise InputError(problem, self.file, draft.line)
        return self._claim(switch, free)

    def _addressed_switches(self) -> tuple[Switch, ...]:
        given = {draft.address for draft in self._switches}
        loopback = "127.0.0.1"
        spare = (f"{loopback}:{port}" for port in count(FIRST_GRPC_PORT + len(self._switches)))
        switches: dict[tuple[str, int], Switch] = {}
        for index, draft in enumerate(self._switches):
            address = draft.address or f"{loopback}:{FIRST_GRPC_PORT + index}"
            while draft.address is None and address in given:
                address = next(spare)
            device = (address, index + 1 if draft.device_id is None else draft.device_id)
            if device in switches:
                names = f"{quoted(switches[device].name)} and {quoted(draft.name)}"
                problem = f"{names} have the same address and device_id; change one"
                raise InputError(problem, self.file, draft.line)
            switches[device] = Switch(draft.name, *device, draft.capacity, draft.position)
        return tuple(switches.values())

    def _components(self) -> list[set[int]]:
        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from(range(len(self._switches)))
        graph.add_edges_from(self._adjacent)
        return list(nx.connected_components(graph))

    def _check_connected(self) -> None:
        if not self._hosts:
            return
        first = self._hosts[0]
        reached = next(part for part in self._components() if first.switch in part)
        for host in self._hosts:
            if host.switch not in reached:
                problem = f"no path joins hosts {quoted(first.name)} and {quoted(host.name)}"
                raise InputError(f"{problem}; add a link", self.file, host.line)
        for request in self._requests:
            for switch in set(request.switches) - reached:
                problem = f"no path leads to {quoted(self._switches[switch].name)}; add a link"
                raise InputError(problem, self.file, request.line)


def _declare(kind: str, name: str, known: dict[str, int], limit: int) -> int:
    if not name or len(name) > 200 or not name.isprintable():
        raise InputError(f"{quoted(name)} cannot name a {kind}; use 1 to 200 printable characters")
    if name in known:
        raise InputError(f"there is already a {kind} named {quoted(name)}; rename one")
    if len(known) >= limit:
        raise InputError(f"{kind} {quoted(name)} is past the limit of {limit}")
    known[name] = len(known)
    return known[name]


def _look_up(kind: str, name: str, known: dict[str, int]) -> int:
    if name not in known:
        raise InputError(f"unknown {kind} {quoted(name)}; {suggest(name, known)}")
    return known[name]
