"""Whether a plan's filters stand for the ACLs that the policy binds."""

from p4prism.model.addresses import Family
from p4prism.model.plan import Plan
from p4prism.model.services import Act
from p4prism.model.target import WIDE_TUNNELS


def binding_fault(plan: Plan) -> str | None:
    for family in plan.topology.families:
        shared = len(plan.policy.bound(family, "all"))
        # With demands the exit rank starts late, so it cannot serve an ACL on all traffic.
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
