"""Turns a folder of router configs and a list of links into a native topology and policy."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from p4prism.formats.configs.cisco_interfaces import Binding, Interface, read_interfaces
from p4prism.formats.policy.cisco.config import CiscoConfig
from p4prism.formats.policy.cisco.reader import read_acl
from p4prism.formats.policy.writer import dump_yaml, policy_text
from p4prism.formats.syntax.text import FilePath, numbered_lines, read_text
from p4prism.formats.syntax.values import quoted
from p4prism.formats.topology.native import read_native
from p4prism.model.addresses import Prefix, format_address
from p4prism.model.errors import InputError, suggest
from p4prism.model.policy import Acl


class Case(NamedTuple):
    """Something that the import decided, and where."""

    kind: str
    place: str
    text: str


@dataclass(frozen=True)
class Imported:
    topology: str  # as YAML
    policy: str
    counts: dict[str, int]
    cases: list[Case]


@dataclass
class _Router:
    name: str
    config: CiscoConfig
    interfaces: list[Interface]
    linked_ports: set[str] = field(default_factory=set)

    def place(self, line: int) -> str:
        return f"{self.config.file}:{line}"


def import_network(
    folder: FilePath, links: FilePath, uplink: str | None = None, strict_fragments: bool = False
) -> Imported:
    """`links` has a line for each link: router, port, router, port.

    With `uplink`, that router gets a host that owns every other address.
    """
    return _Importer(Path(folder), os.fspath(links), strict_fragments).result(uplink)


class _Importer:
    def __init__(self, folder: Path, links_file: str, strict_fragments: bool) -> None:
        self._cases: list[Case] = []
        self._strict_fragments, self._links_file = strict_fragments, links_file
        rows = list(_link_rows(links_file))
        self._routers = self._read_routers(folder, {name for _, row in rows for name in row[::2]})
        self._links = self._distinct_links(rows)
        self._hosts: dict[str, dict[str, Any]] = {}
        self._acls: dict[str, Acl] = {}
        self._owners: dict[Prefix, tuple[str, Interface]] = {}
        live = [
            (r, i)
            for r in self._routers.values()
            for i in r.interfaces
            if not i.is_shut and not i.vrf
        ]
        self._sharers = Counter(
            subnet for subnet, _ in {(s, r.name) for r, i in live for s in i.subnets}
        )
        self._on_links = {
            s for r, i in live if any(map(i.is_called, r.linked_ports)) for s in i.subnets
        }
        for router in self._routers.values():
            for interface in router.interfaces:
                self._take(router, interface)

    def _read_routers(self, folder: Path, linked: set[str]) -> dict[str, _Router]:
        try:
            files = sorted(
                f for f in folder.iterdir() if f.is_file() and not f.name.startswith(".")
            )
        except OSError as error:
            raise InputError(
                f"is not a folder that can be read ({error.strerror}); check the path", str(folder)
            ) from None
        routers: dict[str, _Router] = {}
        for file in (file for file in files if not file.samefile(self._links_file)):
            text = read_text(file)
            hostname, interfaces = read_interfaces(text, str(file))
            if hostname is None and not interfaces:
                self._cases.append(
                    Case(
                        "not a config", str(file), "has no host name or interface, and is left out"
                    )
                )
                continue
            # The list of links may call it by its host name, or by the start of its file's name.
            starts = (
                name
                for name in linked
                if file.name.startswith(name) and not file.name[len(name) :][:1].isalnum()
            )
            name = (
                hostname
                if hostname in linked
                else max(starts, key=len, default=hostname or file.stem)
            )
            if name in routers:
                raise InputError(
                    f"is router {quoted(name)}, as {routers[name].config.file} is; keep one",
                    str(file),
                )
            routers[name] = _Router(name, CiscoConfig(text, str(file)), interfaces)
        if not routers:
            raise InputError("holds no router config; check the path", str(folder))
        return routers

    def _distinct_links(self, rows: list[tuple[int, list[str]]]) -> list[list[str]]:
        links: dict[frozenset[tuple[str, str]], list[str]] = {}
        neighbours: dict[tuple[str, str], dict[tuple[str, str], int]] = defaultdict(dict)
        for line, (a, a_port, b, b_port) in rows:
            for name, port in ((a, a_port), (b, b_port)):
                if name not in self._routers:
                    raise InputError(
                        f"no config is that of {quoted(name)}; {suggest(name, self._routers)}",
                        self._links_file,
                        line,
                    )
                self._routers[name].linked_ports.add(port)
            if a == b:
                raise InputError(
                    f"this link joins {quoted(a)} to itself; remove it", self._links_file, line
                )
            links.setdefault(frozenset(((a, a_port), (b, b_port))), [a, b])
            neighbours[a, a_port].setdefault((b, b_port), line)
            neighbours[b, b_port].setdefault((a, a_port), line)
        for (name, port), others in neighbours.items():
            if len(others) > 1:
                text = (
                    f"{name} {port} becomes {len(others)} links, to"
                    f" {', '.join(other for other, _ in others)}"
                )
                self._cases.append(
                    Case(
                        "port with several neighbours",
                        f"{self._links_file}:{min(others.values())}",
                        text,
                    )
                )
        return list(links.values())

    def _why_left_out(
        self, router: _Router, interface: Interface, subnet: Prefix | None
    ) -> tuple[str, str] | None:
        if interface.is_shut or interface.vrf:
            return (
                ("shut down", "is shut down")
                if interface.is_shut
                else ("in a VRF", f"is in VRF {interface.vrf}")
            )
        if subnet is None:
            return "no subnet", "has no address"
        if interface.name.lower().startswith("loopback") or subnet.length == subnet.family.bits:
            return "router's own address", "is the router's own"
        if (
            subnet in self._on_links
            or subnet.length >= subnet.family.bits - 2
            or self._sharers[subnet] > 2
        ):
            reason = "is on a listed link" if subnet in self._on_links else "is point to point"
            if self._sharers[subnet] > 2:
                reason = f"joins {self._sharers[subnet]} routers"
            return "transit subnet", reason
        if subnet in self._owners:
            return "shared subnet", f"is {self._owners[subnet][0]}'s too, whose bindings it takes"
        return None

    def _take(self, router: _Router, interface: Interface) -> None:
        name, own = f"{router.name}/{interface.name}", []
        subnets: list[Prefix | None] = [*interface.subnets]
        for subnet in subnets or [None] * bool(interface.bindings):
            if reason := self._why_left_out(router, interface, subnet):
                bound = [
                    b.acl
                    for b in interface.bindings
                    if subnet is None or b.ipv6 == subnet.family.ipv6
                ]
                lost = (
                    f"; its binding of {' and '.join(dict.fromkeys(bound))} is left out"
                    if bound
                    else ""
                )
                text = f"{subnet or 'it'} on {name} {reason[1]}{lost}".removeprefix("it on ")
                self._cases.append(Case(reason[0], router.place(interface.line), text))
            elif subnet is not None:
                own.append(subnet)
                self._owners[subnet] = name, interface
        if not own:
            return
        shared = [
            a for a in interface.shared_addresses if any(s.address <= a <= s.last for s in own)
        ]
        gateways = dict.fromkeys((*shared, *(interface.subnets[subnet] for subnet in own)))
        self._hosts[name] = {
            "switch": router.name,
            "prefixes": list(map(str, own)),
            "gateway": list(map(format_address, gateways)),
        }
        for binding in interface.bindings:
            self._bind(router, name, binding)

    def _bind(self, router: _Router, host: str, binding: Binding) -> None:
        block = (router.config.ipv6_acls if binding.ipv6 else router.config.acls).get(binding.acl)
        if block is None:
            text = f"{binding.acl}, on {host}, is not defined, so it permits all, as on IOS"
            self._cases.append(Case("undefined ACL", router.place(binding.line), text))
            return
        name = f"{router.name}/{binding.acl}" + "/ipv6" * binding.ipv6
        if name not in self._acls:
            policy = read_acl(router.config, block, self._strict_fragments)
            self._acls[name] = replace(policy.acls[0], name=name)
            self._cases += [Case("note", *notice.split(": ", 1)) for notice in policy.notices]
        acl = self._acls[name]
        if binding.inbound:
            self._acls[name] = replace(acl, senders=(*acl.senders, host))
        else:
            self._acls[name] = replace(acl, receivers=(*acl.receivers, host))

    def result(self, uplink: str | None) -> Imported:
        if uplink is not None:
            if uplink not in self._routers:
                raise InputError(
                    f"unknown router {quoted(uplink)}; {suggest(uplink, self._routers)}"
                )
            self._hosts["uplink"] = {"switch": uplink, "prefixes": ["0.0.0.0/0"], "gateway": []}
        if not self._hosts:
            raise InputError("no config has a subnet with hosts on it; check the folder")
        topology = dump_yaml(
            {"switches": list(self._routers), "hosts": self._hosts, "links": self._links}
        )
        try:
            read_native(topology, self._links_file)
        except InputError as error:
            raise InputError(error.problem, self._links_file) from None
        acls = list(self._acls.values())
        counts = {
            "switches": len(self._routers),
            "links": len(self._links),
            "hosts": len(self._hosts),
            "acls": len(acls),
            "rules": sum(len(acl.rules) for acl in acls),
            "bindings": sum(len(acl.senders + acl.receivers) for acl in acls),
        }
        return Imported(
            topology, policy_text(acls, not self._strict_fragments), counts, self._cases
        )


def _link_rows(file: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in numbered_lines(read_text(file)):
        if words := line.partition("#")[0].replace(",", " ").split():
            if len(words) != 4:
                raise InputError("not a link; write router, port, router, port", file, number)
            yield number, words
