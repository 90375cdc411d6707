"""The ingress strategy: each ingress switch holds every entry that its own hosts can match."""

from p4prism.compiler.job import Job
from p4prism.compiler.spread import PERMIT_BY_DEFAULT, RankedAcl, Spread


def spread_at_ingress(job: Job, acl: RankedAcl) -> Spread:
    entries, hosts = acl.with_explicit_default(), job.topology.hosts
    holders: list[tuple[int, ...]] = [()] * len(entries)
    for reach, positions in job.reaches.classes(entry.match for entry in entries).items():
        senders = (host for host in reach.sources if reach.destinations != {host})
        switches = tuple({hosts[host].switch for host in senders})
        for at in positions:
            holders[at] = switches
    return Spread(
        "ingress", "sliced by source", job.routes, PERMIT_BY_DEFAULT, acl.counters, entries, holders
    )
