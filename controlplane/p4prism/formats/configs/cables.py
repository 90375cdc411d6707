"""Finds the routers and the ports that a list of links speaks of."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from p4prism.formats.configs.neighbours import Neighbour
from p4prism.formats.configs.report import Case
from p4prism.formats.configs.router import Interface, Router
from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import quoted
from p4prism.model.errors import InputError, suggest

_LLDP_NAME_WIDTH = 20  # IOS cuts names to this in its table


class Cable(NamedTuple):
    """A listed link between two routers' ports."""

    a: Interface
    b: Interface
    place: str


@dataclass
class Cabling:
    """All the listed links."""

    cables: list[Cable] = field(default_factory=list)
    strangers: list[Interface] = field(default_factory=list)  # lead to a router with no config


def starts_file_name(name: str, file: str) -> bool:
    """Whether a file is named after a router, as `r1_config.txt` is and `r10.cfg` is not."""
    return re.match(rf"{re.escape(name)}(?![^\W_])", Path(file).name) is not None


def find_cables(
    listings: Mapping[str, Sequence[Neighbour]], routers: Sequence[Router], cases: list[Case]
) -> Cabling:
    """Resolve the links of each file. A port that its router does not have is an error."""
    finder = _Finder(routers, cases)
    for file, neighbours in listings.items():
        if not neighbours:
            cases.append(Case("no links", file, "lists no link; a table needs its heading"))
        unprompted = [neighbour for neighbour in neighbours if neighbour.device is None]
        speaker = finder.speaker(file, unprompted) if unprompted else ""
        for neighbour in neighbours:
            with located(file, neighbour.line):
                device = speaker if neighbour.device is None else neighbour.device
                finder.add(device, neighbour, f"{file}:{neighbour.line}")
    return finder.finish()


