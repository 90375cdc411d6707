"""The ingress strategy: each ingress switch holds every entry that its own hosts can match.

An ACL on the traffic to a host stays on that host's switch, as it does on a router.
"""

from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.placement.strategies import PlacementStrategy
from p4prism.model.ranks import is_egress_rank


def place_at_ingress(context: CompileContext, acl: RankedAcl) -> AclPlacement:
    acl, hosts = context.with_explicit_defaults(acl), context.topology.hosts
    locations: list[tuple[int, ...]] = [()] * len(acl.entries)
    for scope, positions in context.by_scope(acl.entries).items():
        ends = [
            tuple({hosts[host].switch for host in own if host >= 0 and others != {host}})
            for own, others in (scope, scope[::-1])
        ]
        for at in positions:
            locations[at] = ends[is_egress_rank(acl.entries[at].rank)]
    return AclPlacement(
        "ingress", "sliced by source", context.routes, acl, locations, context.reserved.loads
    )


STRATEGY = PlacementStrategy(place_at_ingress)
