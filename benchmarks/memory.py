"""TCAM and SRAM key bits on the fullest switch, against a plain ACL at each ingress."""

import csv
import json
import runpy
import tempfile
from pathlib import Path
from statistics import geometric_mean

from _common import SAMPLES, have_samples, measure, report
from _groups import firewall, one_rule

from p4prism import Options, compile_plan, load_plan, load_policy, load_topology
from p4prism.compiler.acl.directions import choose_merged_acls
from p4prism.compiler.acl.variants import AclVariants
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.carry import place_by_carry
from p4prism.compiler.placement.ingress import place_at_ingress
from p4prism.model.addresses import V4
from p4prism.pipeline.memory import plan_memory
from p4prism.pipeline.tables import shapes
from p4prism.runtime.export import export_plan

FIVE_TUPLE_BITS = 104
TOPOLOGIES = {
    "fattree4": "fattree:4",
    "fattree8": "fattree:8",
    "abilene": "topozoo/Abilene",
    "geant": SAMPLES / "data/topologies/zoo/Geant2012.graphml",
}
RULES = ("acl1_1k", "fw1_1k", "ipc1_1k", "acl1_10k", "fw1_10k")


def network(name):
    """A scenario file, where there is one, is the same network with its switches renumbered."""
    scenario = SAMPLES / f"scenarios/{name}.yaml"
    return load_topology(scenario if scenario.exists() else TOPOLOGIES[name])


def without_classes(topology, policy):
    """The fullest switch's bits with compressed ternary entries: at the ingress, and spread."""
    filters = choose_merged_acls(topology, policy, False, None)
    context = CompileContext.start(topology, Options(), filters)
    acl = AclVariants(context, policy, None).ternary
    return (
        place_at_ingress(context, acl).largest * FIVE_TUPLE_BITS,
        place_by_carry(context, acl).largest * context.limits.raw_acl_width(V4),
    )


def fullest(plan):
    """The most bits on any one switch, of each kind."""
    memories = plan_memory(plan).values()

    def class_bits(memory):
        held = memory.tables.items()
        return sum(n * shapes()[name].key_bits for name, n in held if name.endswith("_classes"))

    return {
        "tcam": max(memory.tcam.bits for memory in memories),
        "sram": max(memory.lpm.bits + memory.exact.bits for memory in memories),
        "with_classes": max(memory.tcam.bits + class_bits(memory) for memory in memories),
        "with_all_lpm": max(memory.tcam.bits + memory.lpm.bits for memory in memories),
    }


def agrees_with_export(plan):
    """Whether a count from the exported files alone gives the same; None without that tool."""
    tool = SAMPLES / "tools/memory.py"
    if not tool.exists():
        return None
    counter = runpy.run_path(str(tool))
    with tempfile.TemporaryDirectory() as folder:
        export_plan(plan, "runtime-json", folder)
        found = counter["memory"](folder)
    ours = fullest(plan)
    return all(counter["fullest"](found, kind)[1] == ours[kind] for kind in ("tcam", "sram"))


def narrow_entries(plan):
    """How many TCAM entries have a key of at most 40 bits, and of at most 84."""
    widths = [
        (shapes()[name].key_bits, count)
        for memory in plan_memory(plan).values()
        for name, count in memory.tables.items()
        if shapes()[name].kind == "ternary"
    ]
    return [sum(count for width, count in widths if width <= most) for most in (40, 84)]


def classbench_row(name, rules):
    topology = network(name)
    policy = load_policy(SAMPLES / "data/classbench" / rules)
    ingress_bits, compressed_bits = without_classes(topology, policy)
    plan = compile_plan(topology, policy)
    bits = fullest(plan)
    lpm_chip = fullest(compile_plan(topology, policy, Options(lpm_in_tcam=True)))
    at_most_40, at_most_84 = narrow_entries(plan)
    return {
        "topology": name,
        "rules": rules,
        "ingress_bits": ingress_bits,
        "spread_bits": fullest(compile_plan(topology, policy, Options(compress=False)))["tcam"],
        "compressed_bits": compressed_bits,
        "tcam_bits": bits["tcam"],
        "sram_bits": bits["sram"],
        "coded_ingress_bits": fullest(compile_plan(topology, policy, Options(strategy="ingress")))[
            "tcam"
        ],
        "classes_in_tcam_bits": bits["with_classes"],
        "lpm_in_tcam_bits": lpm_chip["with_classes"],
        "all_lpm_in_tcam_bits": lpm_chip["with_all_lpm"],
        "entries": plan.total_entries,
        "entries_in_40_bits": at_most_40,
        "entries_in_84_bits": at_most_84,
        "agrees_with_export": agrees_with_export(plan),
    }


