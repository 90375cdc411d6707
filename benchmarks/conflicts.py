"""Services moved apart: local composition, the paper's greedy and our search, against the floor."""

import time
from dataclasses import replace
from itertools import islice
from random import Random
from statistics import fmean, median, pstdev

import networkx as nx
from _common import SAMPLES, have_samples, report, timed
from _services import CAPACITY, fat_tree, job_for, services, sliced, stanford

from p4prism import DoesNotFitError, Policy, compile_plan
from p4prism.algorithms import migrate
from p4prism.algorithms.migrate.problem import entries_today
from p4prism.compiler.services.place import ServicePlacer

SEED = 1
# Each family of rules meets each topology and each size once. The counts give about 5,000, 13,000
# and 50,000 entries before any move; for one, the first seed jumps past that size, so it has
# another.
WORKLOADS = {
    "stanford": (stanford, [("acl2", 240), ("fw1", 260), ("ipc1", 1830)]),
    "fattree4": (lambda: fat_tree(4), [("fw1", 220), ("ipc1", 1180), ("acl2", 590, 2)]),
    "fattree8": (lambda: fat_tree(8), [("ipc1", 310), ("acl2", 250), ("fw1", 340)]),
}
SMALL_CASES, SMALL_SERVICES = 100, 10


def supply(topology, family, seed=SEED, size="10k"):
    return services(topology, SAMPLES / f"data/classbench/{family}_{size}", seed)


def placed(topology, chosen, method):
    """Reading the services, the search and the composition of every table; not the proof."""
    start = time.perf_counter()
    context = job_for(topology, migration=method, time_limit=120)
    placer = ServicePlacer(context, chosen)
    reserved = placer.place({}, None)
    loads = [reserved.loads.get(switch, 0) for switch in range(len(topology.switches))]
    return reserved.migration, {
        "entries": sum(loads),
        "deviation": round(pstdev(loads)),
        "overflowing": sum(load > CAPACITY for load in loads),
        "seconds": round(time.perf_counter() - start, 1),
        "finished": not context.diagnostics.stopped_by_time_limit,
    }


def proved(topology, chosen, previous=None):
    """A plan that overflows is refused, so such a one is compiled again without capacities."""
    policy = Policy(services=tuple(chosen))
    try:
        return timed(compile_plan, topology, policy, previous=previous)
    except DoesNotFitError:
        return timed(compile_plan, topology.with_capacity(None), policy, previous=previous)


def workloads():
    for name, (make, sizes) in WORKLOADS.items():
        topology = make()
        for family, count, *seed in sizes:
            chosen = list(islice(supply(topology, family, *seed), count))
            results = {m: placed(topology, chosen, m) for m in ("none", "greedy", "best")}
            migration, ours = results["best"]
            yield {
                "topology": name,
                "services": f"{count} of {family}",
                "before": migration.entries_before,
                "local": results["none"][1],
                "greedy": results["greedy"][1],
                "ours": ours,
                "floor": migration.floor,
                "reduction": round(1 - ours["entries"] / migration.entries_before, 3),
                "possible": round(1 - migration.floor / migration.entries_before, 3),
                "above_floor": round(ours["entries"] / migration.floor - 1, 3),
                "compile_and_proof_seconds": round(proved(topology, chosen)[1], 1),
            }


def small_cases():
    """On a line of three switches, with the widest rules of a set, so that they do conflict."""
    topology, equal, conflicting = sliced(nx.path_graph("abc"), "ac"), 0, 0
    for seed in range(SMALL_CASES):
        chosen = [s for s in supply(topology, "fw1", seed, "1k") if s.line > 700][:SMALL_SERVICES]
        problem = ServicePlacer(job_for(topology), chosen).problem({})
        exact = migrate.exact_migration(problem, time_limit=10)
        ours = migrate.best_migration(problem)
        totals = [migrate.entries_by_switch(problem, f.choices).total() for f in (exact, ours)]
        equal += exact.optimal and totals[0] == totals[1]
        conflicting += totals[0] < entries_today(problem)
    return {"cases": SMALL_CASES, "improvable": conflicting, "equal_to_exact": equal}


def changes():
    """On the middle size of fattree4, as in the paper's Fig. 11."""
    topology, (family, count) = fat_tree(4), WORKLOADS["fattree4"][1][1]
    listed, random = list(islice(supply(topology, family), 2 * count)), Random(SEED)
    chosen, spare = listed[:count], listed[count:]
    plan, _ = proved(topology, chosen)

    def replaced(number):
        edited = list(chosen)
        for at, new in zip(
            random.sample(range(count), number), random.sample(spare, number), strict=True
        ):
            edited[at] = replace(new, name=chosen[at].name)
        return edited

    def placing_and_whole(edited):
        marks, start = {}, time.perf_counter()
        policy = Policy(services=tuple(edited))
        compile_plan(
            topology,
            policy,
            previous=plan,
            progress=lambda s: marks.setdefault(s, time.perf_counter()),
        )
        return marks["proving"] - start, time.perf_counter() - start

    placing, whole = zip(*(placing_and_whole(replaced(1)) for _ in range(9)), strict=True)
    quarter = replaced(count // 4)
    kept, fresh = proved(topology, quarter, plan), proved(topology, quarter)
    return {
        "services": count,
        "one_seconds": round(median(placing), 2),
        "one_with_proof_seconds": round(median(whole), 2),
        "quarter_seconds": round(kept[1], 2),
        "quarter_entries": kept[0].total_entries,
        "afresh_seconds": round(fresh[1], 2),
        "afresh_entries": fresh[0].total_entries,
    }


def main():
    rows = list(workloads())
    return {
        "rows": rows,
        "mean_reduction": round(fmean(row["reduction"] for row in rows), 4),
        "mean_greedy_reduction": round(
            fmean(1 - r["greedy"]["entries"] / r["before"] for r in rows), 4
        ),
        "rows_worse_than_greedy": sum(r["ours"]["entries"] > r["greedy"]["entries"] for r in rows),
        "small_cases": small_cases(),
        "changes": changes(),
    }


if __name__ == "__main__":
    report(main() if have_samples() else {"skipped": True})
