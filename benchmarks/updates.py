"""Changes to a running network: their safety, their size and their speed."""

import gc
import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from random import Random
from statistics import mean, median
from unittest import mock

import networkx as nx
from _common import SAMPLES, have_samples, measure, report, timed

from p4prism import (
    Options,
    Policy,
    apply_plan,
    compile_plan,
    load_policy,
    load_topology,
    read_status,
    save_plan,
)
from p4prism.lab.bmv2 import missing_requirement
from p4prism.lab.bmv2_network import bmv2_network
from p4prism.model.conditions import Condition
from p4prism.model.policy import Acl, Rule
from p4prism.model.target import EPOCH_TABLE
from p4prism.pipeline.entry import FIRST_EPOCH, TableEntry
from p4prism.pipeline.memory import lower_plan
from p4prism.pipeline.program import Program
from p4prism.runtime.p4rt.client import Client
from p4prism.runtime.p4rt.connect import Access
from p4prism.runtime.p4rt.readback import concurrently
from p4prism.runtime.status import IN_SYNC
from p4prism.runtime.update.diff import Difference
from p4prism.runtime.update.execute import Update
from p4prism.runtime.update.phases import transition

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support import probed_updates as probed

SEEDS, CHANGES_EACH, EDITS = 8, 26, 15
FAULTY = (("rule", 1), ("service", 1), ("link", 1), ("strategy", 1))


def safety():
    changes = sum((probed.run_changes(seed, CHANGES_EACH) for seed in range(SEEDS)), Counter())
    faults = sum((probed.run_faults(seed, *how) for seed, how in enumerate(FAULTY)), Counter())
    takeovers = sum((probed.run_takeovers(n, *how) for n, how in enumerate(FAULTY)), Counter())
    naive = probed.run_changes(0, CHANGES_EACH, ordered=False)
    return {
        "changes": changes["changes"],
        "faults": faults["faults"],
        "takeovers": takeovers["takeovers"],
        "packets": changes["packets"] + faults["packets"] + takeovers["packets"],
        "violations": changes["violations"] + faults["violations"] + takeovers["violations"],
        "naive_packets": naive["packets"],
        "naive_violations": naive["violations"],
    }


def writes_between(old, new):
    """What `apply` writes to switches that were loaded with the old plan: entries, and versions."""
    differences = {}
    for switch, (before, after) in enumerate(zip(lower_plan(old), lower_plan(new), strict=True)):
        *entries, _epoch = before.as_loaded()
        differences[switch] = Difference(replace(before, entries=entries, epoch=FIRST_EPOCH), after)
    steps = transition(differences, {switch: {} for switch in differences})
    items = [write.item for switch in differences for _, write in steps.writes(switch)]
    versions = sum(isinstance(item, TableEntry) and item.table == EPOCH_TABLE for item in items)
    return len(items) - versions, versions


