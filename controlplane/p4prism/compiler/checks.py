"""What must hold of a policy on a topology before anything is placed."""

from collections.abc import Iterator, Mapping

from p4prism.formats.syntax.values import quoted
from p4prism.model.demands import Demands
from p4prism.model.errors import InputError, NotProvedError, suggest
from p4prism.model.policy import Policy
from p4prism.model.topology import Topology
from p4prism.semantics.expectations import first_violation
from p4prism.semantics.header_space import HeaderSpaces


def check_policy(topology: Topology, policy: Policy, demands: Demands | None) -> tuple[str, ...]:
    """Raises for an unknown name or a broken expectation; returns notices."""
    for item in policy.naming_hosts:
        for name in (*item.senders, *item.receivers):
            _require("host", name, topology.host_named, item.file, item.line)
    for service in policy.services:
        _require("host", service.mirror, topology.host_named, service.file, service.line)
        _require("switch", service.switch, topology.switch_named, service.file, service.line)
    if violation := first_violation(topology, policy, demands, HeaderSpaces()):
        raise NotProvedError(violation.describe(policy))
    return tuple(_family_notices(topology, policy))


def _require(kind: str, name: str | None, known: Mapping[str, int], file: str, line: int) -> None:
    if name is not None and name not in known:
        problem = f"the topology has no {kind} named {quoted(name)}; {suggest(name, known)}"
        raise InputError(problem, file, line)


def _family_notices(topology: Topology, policy: Policy) -> Iterator[str]:
    filtered = {acl.family for acl in policy.acls}
    for family in topology.families:
        if filtered and family not in filtered:
            yield f"no ACL judges {family.name}, so all {family.name} traffic passes"
    in_use = {(acl.file, acl.name) for acl in policy.acls if acl.family in topology.families}
    if idle := [acl for acl in policy.acls if (acl.file, acl.name) not in in_use]:
        yield (
            f"no host has an {idle[0].family.name} prefix, so the ACLs of that family judge nothing"
        )
