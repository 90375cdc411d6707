"""A plan as named entries of the pipeline's tables."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from p4prism.model.packet import IPV4
from p4prism.model.path_header import MAX_LABEL_BITS, TUNNELS
from p4prism.model.plan import AclEntry, EncodedPath, Plan, SteeringEntry
from p4prism.model.ternary import Match
from p4prism.model.topology import CPU_PORT

_LABELS_WIDTH = TUNNELS[-1].label_bits


class TableEntry(NamedTuple):
    """A key is an integer, or a (value, mask) or (value, prefix length) pair."""

    table: str
    key: Mapping[str, int | tuple[int, int]]
    action: str
    arguments: Mapping[str, int]
    priority: int = 0
    origin: str = ""  # the policy line, for error messages
    source: object = None  # the plan's entry, label or counted rule, for traces


def switch_entries(plan: Plan, switch: int) -> Iterator[TableEntry]:
    yield from _wiring(plan, switch)
    yield from _ingress(plan, switch)
    if plan.steering is not None:
        yield from _steering(plan, switch)
    tables = plan.switches[switch]
    for label, port in tables.labels.items():
        key = {"label": (_left_aligned(label, MAX_LABEL_BITS), len(label))}
        yield TableEntry(
            "labels", key, "follow", {"port": port, "length": len(label)}, source=label
        )
    for entry in tables.acl:
        yield _acl_entry(plan, entry)
    for rank, rule in tables.counters.items():
        for tunnelled in range(2 if plan.header.added_bytes else 1):
            counted = {"rank": rank, "tunnelled": tunnelled}
            yield TableEntry("counted_rules", counted, "count", {}, source=rule)


def _left_aligned(bits: str, width: int) -> int:
    return int(bits.ljust(width, "0"), 2)


def _wiring(plan: Plan, switch: int) -> Iterator[TableEntry]:
    """The entries that only restate the topology."""
    for arc in plan.topology.arcs:
        if arc.tail == switch:
            yield TableEntry("ports", {"port": arc.port}, "link_port", {})
    for host in plan.topology.hosts:
        if host.switch == switch:
            port, gateway_mac = {"port": host.port}, {"gateway_mac": host.gateway_mac}
            yield TableEntry("ports", port, "host_port", {})
            yield TableEntry("hosts", port, "deliver", {"host_mac": host.mac, **gateway_mac})
            for address in host.gateways:
                yield TableEntry("gateways", {**port, "address": address}, "reply", gateway_mac)


def _ingress(plan: Plan, switch: int) -> Iterator[TableEntry]:
    tables = plan.switches[switch]
    for prefix, sender in tables.sources.items():
        if sender is None:
            yield TableEntry("sources", {"address": prefix}, "owned_elsewhere", {})
        else:
            yield TableEntry("sources", {"address": prefix}, "owned_by", {"port": sender})
    if any(host.switch == switch for host in plan.topology.hosts):
        for prefix, host in plan.destinations.items():
            yield TableEntry("destinations", {"address": prefix}, "to_host", {"host": host})
    for (port, host), route in tables.routes.items():
        pair = {"port": port, "host": host}
        if len(route.paths) > 1:
            yield TableEntry("path_groups", pair, "spread", {"members": len(route.paths)})
        for member, path in enumerate(route.paths):
            arguments = {
                "format": plan.header.code,
                "rank": plan.initial_rank,
                **_path_arguments(path),
            }
            yield TableEntry("paths", {**pair, "member": member}, "take_path", arguments)


def _steering(plan: Plan, switch: int) -> Iterator[TableEntry]:
    tables, hosts = plan.switches[switch], plan.topology.hosts
    start = {"format": plan.header.code, "hops": plan.header.max_hops, "rank": plan.initial_rank}
    for index, host in enumerate(hosts):
        if host.switch == switch:
            yield TableEntry(
                "default_paths", {"port": host.port}, "take_default_path", {"host": index, **start}
            )
        for prefix in host.prefixes:
            yield TableEntry("senders", {"address": prefix}, "sent_by", {"host": index})
    if tables.default_port is not None:
        yield TableEntry(
            "default_hop",
            {"exit_port": CPU_PORT},
            "towards_controller",
            {"port": tables.default_port},
        )
    yield from (steering_entry(entry, len(hosts)) for entry in tables.steering)


def steering_entry(entry: SteeringEntry, hosts: int) -> TableEntry:
    others = sum(1 << host for host in range(hosts) if host not in entry.senders)
    key = {"sender": (0, others), "dst": (entry.prefix.address, entry.prefix.mask)}
    action, arguments = "shield", {}
    if entry.path is not None:
        action, arguments = "deflect", _path_arguments(entry.path)
    elif entry.port is not None:
        action, arguments = "step", {"port": entry.port}
    return TableEntry(
        "steering", key, action, arguments, entry.prefix.length + 1, str(entry.prefix), entry
    )


def _path_arguments(path: EncodedPath) -> dict[str, int]:
    labels = _left_aligned(path.bits, _LABELS_WIDTH)
    return {"labels": labels, "hops": path.hops, "exit_port": path.exit_port}


def _acl_entry(plan: Plan, entry: AclEntry) -> TableEntry:
    acl = plan.policy.acl
    key: dict[str, Match] = {field: IPV4.part(field, entry.match) for field in IPV4.widths}
    origin = f"{acl.file}:{acl.rules[entry.rules[0]].line}" if entry.rules else "the default"
    arguments = {"rank": entry.rank, "final": int(entry.final)}
    return TableEntry("acl", key, "offer", arguments, entry.priority, origin, entry)
