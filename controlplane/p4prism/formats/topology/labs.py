"""The topologies of lab tools: the P4 tutorials' topology.json, and containerlab's YAML."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from p4prism.formats.syntax.values import (
    parse_address,
    parse_amount,
    parse_mac,
    parse_number,
    parse_prefix,
    quoted,
)
from p4prism.formats.syntax.yaml_nodes import Node, parse_yaml
from p4prism.formats.topology.builder import TopologyBuilder
from p4prism.model.addresses import Prefix
from p4prism.model.errors import suggest
from p4prism.model.topology import MAX_PORT, Topology

_GATEWAY = re.compile(r"\bdefault\s+(?:gw|via)\s+(\S+)")
_GATEWAY_MAC = re.compile(r"\barp\b.*\s-s\s+\S+\s+(\S+)")
_OUTSIDE_THE_LAB = ("host", "mgmt-net", "macvlan")


class _End(NamedTuple):
    node: str
    port: int | None


def _keys(node: Node | None, *required: str) -> dict[str, Node]:
    """These tools have many keys that do not concern us."""
    found = {key.text(): value for key, value in node.pairs() if not value.is_empty} if node else {}
    for name in required:
        if node is not None and name not in found:
            raise node.error(f"`{name}` is missing; add it")
    return found


def read_tutorial(text: str, file: str) -> Topology:
    """Ports, MAC addresses and gateways are kept, and device ids count from 0, as there."""
    root = _keys(parse_yaml(text.replace("\t", " "), file), "switches", "hosts", "links")
    builder, names = TopologyBuilder(file), (name for name, _ in root["switches"].pairs())
    builder.first_device_id = 0
    for name in sorted(names, key=_natural_order):
        with name.place():
            builder.add_switch(name.text(), line=name.line)
    hosts = {name.text(): (name, _keys(body, "ip")) for name, body in root["hosts"].pairs()}
    plugged: dict[str, _End] = {}
    for link in root["links"].items():
        if len(items := link.items()) < 2:
            raise link.error('a link needs two ends; write it like ["h1", "s1-p1"]')
        a, b = sorted(
            (item.parsed(_tutorial_end) for item in items[:2]),
            key=lambda end: end.node not in hosts,
        )
        with link.place():
            if a.node not in hosts:
                bandwidth = (
                    items[3].parsed(partial(parse_amount, what="bandwidth"))
                    if items[3:] and not items[3].is_empty
                    else None
                )
                builder.add_link(a.node, b.node, (a.port, b.port), bandwidth=bandwidth)
            elif plugged.setdefault(a.node, b) is not b:
                raise link.error(f"host {quoted(a.node)} has a second link; keep one")
            builder.switch(b.node)
    subnets = Counter(
        fields["ip"].parsed(partial(parse_prefix, exact=False)) for _, fields in hosts.values()
    )
    for text, (name, fields) in hosts.items():
        if text not in plugged:
            raise name.error(f"host {quoted(text)} has no link; add one")
        with name.place():
            _add_tutorial_host(builder, name, fields, plugged[text], subnets)
    return builder.build()


def _natural_order(name: Node) -> str:
    """Mininet starts s2 before s10, whatever their order in the file."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name.text())


def _tutorial_end(text: str) -> _End:
    parts = re.fullmatch(r"(.+)-p(\d+)", text)
    return _End(parts[1], parse_number(parts[2], "port", MAX_PORT)) if parts else _End(text, None)