def edits():
    """One rule is added, changed or removed; the edited rule must matter to the tables."""
    topology = load_topology(SAMPLES / "scenarios/fattree8.yaml")
    policy = load_policy(SAMPLES / "data/classbench/acl1_10k")
    old, (acl,), random, rows = compile_plan(topology, policy), policy.acls, Random(1), []
    in_use = sorted({e.rules[0] for tables in old.switches for e in tables.acl})
    for kind in ("add", "change", "remove") * (EDITS // 3):
        at = random.choice(in_use)
        flipped = replace(acl.rules[at], permit=not acl.rules[at].permit)
        narrower = replace(flipped, clauses=((*flipped.clauses[0], Condition.equal("dscp", 46)),))
        new = {"add": (narrower, acl.rules[at]), "change": (flipped,), "remove": ()}[kind]
        edited = Policy((replace(acl, rules=(*acl.rules[:at], *new, *acl.rules[at + 1 :])),))
        plan, seconds = timed(compile_plan, topology, edited, previous=old)
        rows.append((*writes_between(old, plan), seconds))
    writes, version_writes, seconds = zip(*rows, strict=True)
    return {
        "edits": len(rows),
        "median_writes": median(writes),
        "most_writes": max(writes),
        "mean_writes": round(mean(writes), 1),
        "mean_version_writes": round(mean(version_writes), 1),
        "fewest_version_writes": min(version_writes),
        "most_version_writes": max(version_writes),
        "median_recompile_seconds": round(median(seconds), 2),
        "command_seconds": command_seconds(old),
    }


def command_seconds(plan):
    """`compile --from` as a whole, with start-up and the reading and writing of files."""
    files = SAMPLES / "scenarios/fattree8.yaml", SAMPLES / "data/classbench/acl1_10k"
    with tempfile.TemporaryDirectory() as folder:
        save_plan(plan, file := Path(folder, "plan.json"))
        return measure("compile", *files, "--from", file, "-o", file)[1]


def recorded_writes(plan, clients):
    """The requests that `apply` would send to each of these empty switches."""
    requests = defaultdict(list)
    with (
        mock.patch.object(Client, "send_write", lambda c, request: requests[c].append(request)),
        mock.patch.object(Update, "_claim"),
        mock.patch.object(Update, "_require_claim"),
    ):
        Update(plan, clients, as_primary=False).run(print)
    return [requests[client] for client in clients.values()]


def install_rates(repeats=7):
    """On new switches, `apply` as a whole, proof included, against a replay of its requests.

    Setting the pipeline is most of both, so the writes are also compared by themselves.
    """
    topology = load_topology(SAMPLES / "scenarios/fattree4.yaml")
    policy = load_policy(SAMPLES / "data/classbench/acl1_10k")
    plan, program = compile_plan(topology, policy, Options(compress=False)), Program.load()
    seconds = defaultdict(list)
    gc.set_threshold(200_000, 50, 100)  # as the command does; it holds for both sides

    def start(client):
        client.become_primary()
        client.pipeline_cookie()
        client.set_pipeline(program)

    def replay(network, requests):
        with (
            Access(network.addresses).connect_all(plan.topology) as clients,
            concurrently(len(clients)) as each,
        ):
            each(start, clients.values())
            writing = timed(
                each, lambda c, own: list(map(c.send_write, own)), clients.values(), requests
            )
        seconds["encoded_writes"].append(writing[1])

    for _ in range(repeats):
        with bmv2_network(topology) as network:
            seconds["apply"].append(timed(apply_plan, plan, addresses=network.addresses)[1])
        with bmv2_network(topology) as network:
            with Access(network.addresses).connect_all(plan.topology) as clients:
                requests = recorded_writes(plan, clients)
            seconds["replay"].append(timed(replay, network, requests)[1])
            with Access(network.addresses).connect_all(plan.topology) as clients:
                for client in clients.values():
                    start(client)
                seconds["our_writes"].append(timed(Update(plan, clients).run, print)[1])
    medians = {kind: median(times) for kind, times in seconds.items()}
    return {
        "entries": sum(len(request.updates) for own in requests for request in own),
        **{f"{kind}_seconds": round(value, 2) for kind, value in medians.items()},
        "apply_share": round(medians["replay"] / medians["apply"], 2),
        "writes_share": round(medians["encoded_writes"] / medians["our_writes"], 2),
    }


def read_back():
    topology = load_topology(nx.path_graph(2))
    rules = (Rule(((Condition.equal("src", 3 * n),),), permit=False) for n in range(60_000))
    plan = compile_plan(
        topology, Policy((Acl(tuple(rules)),)), Options(strategy="ingress", compress=False)
    )
    with bmv2_network(topology) as network:
        apply_plan(plan, addresses=network.addresses)
        found, seconds = timed(read_status, plan, addresses=network.addresses)
    in_sync = all(one.state == IN_SYNC for one in found.values())
    return {"entries": plan.largest_table, "in_sync": in_sync, "seconds": round(seconds, 1)}


def main():
    results = safety() | (edits() if have_samples() else {})
    if problem := missing_requirement():
        print(f"skipping what needs BMv2: {problem}", file=sys.stderr)
        return results
    return results | {"read_back": read_back(), "bmv2": install_rates() if have_samples() else None}


if __name__ == "__main__":
    report(main())
