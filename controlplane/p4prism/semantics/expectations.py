"""Proves what a policy says of itself: that some traffic is always permitted, or always denied."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from p4prism.model.conditions import expand
from p4prism.model.demands import Demands
from p4prism.model.packet import Packet
from p4prism.model.policy import Expectation, Outcome, Policy
from p4prism.model.topology import Topology
from p4prism.semantics.acl import decisions
from p4prism.semantics.forwarding import runs_by_owner
from p4prism.semantics.header_space import Headers, HeaderSpace, HeaderSpaces, Runs


class Violation(NamedTuple):
    expectation: Expectation
    packet: Packet | None  # None if the expectation matches no traffic at all
    rules: tuple[int, ...] = ()

    def describe(self, policy: Policy) -> str:
        place = f"{self.expectation.file}:{self.expectation.line}"
        if self.packet is None:
            return f"{place}: this expectation matches no traffic between hosts; correct it"
        verdicts = ("permitted", "denied") if self.expectation.permit else ("denied", "permitted")
        rules = self.rules
        if self.expectation.permit:
            rules = tuple(rule for rule in rules if not policy.rules[rule][1].permit)
        cause = " and ".join(map(policy.place_of, rules)) or "default"
        return "{}: {} is expected to be {}, but is {} by {}".format(
            place, self.packet, *verdicts, cause
        )


def first_violation(
    topology: Topology, policy: Policy, demands: Demands | None, spaces: HeaderSpaces
) -> Violation | None:
    for expectation in policy.expectations:
        applies = False
        for space in (spaces[family] for family in topology.families):
            for chain, traffic in _traffic(topology, policy, demands, space, expectation).items():
                for region in expand(expectation.clauses):
                    zone = traffic & space.of(region)
                    if not zone.satisfiable():
                        continue
                    applies = True
                    for (_, outcome, rules), headers in decisions(
                        policy, chain, space, region, zone
                    ):
                        assert isinstance(outcome, Outcome)
                        if outcome.permit != expectation.permit:
                            return Violation(expectation, space.packet(headers), rules)
        if not applies:
            return Violation(expectation, None)
    return None


def _traffic(
    topology: Topology,
    policy: Policy,
    demands: Demands | None,
    space: HeaderSpace,
    expectation: Expectation,
) -> dict[tuple[int, ...], Headers]:
    """The packets between the expectation's hosts, by the ACLs that they meet."""
    owned, hosts = runs_by_owner(topology.ownership), topology.hosts
    traffic: dict[tuple[int, ...], Headers] = defaultdict(lambda: space.nothing)
    for sender, host in enumerate(hosts):
        if host.name in (expectation.senders or [host.name]):
            bound: dict[tuple[int, ...], Runs] = defaultdict(list)
            for receiver, first, last in _receivers(topology, demands, sender):
                name = hosts[receiver].name
                if name in (expectation.receivers or [name]):
                    bound[policy.on_the_way(space.family, host.name, name)].append((first, last))
            sent = space.addresses("src", owned[sender]) & space.real_packets
            for chain, runs in bound.items():
                traffic[chain] |= sent & space.addresses("dst", runs)
    return traffic


def _receivers(
    topology: Topology, demands: Demands | None, sender: int
) -> Iterator[tuple[int, int, int]]:
    for start, stop, owner in topology.ownership.runs():
        if owner != sender:
            flows = (
                demands.by_ingress[sender].runs_between(start, stop)
                if demands
                else [(start, stop, None)]
            )
            for first, last, flow in flows:
                if demands and flow is not None:
                    yield from ((host, first, last) for host, _ in demands.flows[flow].egresses)
                elif owner is not None:
                    yield owner, first, last
