"""Largest tables against the reference figures and the bound; what compression gains."""

import csv
import json
import tempfile
from collections import Counter
from pathlib import Path
from statistics import geometric_mean

from _common import SAMPLES, SETS_1K, have_samples, measure, report

from p4prism import Options, compile_plan, load_policy, load_topology
from p4prism.algorithms.compress import compress
from p4prism.algorithms.compress.redundancy import remove_shadowed
from p4prism.formats.policy.cisco.config import CiscoConfig


def reference_rows():
    with (SAMPLES / "scenarios/reference.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            topology = load_topology(SAMPLES / f"scenarios/{row['topology']}.yaml")
            policy = load_policy(SAMPLES / "data/classbench" / row["rules"])
            ingress, palette, auto = (
                compile_plan(topology, policy, Options(strategy=strategy, compress=False))
                for strategy in ("ingress", "palette", "auto")
            )
            yield {
                "topology": row["topology"],
                "rules": row["rules"],
                "entries": auto.summary.policy_entries,
                "ingress": ingress.largest_table,
                "palette": palette.largest_table,
                "reference_carry": int(row["carry"]),
                "largest_table": auto.largest_table,
                "lower_bound": auto.summary.lower_bound,
                "compressed": compile_plan(topology, policy).largest_table,
            }


def compression(name, acls):
    """With no topology, so that no entry is left out for want of a path."""
    tables = [(acl, acl.table()) for acl in acls]
    entries = sum(len(table) for _, table in tables)
    reachable = sum(len(remove_shadowed(table)) for _, table in tables)
    left = 0
    for acl, table in tables:
        counted = {row.action for row in table if row.action.counters}
        left += len(compress(table, acl.default, protected=counted))
    gain = round(1 - left / reachable, 3)
    return {
        "policy": name,
        "entries": entries,
        "reachable": reachable,
        "compressed": left,
        "gain": gain,
    }


def compression_rows():
    for name in [*SETS_1K, "acl1_10k", "fw1_10k"]:
        yield compression(name, [load_policy(SAMPLES / "data/classbench" / name).acls[0]])
    configs = sorted((SAMPLES / "data/stanford/configs").iterdir())
    acls = [
        load_policy(c, acl=name).acls[0]
        for c in configs
        for name in CiscoConfig(c.read_text(), "").acls
    ]
    yield compression(f"Stanford, {len(acls)} ACLs", acls)


def stanford():
    """Before: each router holds every ACL that is bound on it, once, with its final deny."""
    with tempfile.TemporaryDirectory() as folder:
        data = SAMPLES / "data/stanford"
        options = ("--uplink", "bbra_rtr", "--allow-lost-filters", "-o", folder)
        measure("import", data / "configs", data / "topo.txt", *options)
        topology = load_topology(Path(folder, "topology.yaml"))
        policy = load_policy(Path(folder, "policy.yaml"))
    before = Counter()
    for acl in policy.acls:
        before[acl.name.partition("/")[0]] += len(acl.table()) + 1
    plan = compile_plan(topology, policy)
    return {
        "hosts": len(topology.hosts),
        "rules": len(policy.rules),
        "largest_before": max(before.values()),
        "total_before": before.total(),
        "largest_table": plan.largest_table,
        "total_entries": plan.total_entries,
        "lower_bound": plan.summary.lower_bound,
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        files = SAMPLES / "scenarios/fattree8.yaml", SAMPLES / "data/classbench/fw1_10k"
        output, seconds, megabytes = measure("compile", *files, "-o", Path(folder, "plan.json"))
    rows = list(reference_rows())

    def mean_ratio(over, under):
        return round(geometric_mean(row[over] / row[under] for row in rows), 4)

    return {
        "rows": rows,
        "rows_above_reference": sum(row["largest_table"] > row["reference_carry"] for row in rows),
        "rows_larger_when_compressed": sum(
            row["compressed"] > row["largest_table"] for row in rows
        ),
        "mean_ratio_to_bound": mean_ratio("largest_table", "lower_bound"),
        "mean_ratio_to_reference": mean_ratio("largest_table", "reference_carry"),
        "mean_gain_over_palette": mean_ratio("palette", "largest_table"),
        "mean_gain_over_whole_table": mean_ratio("entries", "largest_table"),
        "stanford": stanford(),
        "check_seconds": {
            name: measure("check", SAMPLES / "data/classbench" / name, status=1)[1]
            for name in ("acl1_10k", "acl2_10k", "fw1_10k", "fw2_10k", "ipc1_10k")
        },
        "compression": list(compression_rows()),
        "fattree8_fw1_10k": {
            "verified": json.loads(output)["verified"],
            "seconds": seconds,
            "mb": megabytes,
        },
    }


if __name__ == "__main__":
    report(main() if have_samples() else {"skipped": True})
