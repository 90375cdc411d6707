"""What a plan promises besides verdicts: its capacities, requested paths and backups."""

from collections import defaultdict
from collections.abc import Sequence

import networkx as nx

from p4prism.model.addresses import Family
from p4prism.model.plan import Plan
from p4prism.model.services import Act
from p4prism.model.target import WIDE_TUNNELS
from p4prism.model.topology import PathRequest
from p4prism.semantics.forwarding import Ending, PathTrace


def overfull_switch(plan: Plan) -> str | None:
    for switch, entries in zip(plan.topology.switches, plan.tables.values(), strict=True):
        if switch.capacity is not None and entries > switch.capacity:
            held = f"switch {switch.name} holds {entries} entries"
            return f"{held}; its limit is {switch.capacity}"
    return None


class PathInvariants:
    def __init__(self, plan: Plan) -> None:
        self._plan, topology = plan, plan.topology
        self._requests: dict[tuple[int, int | None], list[PathRequest]] = defaultdict(list)
        for request in topology.requests:
            self._requests[request.source, request.destination].append(request)
        graph: nx.MultiGraph[int] = nx.MultiGraph((link.a, link.b) for link in topology.links)
        bridges = {frozenset(ends) for ends in nx.bridges(graph)}  # type: ignore[call-overload]
        self._irreplaceable = {
            index
            for index, link in enumerate(topology.links)
            if frozenset((link.a, link.b)) in bridges
        }

    def broken_by(self, traces: Sequence[PathTrace]) -> str | None:
        """What is wrong with one pair's paths, if anything."""
        first, topology = traces[0], self._plan.topology
        if first.ending is Ending.LOOPS:
            return f"packets loop along {' > '.join(topology.names(first.switches))}"
        if first.runs is not None or first.destination is None or first.destination == first.source:
            return None
        problem = self._against_requests(traces) or self._without_backup(traces)
        if problem is None:
            return None
        source, destination = topology.hosts[first.source], topology.hosts[first.destination]
        return f"from {source.name} to {destination.name}, {problem}"

    def _against_requests(self, traces: Sequence[PathTrace]) -> str | None:
        requests = self._requests.get((traces[0].source, traces[0].destination))
        if not requests:
            return None
        names = self._plan.topology.names
        for trace in traces:
            # A backup may leave an explicit path, but never skips a waypoint.
            excused = trace.is_backup and any(request.exact for request in requests)
            if not excused and not any(_follows(trace, request) for request in requests):
                return f"the path {' > '.join(names(trace.switches))} is not one that was asked for"
        for request in requests:
            if not any(_follows(j, request) for j in traces if not j.is_backup):
                return f"no path goes by {', '.join(names(request.switches))}"
        return None

    def _without_backup(self, traces: Sequence[PathTrace]) -> str | None:
        if not self._plan.survives_link_failure:
            return None
        shared = set.intersection(*({arc // 2 for arc in trace.arcs} for trace in traces))
        for index in sorted(shared - self._irreplaceable):
            link = self._plan.topology.links[index]
            a, b = self._plan.topology.names((link.a, link.b))
            return f"no backup avoids the link from {a} to {b}"
        return None


def _follows(trace: PathTrace, request: PathRequest) -> bool:
    if request.exact:
        return tuple(trace.switches) == request.switches
    left = trace.switches
    for waypoint in request.switches:
        if waypoint not in left:
            return False
        left = left[left.index(waypoint) :]
    return True


def binding_fault(plan: Plan) -> str | None:
    for family in plan.topology.families:
        shared = len(plan.policy.bound(family, "all"))
        # With demands the egress rank starts late, so it cannot serve an ACL on all traffic.
        splits = [shared] if plan.steering else range(shared + 1)
        if not any(_binds(plan, family, split) for split in splits):
            return f"the {family.name} filters are not the ACLs that the policy binds"
    acts = (effect.act for t in plan.switches for entry in t.services for effect in entry.effects)
    changes = any(act in (Act.MARK, Act.REWRITE) for act in acts)
    if changes and plan.filters.has_egress_direction and plan.header not in WIDE_TUNNELS:
        return f"the {plan.header.name} header has no room for both an exit rank and a change"
    return None


def _binds(plan: Plan, family: Family, split: int) -> bool:
    """With the first `split` ACLs on all traffic under the first rank, and the rest at the exit."""
    policy, shared = plan.policy, plan.policy.bound(family, "all")
    for at, host in enumerate(plan.topology.hosts):
        first = policy.bound(family, "from", host.name) + shared[:split]
        second = shared[split:] + policy.bound(family, "to", host.name)
        for at_egress, chain in ((False, first), (True, second)):
            found = plan.filters.of_host(family, at_egress, at)
            if (found.acls if found else ()) != chain:
                return False
    return True