class _Finder:
    """Gathers links, each of which may be listed from both its ends."""

    def __init__(self, routers: Sequence[Router], cases: list[Case]) -> None:
        self._routers = {router.name: router for router in routers}
        self._cases = cases
        self._cables: dict[frozenset[Interface], Cable] = {}
        self._strangers: list[Interface] = []

    def speaker(self, file: str, neighbours: Sequence[Neighbour]) -> str:
        """The router that printed output with no prompt: by the file's name, or by its ports."""
        if named := [name for name in self._routers if starts_file_name(name, file)]:
            return max(named, key=len)
        others = [(neighbour, self._router(neighbour.other_device)) for neighbour in neighbours]
        candidates = [
            router
            for router in self._routers.values()
            if all(router is not other and router.called(row.port) for row, other in others)
        ]
        if len(candidates) > 1:
            candidates = [
                router
                for router in candidates
                if all(other is None or _share_subnet(router, row, other) for row, other in others)
            ]
        if len(candidates) != 1:
            problem = "cannot tell which router printed this"
            remedy = "keep its prompt, or start the file's name with the router's"
            raise InputError(f"{problem}; {remedy}", file, neighbours[0].line)
        return candidates[0].name

    def add(self, device: str, row: Neighbour, place: str) -> None:
        """Take one row of a listing."""
        near = self._router(device)
        far = self._router(row.other_device)
        if near is None and row.is_discovered:
            raise InputError(
                f"no config is that of {quoted(device)}; {suggest(device, self._routers)}"
            )
        if not row.is_connected:
            self._leave_out(place, device, row, "is only planned")
        elif near is not None and far is not None:
            if near is far:
                raise InputError(f"this link joins {quoted(near.name)} to itself; remove it")
            port = _port(near, row.port)
            self._join(port, _far_port(port, far, row), place)
        elif near is not None:
            self._add_stranger(_port(near, row.port), row.other_device, row.may_route, place)
        elif far is not None:
            self._add_stranger(_port(far, row.other_port), device, row.may_route, place)
        else:
            self._leave_out(place, device, row, "joins two devices that have no config")

    def finish(self) -> Cabling:
        """The distinct links."""
        cables_at: dict[Interface, list[Cable]] = defaultdict(list)
        for cable in self._cables.values():
            cables_at[cable.a].append(cable)
            cables_at[cable.b].append(cable)
        for port, cables in cables_at.items():
            if len(cables) > 1:
                names = ", ".join((c.b if c.a is port else c.a).router.name for c in cables)
                text = f"{port.label} becomes {len(cables)} links, to {names}"
                self._cases.append(Case("port with several neighbours", cables[0].place, text))
        return Cabling(list(self._cables.values()), self._strangers)

    def _router(self, name: str) -> Router | None:
        """CDP and LLDP add a domain or a serial number to a name, or cut it short."""
        if name in self._routers:
            return self._routers[name]
        bare = name.partition("(")[0].lower()
        aliases = {
            router: {router.name.lower(), (router.hostname or router.name).lower()}
            for router in self._routers.values()
        }
        found = [router for router, own in aliases.items() if own & {bare, bare.partition(".")[0]}]
        if not found and len(name) == _LLDP_NAME_WIDTH:
            found = [r for r, own in aliases.items() if any(a.startswith(bare) for a in own)]
        if len(found) > 1:
            names = " or ".join(router.name for router in found)
            raise InputError(f"{quoted(name)} may be {names}; write its whole name")
        return found[0] if found else None

    def _join(self, a: Interface, b: Interface, place: str) -> None:
        for port in (a, b):
            if port.is_down or port.is_management:
                state = "shut down" if port.is_down else "a management port"
                text = f"{a.label} to {b.label} is left out, as {port.label} is {state}"
                self._cases.append(Case("unused link", place, text))
                return
        self._cables.setdefault(frozenset((a, b)), Cable(a, b, place))

    def _add_stranger(self, port: Interface, name: str, may_route: bool, place: str) -> None:
        text = f"{port.label} leads to {quoted(name)}, which has no config"
        for near in get_close_matches(name, self._routers, n=1, cutoff=0.8):
            text += f" (is it {near}?)"
        if may_route:
            self._strangers.append(port)
        self._cases.append(Case("unknown neighbour", place, text))

    def _leave_out(self, place: str, device: str, row: Neighbour, reason: str) -> None:
        text = f"the link from {quoted(device)} to {quoted(row.other_device)} {reason}"
        self._cases.append(Case("unused link", place, text))


def _port(router: Router, name: str) -> Interface:
    found = router.called(name)
    if len(found) > 1:
        names = " or ".join(port.name for port in found)
        raise InputError(f"{quoted(name)} may be {names} on {router.name}; write more of it")
    if found:
        return found[0]
    # A config may show a port only by its subinterfaces.
    for interface in list(router.interfaces.values()):
        parent, dot, number = interface.name.partition(".")
        if dot and interface in router.called(f"{name}.{number}"):
            return router.add_interface(parent, interface.line)
    problem = f"{router.name} has no port {quoted(name)}"
    raise InputError(f"{problem}; {suggest(name, router.interfaces)}")


def _far_port(near: Interface, far: Router, row: Neighbour) -> Interface:
    """LLDP may give an index or a MAC address in place of a name. Then the subnet shows it."""
    is_name = re.fullmatch(r"[a-z][a-z-]* ?\d[\d/.:]*", row.other_port, re.IGNORECASE)
    if row.is_discovered and not is_name:
        subnets = {subnet for interface in near.carried() for subnet in interface.subnets}
        for interface in far.interfaces.values():
            if subnets & interface.subnets.keys():
                return _port(far, interface.name.partition(".")[0])
    return _port(far, row.other_port)


def _share_subnet(router: Router, row: Neighbour, other: Router) -> bool:
    near, far = (
        {subnet for port in ports for interface in port.carried() for subnet in interface.subnets}
        for ports in (router.called(row.port), other.called(row.other_port))
    )
    return bool(near & far)
