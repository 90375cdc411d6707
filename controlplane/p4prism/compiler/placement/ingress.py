"""The ingress strategy: each ingress switch holds every entry that its own hosts can match.

An ACL on the traffic to a host stays on that host's switch, as it does on a router.
"""

from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.context import Job
from p4prism.compiler.placement.result import Spread
from p4prism.model.ranks import is_exit_rank


def spread_at_ingress(job: Job, acl: RankedAcl) -> Spread:
    acl, hosts = job.with_explicit_defaults(acl), job.topology.hosts
    holders: list[tuple[int, ...]] = [()] * len(acl.entries)
    for reach, positions in job.classes(acl.entries).items():
        ends = [
            tuple({hosts[host].switch for host in own if host >= 0 and others != {host}})
            for own, others in (reach, reach[::-1])
        ]
        for at in positions:
            holders[at] = ends[is_exit_rank(acl.entries[at].rank)]
    return Spread("ingress", "sliced by source", job.routes, acl, holders, job.fixtures.loads)
