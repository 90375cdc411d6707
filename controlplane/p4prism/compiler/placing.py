"""Chooses the best spread of an ACL among strategies, and says so if none fits."""

from collections.abc import Sequence

from p4prism.algorithms.carry import lower_bound
from p4prism.algorithms.compress import compress
from p4prism.algorithms.solver import ceiling
from p4prism.compiler.carry import spread_by_carry
from p4prism.compiler.detours import spread_with_detours
from p4prism.compiler.ingress import spread_at_ingress
from p4prism.compiler.job import Job
from p4prism.compiler.misfit import misfit
from p4prism.compiler.palette import spread_by_palette
from p4prism.compiler.reach import Carried
from p4prism.compiler.spread import RankedAcl, Spread
from p4prism.model.policy import Acl
from p4prism.model.ternary import Row, Table

# `auto` gives Palette its full search only if a first try comes this close to the best so far.
_PALETTE_IS_CLOSE = 3


def ranked_forms(job: Job, acl: Acl, expanded: Table) -> list[RankedAcl]:
    """The entries that can match traffic: compressed first, if that is any shorter."""

    def reachable(table: Table) -> list[Row]:
        return [row for row in table if job.reaches.of(row.match)]

    tables = [reachable(expanded)]
    if job.options.compress:
        counted = {acl.outcome(index) for index, rule in enumerate(acl.rules) if rule.counted}
        compressed = reachable(compress(tables[0], acl.outcome(None), protected=counted))
        tables = [compressed, *tables] if len(compressed) < len(tables[0]) else tables
    return [RankedAcl.of(table, acl.default_permit) for table in tables]


def fitting_spread(job: Job, acls: Sequence[RankedAcl]) -> tuple[RankedAcl, Spread]:
    """Raises DoesNotFitError."""
    acl, spread = smallest_spread(job, acls)
    if spread is not None and not spread.overflow(job.capacities):
        return acl, spread
    if job.may_detour and (found := spread_with_detours(job, acls[0], (spread or job).routes)):
        return acls[0], found
    if job.uneven_capacities:
        _, spread = smallest_spread(job.without_capacities(), acls)
    assert spread is not None
    raise misfit(job, acls[0], spread)


def smallest_spread(job: Job, acls: Sequence[RankedAcl]) -> tuple[RankedAcl, Spread | None]:
    """Placement is a heuristic, so a slightly shorter ACL can come out worse. The uncompressed one
    is placed too, unless it cannot win."""
    acl, best = acls[0], _spread(job, acls[0])
    for other in acls[1:]:
        if best is None or job.uneven_capacities or best.largest > _floor(job, other):
            rival = _spread(job, other)
            if job.best([best, rival]) is not best:
                acl, best = other, rival
    return acl, best


def _floor(job: Job, acl: RankedAcl) -> float:
    """Whatever the paths, a pair's entries must fit on one of its own."""
    if job.router.graph.costs and max(job.router.graph.costs) != min(job.router.graph.costs):
        return 0  # equally cheap paths may differ in length
    carried = Carried(job.reaches.classes(entry.match for entry in acl.entries))
    paths = job.plain_routes.every_path()
    return max((carried.between(pair).bit_count() / (len(p) + 1) for pair, p in paths), default=0)


def _spread(job: Job, acl: RankedAcl) -> Spread | None:
    strategy = job.options.strategy
    if strategy == "ingress" or not job.plain_routes.paths:
        return spread_at_ingress(job, acl)
    if strategy == "palette":
        return spread_by_palette(job, acl)
    carry = spread_by_carry(job, acl)
    if strategy == "carry" or not acl.entries:
        return carry
    best = job.best([spread_at_ingress(job, acl), carry])
    palette = spread_by_palette(job, acl, quickly=True)
    if best and palette and palette.largest <= _PALETTE_IS_CLOSE * best.largest:
        palette = spread_by_palette(job, acl)
    return job.best([best, palette])


def table_bound(job: Job, acl: RankedAcl, spread: Spread) -> int:
    classes = job.reaches.classes(entry.match for entry in acl.entries)
    if not classes:
        return 0
    groups, _ = job.index(spread.routes).groups(classes)
    # Cutting can discard the hidden part of an entry, and so beat a bound on whole entries.
    return ceiling(min(lower_bound(groups, job.uneven_capacities).value, spread.largest))
