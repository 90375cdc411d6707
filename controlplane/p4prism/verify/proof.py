"""Proves a plan from its table entries alone.

Cheap arguments clear most of it. Whatever they leave in doubt is decided exactly, so a plan
fails only with a real fault, and passes only when no doubt is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from oxidd.util import DDMemoryError

from p4prism.model.demands import CONTROLLER
from p4prism.model.errors import NotProvedError
from p4prism.model.plan import Plan
from p4prism.model.ternary import ANY, Match
from p4prism.verify.equivalence import differing_regions
from p4prism.verify.exact import Disagreement, ExactCheck, Fate
from p4prism.verify.forwarding import Forwarding, Journey
from p4prism.verify.pooled import PooledTable
from p4prism.verify.promises import PathPromises, overfull_switch
from p4prism.verify.space import Headers, Space
from p4prism.verify.steered import SteeredForwarding


@dataclass(frozen=True)
class Counterexample:
    """A packet, as `trace` reads it, that the plan treats otherwise than the policy does."""

    packet: str
    path: tuple[str, ...]
    expected: str
    actual: str


@dataclass(frozen=True)
class Proof:
    """`problem` says why a plan is not verified; a wrong verdict also has a counterexample."""

    verified: bool
    paths: int
    problem: str | None = None
    counterexample: Counterexample | None = None


def verify_plan(plan: Plan) -> Proof:
    """Show that every packet, on every path, is delivered and counted as the policy says.

    Raises NotProvedError if the proof runs out of memory: that is neither a yes nor a no.
    """
    try:
        return _Prover(plan).prove()
    except DDMemoryError:
        raise NotProvedError("the proof ran out of memory, so the plan is not proved") from None


class _Prover:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._space = plan, Space()
        self._forwarding = SteeredForwarding(plan) if plan.steering else Forwarding(plan)
        self._policy = plan.policy.acl.table()
        self._pooled = PooledTable(plan, self._forwarding)
        self._paths = 0
        self._broken_promise = overfull_switch(plan) or self._forwarding.address_fault()

    def prove(self) -> Proof:
        exact = ExactCheck(self._plan, self._forwarding, self._policy, self._space)
        for journey, region in self._doubts():
            if found := exact.disagreement(journey, region):
                return self._refutation(journey, found)
        return Proof(self._broken_promise is None, self._paths, self._broken_promise)

    def _doubts(self) -> Iterator[tuple[Journey, Match]]:
        promises = PathPromises(self._plan)
        for journeys in self._forwarding.journeys():
            self._broken_promise = self._broken_promise or promises.broken_by(journeys)
            for journey in journeys:
                self._paths += bool(journey.switches)
                if not self._forwarding.is_regular(journey):
                    yield journey, ANY
                elif journey.switches:
                    for region in self._pooled.doubts_along(journey):
                        yield journey, region
        pooled, acl = self._pooled, self._plan.policy.acl
        tables = (pooled.rows, pooled.default), (self._policy, acl.outcome(None))
        for region in differing_regions(self._space, self._deliverable(), *tables):
            yield from ((journey, region) for journey in self._routed())
        for switch, region in pooled.doubtful_drops():
            yield from (
                (journey, region) for journey in self._routed() if switch in journey.switches
            )

    def _routed(self) -> Iterator[Journey]:
        return (j for journeys in self._forwarding.journeys() for j in journeys if j.switches)

    def _deliverable(self) -> Headers:
        """Real packets from one host to another."""
        space, owned = self._space, self._forwarding.owned
        to_someone = space.real_packets
        if self._plan.steering is None:  # with demands, an address needs no owner
            to_someone &= ~space.addresses("dst", owned[None])
        return space.union(
            space.addresses("src", owned[host])
            & (to_someone & ~space.addresses("dst", owned[host]))
            for host in range(len(self._plan.topology.hosts))
        )

    def _refutation(self, journey: Journey, found: Disagreement) -> Proof:
        topology = self._plan.topology
        path = topology.names(journey.switches or [topology.hosts[journey.source].switch])
        example = Counterexample(
            str(found.packet), path, self._describe(found.expected), self._describe(found.actual)
        )
        condition = "" if found.takes_this_path else "if it takes this path, "
        if journey.is_backup:
            condition = "on this backup path, "
        problem = f"{condition}the packet should be {example.expected}, but is {example.actual}"
        return Proof(False, self._paths, problem, example)

    def _describe(self, fate: Fate) -> str:
        words = "dropped"
        if fate.receiver == CONTROLLER:
            words = "sent to the controller"
        elif fate.receiver is not None:
            name = self._plan.topology.hosts[fate.receiver].name
            words = f"sent to {name} in mid-path" if fate.leaked else f"delivered to {name}"
        if fate.counter is not None:
            words += f" and counted for line {self._plan.policy.acl.rules[fate.counter].line}"
        return words
