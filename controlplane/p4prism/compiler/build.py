"""The order of a compile."""

from collections.abc import Callable
from dataclasses import replace

from p4prism.algorithms.carry import lower_bound
from p4prism.algorithms.compress import compress
from p4prism.algorithms.solver import ceiling
from p4prism.compiler.carry import spread_by_carry
from p4prism.compiler.emit import Coverage, switch_tables
from p4prism.compiler.ingress import spread_at_ingress
from p4prism.compiler.job import Job
from p4prism.compiler.labelling import label_routes, smallest_header
from p4prism.compiler.misfit import refuse
from p4prism.compiler.options import Options
from p4prism.compiler.palette import spread_by_palette
from p4prism.compiler.reach import Carried
from p4prism.compiler.spread import RankedAcl, Spread
from p4prism.model.errors import NotProvedError
from p4prism.model.plan import Plan, Summary
from p4prism.model.policy import Acl, Policy
from p4prism.model.ternary import Row, Table
from p4prism.model.topology import Topology
from p4prism.verify.proof import verify_plan

# `auto` gives Palette its full search only if a first try comes this close to the best so far.
_PALETTE_IS_CLOSE = 1.5


def compile_plan(
    topology: Topology,
    policy: Policy | None = None,
    options: Options | None = None,
    *,
    previous: Plan | None = None,
    progress: Callable[[str], object] = lambda stage: None,
) -> Plan:
    """Spread `policy` over `topology`, and return the plan only once it is proved.

    With `previous`, that plan's labels are kept where they can be. `progress` is told each stage.
    Raises DoesNotFitError if the tables or the header are too small.
    """
    policy, options = policy or Policy(), options or Options()
    job = Job(
        _with_capacity(topology, options.capacity) if options.capacity is not None else topology,
        options,
    )
    progress("compressing")
    expanded = policy.acl.table()
    reachable = _reachable(job, expanded)
    compressed = (
        _reachable(job, _compress(reachable, policy.acl)) if options.compress else reachable
    )
    tables = [compressed, reachable] if len(compressed) < len(reachable) else [reachable]
    acls = [RankedAcl.of(table, policy.acl.default_permit) for table in tables]

    progress("placing")
    acl, spread = _smallest(job, acls)
    if spread is None or spread.overflow(job.capacities):
        if job.uneven_capacities:
            _, spread = _smallest(Job(_with_capacity(topology, None), options), acls)
        assert spread is not None
        refuse(job, acls[0], spread)

    progress("labelling")
    coverage = Coverage(job, spread)
    routes, codes, label_bound = label_routes(job, spread.routes, coverage.is_complete, previous)
    spread = replace(spread, routes=routes)
    encoded = {item: "".join([codes[arc] for arc in item[1]]) for item in routes.every_path()}
    header = smallest_header(job, encoded)

    progress("bounding")
    summary = Summary(
        spread.strategy,
        spread.method,
        len(expanded),
        len(reachable),
        len(acl.entries),
        _bound(job, acl, spread),
        label_bound,
        tuple(dict.fromkeys(job.stopped_by_time_limit)),
        topology.notices + policy.notices,
    )
    owners = sorted(
        (prefix, index) for index, host in enumerate(topology.hosts) for prefix in host.prefixes
    )
    switches = tuple(switch_tables(job, spread, coverage, codes, encoded))
    plan = Plan(
        job.topology,
        policy,
        header,
        spread.initial_rank,
        dict(owners),
        switches,
        options.backup,
        summary,
    )

    progress("proving")
    proof = verify_plan(plan)
    if not proof.verified:
        example = f" ({proof.counterexample.packet})" if proof.counterexample else ""
        raise NotProvedError(f"the plan failed its proof, which is a bug: {proof.problem}{example}")
    return plan


def _with_capacity(topology: Topology, capacity: int | None) -> Topology:
    return replace(
        topology, switches=tuple(replace(s, capacity=capacity) for s in topology.switches)
    )


def _reachable(job: Job, table: Table) -> list[Row]:
    return [row for row in table if job.reaches.of(row.match)]


def _compress(table: Table, acl: Acl) -> list[Row]:
    counted = {acl.outcome(index) for index, rule in enumerate(acl.rules) if rule.counted}
    return compress(table, acl.outcome(None), protected=counted)


def _smallest(job: Job, acls: list[RankedAcl]) -> tuple[RankedAcl, Spread | None]:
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
    carried = Carried(job.reaches.classes(entry.match for entry in acl.entries))
    if job.router.graph.costs and max(job.router.graph.costs) != min(job.router.graph.costs):
        return 0  # equally cheap paths may differ in length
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


def _bound(job: Job, acl: RankedAcl, spread: Spread) -> int:
    classes = job.reaches.classes(entry.match for entry in acl.entries)
    if not classes:
        return 0
    groups, _ = job.index(spread.routes).groups(classes)
    # Cutting can discard the hidden part of an entry, and so beat a bound on whole entries.
    return ceiling(min(lower_bound(groups, job.uneven_capacities).value, spread.largest))
