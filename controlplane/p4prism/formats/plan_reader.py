"""Reads a plan file, refusing any that no switch could hold."""

import os
from collections.abc import Mapping

import msgspec

from p4prism.formats import plan_document as document
from p4prism.formats.notation import parse_clause, parse_match
from p4prism.formats.text import FilePath, read_text
from p4prism.formats.topology_builder import TopologyBuilder
from p4prism.formats.values import parse_address, parse_mac, parse_prefix, quoted
from p4prism.model.demands import MAX_STEERED_HOSTS, Demand, Demands
from p4prism.model.errors import InputError
from p4prism.model.path_header import PATH_HEADERS, PathHeader
from p4prism.model.plan import (
    DISCARD,
    AclEntry,
    EncodedPath,
    Plan,
    Route,
    Steering,
    SteeringEntry,
    Summary,
    SwitchTables,
)
from p4prism.model.policy import MAX_RULE_ENTRIES, Acl, Policy, Rule, entries_at_most
from p4prism.model.topology import Topology


def load_plan(path: FilePath) -> Plan:
    """Read a plan that `save_plan` or `p4prism compile` wrote. It is not proved here."""
    name, text = os.fspath(path), read_text(path)
    try:
        stamp = msgspec.json.decode(text, type=document.Stamp)
        if stamp.format == document.FORMAT and stamp.version == document.VERSION:
            return _plan(msgspec.json.decode(text, type=document.PlanRecord))
    except (msgspec.MsgspecError, RecursionError, InputError) as error:
        reason = error.problem if isinstance(error, InputError) else str(error)[:200]
        raise InputError(f"is not a plan, or is damaged ({reason}); compile again", name) from None
    if stamp.format == document.FORMAT and stamp.version > document.VERSION:
        problem = f"is a version {stamp.version} plan, and this release reads {document.VERSION}"
        raise InputError(f"{problem}; upgrade p4prism", name)
    raise InputError("is not a plan; make one with `p4prism compile`", name)


def _plan(record: document.PlanRecord) -> Plan:
    topology, policy = _topology(record.topology), _policy(record.policy)
    if record.header not in PATH_HEADERS:
        raise InputError(f"unknown header {quoted(record.header)}")
    if record.tables.keys() != record.topology.switches.keys():
        raise InputError("its tables are not those of its switches")
    header, hosts = PATH_HEADERS[record.header], topology.host_named
    return Plan(
        topology,
        policy,
        header,
        record.initial_rank,
        {parse_prefix(prefix): _host(name, hosts) for prefix, name in record.destinations.items()},
        tuple(
            _tables(record.tables[switch.name], hosts, header, policy.acl)
            for switch in topology.switches
        ),
        record.survives_link_failure,
        Summary(**msgspec.structs.asdict(record.summary)),
        _steering(record.steering, hosts) if record.steering else None,
    )


def _host(name: str, hosts: Mapping[str, int]) -> int:
    if name not in hosts:
        raise InputError(f"unknown host {quoted(name)}")
    return hosts[name]


def _topology(record: document.TopologyRecord) -> Topology:
    builder = TopologyBuilder(record.file)
    builder.weighted, builder.controller_bandwidth = record.weighted, record.controller_bandwidth
    for name, switch in record.switches.items():
        builder.add_switch(name, **msgspec.structs.asdict(switch))
    for link in record.links:
        builder.add_link(*link.ends, link.ports, link.weight, link.bandwidth)
    for name, host in record.hosts.items():
        builder.add_host(
            name,
            host.switch,
            [parse_prefix(prefix) for prefix in host.prefixes],
            port=host.port,
            mac=parse_mac(host.mac),
            gateway_mac=parse_mac(host.gateway_mac),
            gateways=[parse_address(address) for address in host.gateways],
            bandwidth=host.bandwidth,
        )
    for path in record.paths:
        builder.add_request(path.source, path.destination, path.switches, path.exact, None)
    if record.controller is not None:
        builder.controller = builder.switch(record.controller)
    return builder.build()


def _policy(record: document.PolicyRecord) -> Policy:
    acl = record.acl
    rules = tuple(
        Rule(
            tuple(map(parse_clause, rule.clauses)), rule.permit, rule.line, rule.text, rule.counted
        )
        for rule in acl.rules
    )
    if any(sum(map(entries_at_most, rule.clauses)) > MAX_RULE_ENTRIES for rule in rules):
        raise InputError(f"a rule expands to more than {MAX_RULE_ENTRIES} entries")
    return Policy(Acl(rules, acl.default_permit, acl.name, acl.file), record.notices)


def _paths(records: list[document.PathRecord], header: PathHeader) -> tuple[EncodedPath, ...]:
    for bits, hops, _ in records:
        if bits.strip("01") or not header.holds(len(bits), hops):
            raise InputError(f"the path {quoted(bits)} does not fit the {header.name} header")
    return tuple(map(EncodedPath._make, records))


def _tables(
    record: document.TablesRecord, hosts: Mapping[str, int], header: PathHeader, acl: Acl
) -> SwitchTables:
    routes = {
        (route.port, _host(route.to, hosts)): Route(
            _paths(route.paths, header), _paths(route.backups, header)
        )
        for route in record.routes
    }
    entries = tuple(
        AclEntry(parse_match(entry.match), entry.rank, entry.final, entry.rules)
        for entry in record.acl
    )
    distinct = {(entry.match, entry.priority) for entry in entries}
    if len(routes) < len(record.routes) or len(distinct) < len(entries):
        raise InputError("a switch holds the same entry twice")
    named = [*record.counters.values(), *(rule for entry in entries for rule in entry.rules)]
    if max(named, default=-1) >= len(acl.rules):
        raise InputError("an entry names a rule that the policy lacks")
    sources = {parse_prefix(prefix): port for prefix, port in record.sources.items()}
    steering = tuple(_steering_entry(entry, hosts, header) for entry in record.steering)
    claims = [(entry.prefix, sender) for entry in steering for sender in entry.senders]
    if len(set(claims)) < len(claims) or not all(entry.senders for entry in steering):
        raise InputError("steering entries for one prefix must have different senders, and some")
    return SwitchTables(
        sources, routes, record.labels, entries, record.counters, steering, record.default_port
    )


def _steering_entry(
    record: document.SteeringEntryRecord, hosts: Mapping[str, int], header: PathHeader
) -> SteeringEntry:
    if (record.path is not None) + (record.port is not None) + record.drop > 1:
        raise InputError("a steering entry has two actions")
    path = (
        DISCARD
        if record.drop
        else None
        if record.path is None
        else _paths([record.path], header)[0]
    )
    senders = frozenset(_host(name, hosts) for name in record.senders)
    return SteeringEntry(parse_prefix(record.prefix), senders, path, record.port)


def _steering(record: document.SteeringRecord, hosts: Mapping[str, int]) -> Steering:
    flows = tuple(
        Demand(
            _host(flow.ingress, hosts),
            parse_prefix(flow.prefix),
            flow.rate,
            tuple((_host(name, hosts), weight) for name, weight in flow.egress.items()),
            flow.line,
        )
        for flow in record.demands
    )
    if len(hosts) > MAX_STEERED_HOSTS or len({flow[:2] for flow in flows}) < len(flows):
        raise InputError("it has too many hosts for steering, or repeats a demand")
    fields = msgspec.structs.asdict(record)
    fields["demands"] = Demands(flows, fields.pop("file"))
    return Steering(**fields)
