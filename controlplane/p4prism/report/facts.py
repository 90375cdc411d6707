"""What the page shows of a plan, as plain values. Long lists hold rows, to keep the file small."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePath
from typing import Any

from p4prism.compiler.context import CompileContext
from p4prism.model.plan import AclEntry, Plan
from p4prism.report.layout import layout
from p4prism.semantics.forwarding import Forwarding
from p4prism.semantics.steered import SteeredForwarding

_Path = tuple[tuple[int, ...], bool, int]  # its arcs, whether it is a backup, and its ingress


def plan_facts(plan: Plan, context: CompileContext) -> dict[str, Any]:
    """All that the page's scripts need to know of a plan."""
    topology, (style, points) = plan.topology, layout(plan.topology)
    return {
        "title": PurePath(topology.file).name,
        "header": plan.header.name,
        "labelBits": plan.label_bits,
        "policyEntries": plan.summary.policy_entries,
        "notices": plan.summary.notices,
        "layout": style,
        "switches": [
            {
                "name": switch.name,
                "at": point,
                "capacity": switch.capacity,
                "acl": len(tables.acl),
                "services": len(tables.services),
                "steering": len(tables.steering),
            }
            for switch, tables, point in zip(topology.switches, plan.switches, points, strict=True)
        ],
        "hosts": [
            {
                "name": host.name,
                "switches": [switch for switch, _ in host.attachments],
                "ends": [index] if plan.steering else plan.classes.of_host(index),
                "prefixes": list(map(str, host.prefixes)),
            }
            for index, host in enumerate(topology.hosts)
        ],
        "links": [(link.a, link.b) for link in topology.links],
        "labels": _labels(plan),
        "paths": _paths(plan),
        "acls": [f"{PurePath(acl.file).name} {acl.name}".strip() for acl in plan.policy.acls],
        "rules": [
            (at, rule.line, int(rule.permit), rule.text)
            for at, acl in enumerate(plan.policy.acls)
            for rule in acl.rules
        ],
        **_entries(plan, context),
        "services": _services(plan),
        "steering": _steering(plan),
    }


def _labels(plan: Plan) -> dict[int, str]:
    """By arc."""
    return {
        arc: label
        for switch, tables in enumerate(plan.switches)
        for label, port in tables.labels.items()
        if (arc := plan.topology.arc_at.get((switch, port))) is not None
    }


def _paths(plan: Plan) -> dict[str, list[_Path]]:
    """The paths between two ends: classes, or with demands hosts. See `ends` of each host."""
    arcs = {(arc.tail, arc.head): at for at, arc in enumerate(plan.topology.arcs)}
    paths: dict[str, dict[_Path, None]] = defaultdict(dict)
    for traces in (SteeredForwarding if plan.steering else Forwarding)(plan).traces():
        for trace in traces:
            if trace.switches and trace.receiver is not None:
                taken = tuple(trace.arcs or (arcs[hop] for hop in pairwise(trace.switches)))
                source, destination = trace.classes or (trace.source, trace.receiver)
                paths[f"{source} {destination}"][taken, trace.is_backup, trace.ingress] = None
    return {pair: list(found) for pair, found in paths.items()}


def _entries(plan: Plan, context: CompileContext) -> dict[str, Any]:
    """Each entry is (its rules, its switches, the senders and the receivers that can match it)."""
    holders: dict[AclEntry, list[int]] = defaultdict(list)
    for switch, tables in enumerate(plan.switches):
        for entry in tables.acl:
            holders[entry._replace(final=False)].append(switch)
    entries = sorted(holders, key=lambda entry: -entry.rank)
    host_sets: dict[frozenset[int], int] = {}
    ends = {
        at: [host_sets.setdefault(hosts, len(host_sets)) for hosts in scope]
        for scope, positions in context.by_scope(entries).items()
        for at in positions
    }
    rows = [(entries[at].rules, holders[entries[at]], *ends[at]) for at in sorted(ends)]
    return {"entries": rows, "hostSets": list(map(sorted, host_sets))}


def _services(plan: Plan) -> dict[str, Any] | None:
    if (migration := plan.summary.migration) is None:
        return None
    moved = {name for name, _, _ in plan.moves}
    return {
        "before": migration.entries_before,
        "floor": migration.floor,
        "moved": len(moved),
        "rows": [
            (service.name, service.summary, service.name in moved, sorted(set(place.switches)))
            for service, place in zip(plan.policy.services, migration.whereabouts, strict=False)
        ],
    }


def _steering(plan: Plan) -> dict[str, Any] | None:
    if plan.steering is None:
        return None
    return {
        "share": plan.steering.delivered_share,
        "flows": len(plan.steering.demands.flows),
        "stretch": plan.steering.mean_stretch,
        "mode": plan.steering.mode,
        "controller": plan.topology.controller,
        "rows": list(_steering_rows(plan)),
    }


def _steering_rows(plan: Plan) -> Iterator[tuple[int, str, list[int], str]]:
    topology = plan.topology
    for switch, tables in enumerate(plan.switches):
        for entry in tables.steering:
            action = "stay on the default path"
            if entry.path is not None:
                receiver = plan.receiver_of(switch, entry.path)
                action = "drop" if receiver is None else f"to {topology.hosts[receiver].name}"
            elif entry.port is not None:
                action = f"out of port {entry.port}"
            yield switch, str(entry.prefix), sorted(entry.senders), action
