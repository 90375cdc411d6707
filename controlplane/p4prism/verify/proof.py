"""Proves a plan from its table entries alone.

Cheap arguments clear most of it. Whatever they leave in obligation is decided exactly, so a plan
fails only with a real fault, and passes only when no obligation is left.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import chain

from oxidd.util import DDMemoryError

from p4prism.model.addresses import FAMILIES
from p4prism.model.errors import NotProvedError
from p4prism.model.plan import Plan
from p4prism.model.ranks import MergedAcl
from p4prism.semantics.expectations import first_violation
from p4prism.semantics.forwarding import Forwarding, PathTrace
from p4prism.semantics.header_space import Headers, HeaderSpace, HeaderSpaces
from p4prism.semantics.steered import SteeredForwarding
from p4prism.ternary.match import ANY, Row, Table
from p4prism.verify.equivalence import differing_regions
from p4prism.verify.exact import Disagreement, ExactCheck
from p4prism.verify.invariants import PathInvariants, binding_fault, overfull_switch
from p4prism.verify.merged_table import MergedTable, Obligation
from p4prism.verify.services import ServiceCheck, entry_fault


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
    """Show that every packet, on every path, is delivered, counted and served as the policy says.

    Raises NotProvedError if the proof runs out of memory: that is neither a yes nor a no.
    """
    if problem := plan.malformed_ranks():
        return Proof(False, 0, problem)
    try:
        return _Prover(plan).prove()
    except DDMemoryError:
        raise NotProvedError("the proof ran out of memory, so the plan is not proved") from None


class _Prover:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._spaces = plan, HeaderSpaces()
        self._forwarding = SteeredForwarding(plan) if plan.steering else Forwarding(plan)
        self._merged = MergedTable(plan, self._forwarding)
        self._has_services = bool(plan.policy.services or any(t.services for t in plan.switches))
        self._deliverable: dict[HeaderSpace, Headers] = {}
        self._paths = 0
        # A fault that no packet need show. One that a packet does show is told in its place.
        self._fault = (
            overfull_switch(plan)
            or self._forwarding.address_fault()
            or binding_fault(plan)
            or (self._merged.egress_acl_fault() if plan.steering else None)
            or entry_fault(plan, self._forwarding)
        )

    def prove(self) -> Proof:
        for trace, found in chain(self._acl_findings(), self._service_findings()):
            if found is not None:
                return self._refutation(trace, found)
        plan = self._plan
        demands = plan.steering.demands if plan.steering else None
        if not self._fault and (
            violation := first_violation(plan.topology, plan.policy, demands, self._spaces)
        ):
            self._fault = violation.describe(plan.policy)
        return Proof(self._fault is None, self._paths, self._fault)

    def _acl_findings(self) -> Iterator[tuple[PathTrace, Disagreement | None]]:
        for trace, (family, region) in self._obligations():
            exact = ExactCheck(self._plan, self._forwarding, self._spaces[family])
            yield trace, exact.disagreement(trace, region)

    def _obligations(self) -> Iterator[tuple[PathTrace, Obligation]]:
        invariants = PathInvariants(self._plan)
        for traces in self._forwarding.traces():
            self._fault = self._fault or invariants.broken_by(traces)
            for trace in traces:
                self._paths += bool(trace.switches)
                if not self._forwarding.is_regular(trace):
                    if self._has_services:
                        self._fault = (
                            self._fault or "some packets leave the way that leads to their services"
                        )
                    yield from ((trace, (family, ANY)) for family in FAMILIES)
                elif trace.switches:
                    yield from (
                        (trace, obligation) for obligation in self._merged.obligations_along(trace)
                    )
        for one in self._plan.filters:
            space, tables = self._spaces[one.family], self._comparable(one)
            for region in differing_regions(space, self._universe(space, one), *tables):
                # The controller's packets are on no trace.
                if one.at_egress and self._plan.steering:
                    self._fault = (
                        self._fault or "an ACL that is bound to a host is not held as written"
                    )
                yield from ((trace, (one.family, region)) for trace in self._routed())
        for switch, obligation in self._merged.early_drop_obligations():
            yield from ((trace, obligation) for trace in self._routed() if switch in trace.switches)

    def _comparable(self, one: MergedAcl) -> list[tuple[Table, Hashable]]:
        """The plan's table and the policy's, with one rule number for each row's place."""
        tables = self._merged.table(one), self._plan.policy.table(one.acls)
        if len(one.acls) < 2:
            return list(tables)
        places: dict[tuple[int, ...], tuple[int]] = {}
        written, place = [], (0,)
        for at, row in enumerate(tables[1][0]):
            if at and row.rules != tables[1][0][at - 1].rules:
                place = (at,)
            places.setdefault(row.rules, place)
            written.append(row._replace(rules=place))

        def placed(row: Row) -> Row:
            starts = (row.rules[:length] for length in range(len(one.acls), 0, -1))
            return row._replace(rules=next((places[s] for s in starts if s in places), ()))

        return [(list(map(placed, tables[0][0])), tables[0][1]), (written, tables[1][1])]

    def _routed(self) -> Iterator[PathTrace]:
        return (j for traces in self._forwarding.traces() for j in traces if j.switches)

    def _universe(self, space: HeaderSpace, one: MergedAcl) -> Headers:
        """Real packets from one host to another, that this filter judges."""
        owned, steered = self._forwarding.owned, self._plan.steering is not None
        if space not in self._deliverable:
            to_someone = space.real_packets
            if not steered:  # with demands, an address needs no owner
                to_someone &= ~space.addresses("dst", owned[None])
            self._deliverable[space] = space.union(
                space.addresses("src", owned[host])
                & (to_someone & ~space.addresses("dst", owned[host]))
                for host in range(len(self._plan.topology.hosts))
            )
        if one.at_egress and steered:
            return self._deliverable[space]
        end = "dst" if one.at_egress else "src"
        return self._deliverable[space] & space.union(
            space.addresses(end, owned[h]) for h in one.hosts
        )

    def _service_findings(self) -> Iterator[tuple[PathTrace, Disagreement | None]]:
        forwarding = self._forwarding
        for family in self._plan.topology.families if self._has_services else ():
            check = ServiceCheck(self._plan, forwarding, self._merged, self._spaces[family])
            for traces in forwarding.traces():
                for trace in traces:
                    if trace.switches and forwarding.is_regular(trace):
                        yield trace, check.disagreement(trace, forwarding.first_path(traces))

    def _refutation(self, trace: PathTrace, found: Disagreement) -> Proof:
        topology = self._plan.topology
        path = topology.names(trace.switches or [topology.hosts[trace.source].switch])
        example = Counterexample(str(found.packet), path, found.expected, found.actual)
        condition = "" if found.takes_this_path else "if it takes this path, "
        if trace.is_backup:
            condition = "on this backup path, "
        problem = f"{condition}the packet should be {example.expected}, but is {example.actual}"
        return Proof(False, self._paths, problem, example)