def _add_tutorial_host(
    builder: TopologyBuilder,
    name: Node,
    fields: dict[str, Node],
    end: _End,
    subnets: Counter[Prefix],
) -> None:
    prefix = parse_prefix(fields["ip"].text(), exact=False)
    if subnets[prefix] > 1:
        builder.notice(f"{prefix} has several hosts, so each owns only its own address")
        prefix = parse_prefix(fields["ip"].text().partition("/")[0])
    commands = (
        "\n".join(item.text() for item in fields["commands"].items())
        if "commands" in fields
        else ""
    )
    gateway, gateway_mac = _GATEWAY.search(commands), _GATEWAY_MAC.search(commands)
    builder.add_host(
        name.text(),
        end.node,
        [prefix],
        port=end.port,
        mac=fields["mac"].parsed(parse_mac) if "mac" in fields else None,
        gateway_mac=parse_mac(gateway_mac[1]) if gateway_mac else None,
        gateways=[parse_address(gateway[1])] if gateway else [],
        line=name.line,
    )


def read_containerlab(text: str, file: str) -> Topology:
    """A `linux` node with one link is a host, and gets a /24. Every other node is a switch."""
    lab = _keys(_keys(parse_yaml(text, file), "topology")["topology"], "nodes")
    builder = TopologyBuilder(file)
    nodes = {name.text(): (name, _keys(body)) for name, body in lab["nodes"].pairs()}
    groups = _keys(lab.get("groups"))
    links = list(_lab_links(lab, nodes, builder))
    degrees = Counter(end.node for _, *ends in links for end in ends)

    def is_leaf(name: str) -> bool:
        own = nodes[name][1]
        group = _keys(groups.get(own["group"].text())) if "group" in own else {}
        kind = own.get("kind") or group.get("kind") or _keys(lab.get("defaults")).get("kind")
        return degrees[name] == 1 and kind is not None and kind.text() == "linux"

    hosts = {
        a.node: b
        for _, *ends in links
        for a, b in (ends, ends[::-1])
        if is_leaf(a.node) and not is_leaf(b.node)
    }
    for text, (name, _) in nodes.items():
        if text not in hosts:
            with name.place():
                builder.add_switch(text, line=name.line)
    claims = Counter(end for _, *ends in links for end in ends)

    def port(end: _End) -> int | None:
        return end.port if claims[end] == 1 else None  # e1-1 and e2-1 both end in 1

    for link, a, b in links:
        if a.node not in hosts and b.node not in hosts:
            with link.place():
                builder.add_link(a.node, b.node, (port(a), port(b)))
    for number, (text, end) in enumerate(hosts.items(), start=1):
        with nodes[text][0].place():
            builder.add_host(text, end.node, [Prefix(10 << 24 | number << 8, 24)], port=port(end))
    if hosts:
        builder.notice(
            "the file gives no addresses, so the hosts own 10.0.1.0/24, 10.0.2.0/24, ..."
        )
    else:
        builder.add_default_hosts(largest_component_only=True)
    return builder.build()


def _lab_links(
    lab: dict[str, Node], nodes: dict[str, tuple[Node, dict[str, Node]]], builder: TopologyBuilder
) -> Iterator[tuple[Node, _End, _End]]:
    for link in lab["links"].items() if "links" in lab else []:
        endpoints = _keys(link).get("endpoints")
        ends = [_lab_end(item) for item in endpoints.items()] if endpoints else []
        if len(ends) != 2 and (endpoints or "endpoint" not in _keys(link)):
            raise link.error("a link needs two `endpoints`")
        for end in ends:
            if end.node not in nodes and end.node not in _OUTSIDE_THE_LAB:
                raise link.error(f"unknown node {quoted(end.node)}; {suggest(end.node, nodes)}")
        if ends and ends[0].node != ends[1].node and all(end.node in nodes for end in ends):
            yield link, ends[0], ends[1]
        else:
            builder.notice(f"the link on line {link.line} joins no two nodes, and is left out")


def _lab_end(item: Node) -> _End:
    if item.is_mapping:
        node, interface = (
            _keys(item, "node", "interface")[key].text() for key in ("node", "interface")
        )
    else:
        node, _, interface = item.text().partition(":")
    number = re.search(r"(?<![0-9])[0-9]{1,3}$", interface)
    return _End(node, int(number[0]) if number and int(number[0]) <= MAX_PORT else None)
