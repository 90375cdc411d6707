"""The order of a compile."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from p4prism.algorithms.labels import LabelProblem
from p4prism.algorithms.labels.relaxation import relaxed_bound
from p4prism.compiler.demand_job import DemandJob, with_controller
from p4prism.compiler.emit import Coverage, switch_tables
from p4prism.compiler.job import Job
from p4prism.compiler.labelling import label_routes, smallest_header
from p4prism.compiler.options import Options
from p4prism.compiler.placing import fitting_spread, ranked_forms, smallest_spread, table_bound
from p4prism.compiler.routes import Routes
from p4prism.compiler.spread import RankedAcl, Spread
from p4prism.compiler.steering import Steered, best_of, steer
from p4prism.model.demands import Demands
from p4prism.model.errors import NotProvedError
from p4prism.model.plan import Plan, Summary
from p4prism.model.policy import Policy
from p4prism.model.topology import Topology
from p4prism.verify.proof import verify_plan

Progress = Callable[[str], object]


def compile_plan(
    topology: Topology,
    policy: Policy | None = None,
    options: Options | None = None,
    *,
    demands: Demands | None = None,
    previous: Plan | None = None,
    progress: Progress = lambda stage: None,
) -> Plan:
    """Spread `policy` over `topology`, and return the plan only once it is proved.

    With `demands`, only the flows that fit are routed, and the rest go to the controller. With
    `previous`, that plan's labels are kept where they can be. `progress` is told each stage.
    Raises DoesNotFitError if the tables, the links or the header are too small.
    """
    policy, options = policy or Policy(), options or Options()
    if options.capacity is not None:
        topology = topology.with_capacity(options.capacity)
    job = (
        Job(topology, options)
        if demands is None
        else DemandJob(with_controller(topology), options, demands)
    )
    progress("compressing")
    expanded = policy.acl.table()
    acls = ranked_forms(job, policy.acl, expanded)
    progress("placing")
    if isinstance(job, DemandJob):
        acl, steered = _steered(job, acls, previous)
        progress("labelling")
        job = steered.job
        plan, spread = _steered_plan(steered, policy, previous)
    else:
        acl, spread = fitting_spread(job, acls)
        progress("labelling")
        plan, spread = _routed_plan(job, spread, policy, previous)
    progress("bounding")
    summary = replace(
        plan.summary,
        policy_entries=len(expanded),
        reachable_entries=len(acls[-1].entries),
        compressed_entries=len(acl.entries),
        lower_bound=table_bound(job, acl, spread),
        notices=job.topology.notices + policy.notices + (demands.notices if demands else ()),
    )
    progress("proving")
    return _proved(replace(plan, summary=summary))


def steer_again(plan: Plan, demands: Demands, time_limit: float) -> Plan:
    """The plan with its flows placed for new rates. No ACL entry moves, and few flows do."""
    assert plan.steering is not None
    options = Options(
        steering=plan.steering.mode,
        max_stretch=plan.steering.max_stretch,
        compress=plan.steering.merges_prefixes,
        header="tunnel" if plan.header.added_bytes else "auto",
        time_limit=time_limit,
    )
    job = DemandJob(plan.topology, options, demands)
    steered = steer(job, Spread.of_plan(plan, job.routes), plan)
    replanned, _ = _steered_plan(steered, plan.policy, plan)
    return _proved(replace(replanned, summary=plan.summary))


def _steered(
    job: DemandJob, acls: Sequence[RankedAcl], previous: Plan | None
) -> tuple[RankedAcl, Steered]:
    """Where the ACL lies decides which routes it covers and what room is left; try three ways."""
    jobs = [job]
    if acls[0].entries or not acls[0].default_permit:
        jobs.append(DemandJob(job.topology, job.options, job.demands, direct=False))
        if job.options.strategy == "auto":
            jobs.append(
                DemandJob(job.topology, replace(job.options, strategy="ingress"), job.demands)
            )
    found = []
    for attempt in jobs:
        attempt.stopped_by_time_limit = job.stopped_by_time_limit
        acl, spread = smallest_spread(attempt, acls)
        if spread is not None and not spread.overflow(job.capacities):
            found.append((acl, steer(attempt, spread, previous)))
    if not found:
        fitting_spread(jobs[min(1, len(jobs) - 1)], acls)  # raises, with the reason
    best = best_of([steered for _, steered in found])
    return next(acl for acl, steered in found if steered.job is best.job), best


def _routed_plan(
    job: Job, spread: Spread, policy: Policy, previous: Plan | None
) -> tuple[Plan, Spread]:
    coverage = Coverage(job, spread)
    routes, codes, bound = label_routes(job, spread.routes, coverage.is_complete, previous)
    spread = replace(spread, routes=routes)
    return _plan(job, spread, policy, coverage, routes, codes, bound), spread


def _steered_plan(steered: Steered, policy: Policy, previous: Plan | None) -> tuple[Plan, Spread]:
    steered.refuse_overload()
    job, spread = steered.job, replace(steered.spread, routes=steered.routes())
    pushed: dict[tuple[int, int], list[tuple[int, ...]]] = {}
    for path, pair in steered.pushed_paths().items():
        pushed.setdefault(pair, []).append(path)
    labelled = Routes({pair: tuple(paths) for pair, paths in pushed.items()}, ())
    codes = label_routes(job, labelled, lambda pair, path: False, previous).codes
    bound = relaxed_bound(
        LabelProblem(job.router.graph.tails, steered.pushed_paths(taken_only=True))
    )
    plan = _plan(job, spread, policy, Coverage(job, spread), labelled, codes, bound)
    switches = tuple(steered.added_to(plan.switches, codes))
    return replace(plan, switches=switches, steering=steered.report()), spread


def _plan(
    job: Job,
    spread: Spread,
    policy: Policy,
    coverage: Coverage,
    labelled: Routes,
    codes: Mapping[int, str],
    label_bound: int,
) -> Plan:
    encoded = {item: "".join([codes[arc] for arc in item[1]]) for item in labelled.every_path()}
    hosts, stopped = job.topology.hosts, tuple(dict.fromkeys(job.stopped_by_time_limit))
    return Plan(
        job.topology,
        policy,
        smallest_header(job, encoded, spread.routes),
        spread.initial_rank,
        dict(sorted((prefix, at) for at, host in enumerate(hosts) for prefix in host.prefixes)),
        tuple(switch_tables(job, spread, coverage, codes, encoded)),
        job.options.backup,
        Summary(spread.strategy, spread.method, 0, 0, 0, 0, label_bound, stopped),
    )


def _proved(plan: Plan) -> Plan:
    proof = verify_plan(plan)
    if not proof.verified:
        example = f" ({proof.counterexample.packet})" if proof.counterexample else ""
        raise NotProvedError(f"the plan failed its proof, which is a bug: {proof.problem}{example}")
    return plan
