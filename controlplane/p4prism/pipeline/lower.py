"""A plan as the contents of each switch."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import product

from p4prism.model.addresses import Family, Prefix
from p4prism.model.packet import HEADER
from p4prism.model.plan import AclEntry, Plan, SteeringEntry
from p4prism.model.ranks import DIRECTION_RANKS, is_egress_rank, rank_family
from p4prism.model.services import SERVICE_KEY, ServiceEntry
from p4prism.model.target import MAX_LABEL_BITS
from p4prism.model.topology import CPU_PORT
from p4prism.pipeline.entry import Contents, TableEntry, fingerprint, prefix_key
from p4prism.pipeline.keys import left_aligned, path_arguments, ternary_key
from p4prism.pipeline.lower_services import ServiceContents

_RANK_MASK = DIRECTION_RANKS - 1


class PlanContents:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._hosts = plan, plan.topology.hosts
        self.services = ServiceContents(plan)
        self._link_ports: dict[int, list[int]] = defaultdict(list)
        for arc in plan.topology.arcs:
            self._link_ports[arc.tail].append(arc.port)

    def of(self, switch: int) -> Contents:
        """With no epoch; `apply` chooses that."""
        tables, contents = self.plan.switches[switch], self.services.of(switch)
        contents.entries += (*self._wiring(switch), *self._ingress(switch), *self._owners(switch))
        if self.plan.steering is not None:
            contents.entries += self._steering(switch)
        for label, port in tables.labels.items():
            key = {
                "label": (
                    left_aligned(label, MAX_LABEL_BITS),
                    left_aligned("1" * len(label), MAX_LABEL_BITS),
                )
            }
            arguments = {"port": port, "length": len(label)}
            contents.entries.append(
                TableEntry(
                    "labels", key if label else {}, "follow", arguments, len(label) + 1, label
                )
            )
        contents.entries += self._acl(tables.acl)
        contents.entries += self._counters(switch)
        return contents

    def origin(self, entry: TableEntry) -> str:
        """Where in the policy an entry comes from, if anywhere."""
        source, policy = entry.source, self.plan.policy
        if isinstance(source, AclEntry):
            return policy.place_of(source.rules[0]) if source.rules else "the default"
        if isinstance(source, ServiceEntry):
            return ", ".join(
                policy.services[at].place for at in sorted({e.service for e in source.effects})
            )
        if isinstance(source, SteeringEntry):
            return str(source.prefix)
        return (
            ", ".join(map(policy.place_of, source))
            if entry.table.endswith("_rules") and isinstance(source, tuple)
            else ""
        )

    def first_rank(self, family: Family, at_egress: bool, host: int | None) -> int:
        return self.plan.filters.first_rank(family, at_egress, host) & _RANK_MASK

    def _wiring(self, switch: int) -> Iterator[TableEntry]:
        """The entries that only restate the topology."""
        for link_port in self._link_ports[switch]:
            yield TableEntry("links", {"port": link_port}, "link_port", {})
        for host in (host for host in self._hosts if switch in dict(host.attachments)):
            port, gateway_mac = {"port": host.port_on(switch)}, {"gateway_mac": host.gateway_mac}
            yield TableEntry("host_ports", port, "host_port", {})
            yield TableEntry("hosts", port, "deliver", {"host_mac": host.mac, **gateway_mac})
            for address in host.gateways:
                gateway = prefix_key(Prefix(address, Prefix(address, 0).family.bits))
                yield TableEntry("gateways", {**port, **gateway}, "reply", gateway_mac)

    def _ingress(self, switch: int) -> Iterator[TableEntry]:
        tables, host_at = self.plan.switches[switch], self.plan.topology.host_at
        for prefix, port in tables.sources.items():
            if port is None:
                yield _by_prefix("sources", prefix, "owned_elsewhere")
            else:
                rank = self.first_rank(prefix.family, False, host_at.get((switch, port)))
                yield _by_prefix("sources", prefix, "owned_by", port=port, rank=rank)
        if any(place == switch for place, _ in host_at):
            yield from self._destinations
        senders = {port: host for (place, port), host in host_at.items() if place == switch}
        for port, host in product(senders, range(len(self._hosts))):
            if (route := self.plan.route(senders[port], host, switch)) is None:
                continue
            pair = {"port": port, "host": host}
            if len(route.paths) > 1:
                yield TableEntry("path_groups", pair, "spread", {"members": len(route.paths)})
            for member, path in enumerate(route.paths):
                arguments = {"format": self.plan.header.code, **path_arguments(path)}
                yield TableEntry("paths", {**pair, "member": member}, "take_path", arguments)

    @cached_property
    def _destinations(self) -> list[TableEntry]:
        return [
            _by_prefix(
                "destinations",
                p,
                "to_host",
                host=host,
                exit_rank=self.first_rank(p.family, True, host),
            )
            for p, host in self.plan.destinations.items()
        ]

    def _owners(self, switch: int) -> Iterator[TableEntry]:
        entries = self.plan.switches[switch].services
        for field, action in (("sender", "sent_by"), ("receiver", "sent_to")):
            steers = field == "sender" and self.plan.steering is not None
            if steers or any(SERVICE_KEY.part(field, entry.match).mask for entry in entries):
                for at, host in enumerate(self._hosts):
                    yield from (_by_prefix(f"{field}s", p, action, host=at) for p in host.prefixes)

    def _steering(self, switch: int) -> Iterator[TableEntry]:
        tables, header = self.plan.switches[switch], self.plan.header
        for at, host in enumerate(self._hosts):
            if host.switch == switch:
                start = {"host": at, "format": header.code, "hops": header.max_hops}
                yield TableEntry("default_paths", {"port": host.port}, "take_default_path", start)
        if tables.default_port is not None:
            yield TableEntry("default_hop", {}, "towards_controller", {"port": tables.default_port})
        yield from (self.steering_entry(switch, entry) for entry in tables.steering)

    def steering_entry(self, switch: int, entry: SteeringEntry) -> TableEntry:
        key = prefix_key(entry.prefix)
        if others := sum(
            1 << host for host in range(len(self._hosts)) if host not in entry.senders
        ):
            key["sender"] = (0, others)
        action, arguments = "shield", {}
        if entry.path is not None:
            receiver = (
                self.plan.receiver_of(switch, entry.path)
                if entry.path.exit_port < CPU_PORT
                else None
            )
            exit_rank = self.first_rank(entry.prefix.family, True, receiver)
            action, arguments = "deflect", {**path_arguments(entry.path), "exit_rank": exit_rank}
        elif entry.port is not None:
            action, arguments = "step", {"port": entry.port}
        return TableEntry("steering", key, action, arguments, entry.prefix.length + 1, entry)

    def _acl(self, entries: tuple[AclEntry, ...]) -> Iterator[TableEntry]:
        ranks = range(0)
        for entry in entries:
            if entry.rank not in ranks:
                ranks = self.plan.filters.of_rank(entry.rank).ranks
                table = "exit_acl" if is_egress_rank(entry.rank) else "acl"
                scope = {"ipv6": (rank_family(entry.rank).ipv6, 1)}
                if len(ranks) < DIRECTION_RANKS:
                    scope["ranks"] = (ranks.start & _RANK_MASK, DIRECTION_RANKS - len(ranks))
            arguments = {"rank": entry.rank & _RANK_MASK, "final": int(entry.final)}
            key = ternary_key(HEADER, entry.match) | scope
            yield TableEntry(table, key, "offer", arguments, entry.priority, entry)

    def _counters(self, switch: int) -> Iterator[TableEntry]:
        for rank, rules in self.plan.switches[switch].counters.items():
            table, action = (
                ("counted_exit_rules", "count_exit")
                if is_egress_rank(rank)
                else ("counted_rules", "count")
            )
            counted = (self.plan.policy.rules[rule] for rule in rules)
            name = fingerprint(
                *(
                    (
                        acl.name,
                        rule.permit,
                        [(c.field, *map(tuple, c.spans)) for cl in rule.clauses for c in cl],
                    )
                    for acl, rule in counted
                )
            )
            for code in {0, self.plan.header.code}:  # a packet has no header on its first switch
                key = {"ipv6": rank_family(rank).ipv6, "rank": rank & _RANK_MASK, "format": code}
                yield TableEntry(table, key, action, {"rule": name}, source=rules)


def _by_prefix(table: str, prefix: Prefix, action: str, **arguments: int) -> TableEntry:
    return TableEntry(table, prefix_key(prefix), action, arguments, prefix.length + 1)