def spread_of(ratios):
    ratios = list(ratios)
    figures = {"mean": geometric_mean(ratios), "least": min(ratios), "most": max(ratios)}
    return {name: round(figure, 2) for name, figure in figures.items()}


def differs_from_published(rows):
    """The rows whose baseline is not that of scenarios/memory.tsv; None without that file."""
    published = SAMPLES / "scenarios/memory.tsv"
    if not published.exists():
        return None
    with published.open() as file:
        listed = csv.DictReader(file, delimiter="\t")
        known = {(row["topology"], row["rules"]): int(row["ingress_bits"]) for row in listed}
    return sum(row["ingress_bits"] != known[row["topology"], row["rules"]] for row in rows)


def classbench():
    rows = [classbench_row(name, rules) for name in TOPOLOGIES for rules in RULES]
    columns = [
        name for name in rows[0] if name.endswith("_bits") and not name.startswith("entries")
    ]
    total = sum(row["entries"] for row in rows)
    return {
        "rows": rows,
        "times_below_ingress": {
            name: spread_of(row["ingress_bits"] / row[name] for row in rows) for name in columns[1:]
        },
        "times_below_coded_ingress": spread_of(
            row["coded_ingress_bits"] / row["tcam_bits"] for row in rows
        ),
        "share_in_40_bits": round(sum(row["entries_in_40_bits"] for row in rows) / total, 3),
        "share_in_84_bits": round(sum(row["entries_in_84_bits"] for row in rows) / total, 3),
        "baselines_unlike_published": differs_from_published(rows),
    }


def stanford():
    folder = SAMPLES / "scenarios/stanford"
    if not folder.is_dir():
        return None
    topology = load_topology(folder / "topology.yaml")
    policy = load_policy(folder / "policy.yaml")
    plan = compile_plan(topology, policy)
    memories = plan_memory(plan).values()
    routers = {}
    for acl in policy.acls:
        number = policy.acls.index(acl)
        router = acl.name.partition("/")[0]
        routers[router] = routers.get(router, 0) + len(policy.ternary_table([number])) + 1
    return {
        "routers_bits": max(routers.values()) * FIVE_TUPLE_BITS,
        "ingress_bits": without_classes(topology, policy)[0],
        **{f"{kind}_bits": bits for kind, bits in fullest(plan).items()},
        "largest_table": plan.largest_table,
        "tcam_entries": max(memory.tcam.entries for memory in memories),
        "entries_of_all_kinds": max(sum(memory.tables.values()) for memory in memories),
        "agrees_with_export": agrees_with_export(plan),
    }


def over_groups(topology, generate):
    """The whole command, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        policy, plan_file = Path(folder, "policy.yaml"), Path(folder, "plan.json")
        policy.write_text(generate(load_topology(topology)))
        output, seconds, megabytes = measure("compile", topology, policy, "-o", plan_file)
        bits = fullest(load_plan(plan_file))
    facts = json.loads(output)
    return {
        "topology": topology,
        "expanded_entries": facts["policy_entries"],
        "total_entries": facts["total_entries"],
        "largest_table": facts["largest_table"],
        "tcam_bits": bits["tcam"],
        "sram_bits": bits["sram"],
        "seconds": seconds,
        "mb": megabytes,
    }


def main():
    results = {
        "one_rule": over_groups("fattree:4", one_rule),
        "firewall": [over_groups(name, firewall) for name in ("fattree:4", "topozoo/Abilene")],
    }
    if have_samples():
        results |= {"stanford": stanford(), **classbench()}
    return results


if __name__ == "__main__":
    report(main())
