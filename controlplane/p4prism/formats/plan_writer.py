"""Writes a plan file."""

from dataclasses import asdict
from ipaddress import IPv4Address
from typing import Any

import msgspec

from p4prism.formats import plan_document as document
from p4prism.formats.notation import format_clause, format_match
from p4prism.formats.text import FilePath, write_atomically
from p4prism.formats.values import format_mac
from p4prism.model.plan import DISCARD, Plan, Steering, SteeringEntry, SwitchTables
from p4prism.model.policy import Policy
from p4prism.model.topology import Topology


def save_plan(plan: Plan, path: FilePath) -> None:
    """Write `plan` as one self-contained JSON file, atomically."""
    topology = plan.topology
    hosts = [host.name for host in topology.hosts]
    record = document.PlanRecord(
        document.FORMAT,
        document.VERSION,
        document.SummaryRecord(**asdict(plan.summary)),
        _topology(topology),
        _policy(plan.policy),
        plan.header.name,
        plan.initial_rank,
        plan.survives_link_failure,
        {str(prefix): hosts[host] for prefix, host in plan.destinations.items()},
        {
            switch.name: _tables(tables, hosts)
            for switch, tables in zip(topology.switches, plan.switches, strict=True)
        },
        _steering(plan.steering, hosts) if plan.steering else None,
    )
    write_atomically(path, _one_record_a_line(record))


def _one_record_a_line(record: document.PlanRecord) -> bytes:
    """Keeps diffs readable. A quote inside a string is escaped, so no text can match these."""
    data = msgspec.json.encode(record)
    for start in (
        b'{"match":',
        b'{"port":',
        b'{"line":',
        b'{"ends":',
        b'{"sources":',
        b'{"prefix":',
        b'{"ingress":',
    ):
        data = data.replace(start, b"\n" + start)
    return data + b"\n"


def _topology(topology: Topology) -> document.TopologyRecord:
    names = [switch.name for switch in topology.switches]
    switches = {
        switch.name: document.SwitchRecord(
            switch.address, switch.device_id, switch.capacity, switch.position
        )
        for switch in topology.switches
    }
    hosts = {
        host.name: document.HostRecord(
            names[host.switch],
            host.port,
            [str(prefix) for prefix in host.prefixes],
            format_mac(host.mac),
            format_mac(host.gateway_mac),
            [str(IPv4Address(address)) for address in host.gateways],
            host.bandwidth,
        )
        for host in topology.hosts
    }
    links = [
        document.LinkRecord(
            (names[link.a], names[link.b]), (link.a_port, link.b_port), link.weight, link.bandwidth
        )
        for link in topology.links
    ]
    requests = [
        document.RequestRecord(
            topology.hosts[request.source].name,
            topology.hosts[request.destination].name,
            list(topology.names(request.switches)),
            request.exact,
        )
        for request in topology.requests
    ]
    controller = None if topology.controller is None else names[topology.controller]
    return document.TopologyRecord(
        topology.file,
        switches,
        hosts,
        links,
        requests,
        controller,
        topology.weighted,
        topology.controller_bandwidth,
    )


def _policy(policy: Policy) -> document.PolicyRecord:
    acl = policy.acl
    rules = [
        document.RuleRecord(
            rule.line, rule.text, rule.permit, list(map(format_clause, rule.clauses)), rule.counted
        )
        for rule in acl.rules
    ]
    record = document.AclRecord(acl.file, acl.name, acl.default_permit, rules)
    return document.PolicyRecord(record, policy.notices)


def _tables(tables: SwitchTables, hosts: list[str]) -> document.TablesRecord:
    return document.TablesRecord(
        {str(prefix): port for prefix, port in tables.sources.items()},
        [
            document.RouteRecord(port, hosts[host], list(route.paths), list(route.backups))
            for (port, host), route in tables.routes.items()
        ],
        dict(tables.labels),
        [
            document.EntryRecord(format_match(entry.match), entry.rank, entry.rules, entry.final)
            for entry in tables.acl
        ],
        dict(tables.counters),
        [_steering_entry(entry, hosts) for entry in tables.steering],
        tables.default_port,
    )


def _steering_entry(entry: SteeringEntry, hosts: list[str]) -> document.SteeringEntryRecord:
    senders, drops = [hosts[host] for host in sorted(entry.senders)], entry.path == DISCARD
    path = None if drops else entry.path
    return document.SteeringEntryRecord(str(entry.prefix), senders, path, entry.port, drops)


def _steering(steering: Steering, hosts: list[str]) -> document.SteeringRecord:
    demands = [
        document.DemandRecord(
            hosts[flow.ingress],
            str(flow.prefix),
            flow.rate,
            {hosts[host]: weight for host, weight in flow.egresses},
            flow.line,
        )
        for flow in steering.demands.flows
    ]
    fields: dict[str, Any] = dict(vars(steering), file=steering.demands.file, demands=demands)
    return document.SteeringRecord(**fields)
