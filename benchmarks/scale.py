"""Time for each stage and peak memory, as the policy and the network grow."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from _common import measure, report, timed

from p4prism import compile_plan, load_policy, load_topology, save_plan
from p4prism.formats.policy.generate import campus_acl

ARITIES, SIZES, SEED = (4, 8, 16), (1_000, 10_000, 100_000), 1


def generated(topology, rules):
    return campus_acl([host.prefixes[0] for host in topology.hosts], rules, SEED)


def staged(arity, acl, plan_file):
    """What `p4prism compile -o` does, in a process of its own, so that the peak is its own."""
    starts = {"reading": time.perf_counter()}
    plan = compile_plan(
        load_topology(f"fattree:{arity}"),
        load_policy(acl),
        progress=lambda stage: starts.setdefault(stage, time.perf_counter()),
    )
    starts["saving"] = time.perf_counter()
    save_plan(plan, plan_file)
    ends = [*list(starts.values())[1:], time.perf_counter()]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "entries": plan.summary.policy_entries,
        "largest_table": plan.largest_table,
        "lower_bound": plan.summary.lower_bound,
        **{stage: round(end - starts[stage], 1) for stage, end in zip(starts, ends, strict=True)},
        "mb": peak >> (20 if sys.platform == "darwin" else 10),
    }


def rows(folder):
    acl, plan = Path(folder, "acl"), Path(folder, "plan.json")
    for arity in ARITIES:
        for rules in SIZES:
            acl.write_text(generated(load_topology(f"fattree:{arity}"), rules))
            start = time.perf_counter()
            command = [sys.executable, __file__, "--one", str(arity), acl, plan]
            row = json.loads(subprocess.check_output(command))
            seconds = round(time.perf_counter() - start, 1)
            yield {"k": arity, "rules": rules, **row, "seconds": seconds}


def main(folder):
    table = list(rows(folder))
    steps = [(a, b) for a, b in pairwise(table) if a["k"] == b["k"]]
    largest, plan = table[-1], Path(folder, "plan.json")
    helping = [sys.executable, "-m", "p4prism", "--help"]
    return {
        "rows": table,
        "largest_seconds": largest["seconds"],
        "largest_mb": largest["mb"],
        "largest_gap": round(largest["largest_table"] / largest["lower_bound"] - 1, 4),
        "growth": round(max(b["seconds"] / a["seconds"] for a, b in steps), 1),
        "memory_growth": round(max(b["mb"] / a["mb"] for a, b in steps), 1),
        "verify_again_seconds": measure("verify", plan)[1],
        "report_seconds": measure("report", plan, "-o", Path(folder, "report.html"))[1],
        "help_seconds": round(min(timed(subprocess.check_output, helping)[1] for _ in range(7)), 2),
        "command_help_seconds": min(measure("compile", "--help", digits=2)[1] for _ in range(5)),
    }


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(staged(*sys.argv[2:])))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            report(main(scratch))
