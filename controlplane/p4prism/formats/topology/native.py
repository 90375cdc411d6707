"""The native topology format."""

from collections.abc import Mapping
from functools import partial

from p4prism.formats.syntax.values import (
    parse_address,
    parse_amount,
    parse_mac,
    parse_prefix,
    parse_weight,
)
from p4prism.formats.syntax.yaml_nodes import Node, parse_yaml
from p4prism.formats.topology.builder import TopologyBuilder
from p4prism.model.topology import MAX_PORT, Topology

MAX_CAPACITY = 1_000_000_000


def read_native(text: str, file: str) -> Topology:
    root = parse_yaml(text, file).fields(["switches"], ["hosts", "links", "paths", "controller"])
    builder = TopologyBuilder(file)
    if root["switches"].is_list:
        for name in root["switches"].items():
            _add_switch(builder, name, {})
    else:
        for name, body in root["switches"].pairs():
            _add_switch(builder, name, body.fields([], ["capacity", "address", "device_id"]))
    for link in root["links"].items() if "links" in root else []:
        _add_link(builder, link)
    hosts = root["hosts"].pairs() if "hosts" in root else []
    for name, body in hosts:
        _add_host(builder, name, body)
    if not hosts:
        builder.add_default_hosts()
    for request in root["paths"].items() if "paths" in root else []:
        _add_request(builder, request)
    if "controller" in root:
        fields = {"switch": root["controller"]}
        if root["controller"].is_mapping:
            fields = root["controller"].fields(["switch"], ["bandwidth"])
        builder.controller = fields["switch"].parsed(builder.switch)
        builder.controller_bandwidth = _bandwidth(fields)
    return builder.build()


def _number(fields: Mapping[str, Node], key: str, highest: int) -> int | None:
    return fields[key].number(key, highest) if key in fields else None


def _bandwidth(fields: Mapping[str, Node]) -> float | None:
    node = fields.get("bandwidth")
    return None if node is None else node.parsed(partial(parse_amount, what="bandwidth"))


def _add_switch(builder: TopologyBuilder, name: Node, fields: Mapping[str, Node]) -> None:
    with name.place():
        builder.add_switch(
            name.text(),
            address=fields["address"].text() if "address" in fields else None,
            device_id=_number(fields, "device_id", (1 << 63) - 1),
            capacity=_number(fields, "capacity", MAX_CAPACITY),
            line=name.line,
        )


def _add_host(builder: TopologyBuilder, name: Node, body: Node) -> None:
    fields = body.fields(
        ["switch", "prefixes"], ["port", "mac", "gateway", "gateway_mac", "bandwidth"]
    )
    fields["switch"].parsed(builder.switch)
    gateways = None
    if "gateway" in fields:
        gateways = [item.parsed(parse_address) for item in fields["gateway"].items()]
    with name.place():
        builder.add_host(
            name.text(),
            fields["switch"].text(),
            [item.parsed(parse_prefix) for item in fields["prefixes"].items()],
            port=_number(fields, "port", MAX_PORT),
            mac=fields["mac"].parsed(parse_mac) if "mac" in fields else None,
            gateway_mac=fields["gateway_mac"].parsed(parse_mac)
            if "gateway_mac" in fields
            else None,
            gateways=gateways,
            bandwidth=_bandwidth(fields),
            line=name.line,
        )


def _two(node: Node, what: str) -> list[Node]:
    if len(node.items()) != 2:
        raise node.error(f"a link has two {what}; write them as [first, second]")
    return node.items()


def _add_link(builder: TopologyBuilder, link: Node) -> None:
    fields = (
        {"ends": link} if link.is_list else link.fields(["ends"], ["ports", "weight", "bandwidth"])
    )
    a, b = _two(fields["ends"], "switches")
    ports = None
    if "ports" in fields:
        a_port, b_port = (port.number("port", MAX_PORT) for port in _two(fields["ports"], "ports"))
        ports = (a_port, b_port)
    weight = fields["weight"].parsed(parse_weight) if "weight" in fields else 1.0
    builder.weighted |= "weight" in fields
    with link.place():
        builder.add_link(a.text(), b.text(), ports, weight, _bandwidth(fields))


def _add_request(builder: TopologyBuilder, request: Node) -> None:
    fields = request.fields(["from", "to"], ["switches", "via"])
    exact = "switches" in fields
    if exact == ("via" in fields):
        raise request.error("give either `switches` (the whole path) or `via` (waypoints)")
    names = [item.text() for item in fields["switches" if exact else "via"].items()]
    with request.place():
        builder.add_request(fields["from"].text(), fields["to"].text(), names, exact, request.line)
