"""Runs one packet through a plan's entries, and through its policy, in the plainest way."""


def longest_match(table, address):
    matching = [prefix for prefix in table if prefix.address <= address <= prefix.last]
    return table[max(matching, key=lambda prefix: prefix.length)] if matching else None


def by_policy(plan, sender, packet):
    """(receiver, counted rule)."""
    hosts, acl = plan.topology.hosts, plan.policy.acl
    owners = {prefix: at for at, host in enumerate(hosts) for prefix in host.prefixes}
    receiver = longest_match(owners, packet.dst)
    if longest_match(owners, packet.src) != sender or receiver in (None, sender):
        return None, None
    permit, counter = acl.outcome(acl.deciding_rule(packet))
    return receiver if permit else None, counter


def by_plan(plan, sender, packet):
    """The set of (receiver, counted rule) over every path that the packet might be given."""
    host = plan.topology.hosts[sender]
    tables = plan.switches[host.switch]
    route = tables.routes.get((host.port, longest_match(plan.destinations, packet.dst)))
    if longest_match(tables.sources, packet.src) != host.port or not route or not route.paths:
        return {(None, None)}
    return {_along(plan, host.switch, path, packet.header) for path in route.paths + route.backups}


def _along(plan, switch, path, header):
    rank, bits, topology = plan.initial_rank, path.bits + "0" * 300, plan.topology
    for hops_left in range(path.hops, -1, -1):
        tables = plan.switches[switch]
        hits = [entry for entry in tables.acl if entry.match.matches(header) and entry.rank >= rank]
        rank, final = max(((entry.rank, entry.final) for entry in hits), default=(rank, False))
        if not hops_left or (final and rank % 2):
            receiver = None if rank % 2 else topology.host_at.get((switch, path.exit_port))
            return receiver, tables.counters.get(rank)
        label = max(
            (label for label in tables.labels if bits.startswith(label)), key=len, default=None
        )
        port = (switch, tables.labels.get(label))
        if port not in topology.arc_at:
            return "leaked" if port in topology.host_at else None, None
        switch, bits = topology.arcs[topology.arc_at[port]].head, bits[len(label) :]
    raise AssertionError


def is_right(plan, packets):
    return all(
        by_plan(plan, sender, packet) == {by_policy(plan, sender, packet)}
        for sender in range(len(plan.topology.hosts))
        for packet in packets
    )
