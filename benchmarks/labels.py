"""Label lengths on the Topology Zoo, with a path between every two switches."""

import json
import tempfile
from pathlib import Path

from _common import SAMPLES, have_samples, measure, report

from p4prism import Options, load_topology
from p4prism.algorithms.labels import LabelProblem, fixed_lengths, paper_lengths
from p4prism.compiler.routing import Router

# The figures that the paper prints, where it has the network.
NETWORKS = {
    **{"Abilene": 7, "Atmnet": 11, "Bbnplanet": 10, "Bics": 13, "BtAsiaPac": 8, "BtEurope": 9},
    **{"BtNorthAmerica": 12, "Chinanet": 9, "Claranet": 7},
    **dict.fromkeys(["AttMpls", "Geant2012", "Colt", "UsCarrier", "Kdl"]),
}
MPLS_BYTES_A_HOP, TUTORIAL_BYTES_A_HOP = 4, 2


def row(name, folder):
    file = SAMPLES / f"data/topologies/zoo/{name}.graphml"
    output, seconds, megabytes = measure("compile", file, "-o", Path(folder, "plan.json"))
    facts, router = json.loads(output), Router(load_topology(file), Options())
    paths = [path for _, path in router.routes().every_path()]
    problem, hops = LabelProblem(router.graph.tails, paths), max(map(len, paths))
    return {
        "network": name,
        "switches": len(facts["tables"]),
        "fixed": fixed_lengths(problem).longest,
        "published": NETWORKS[name],
        "paper_method": paper_lengths(problem).longest,
        "label_bits": facts["label_bits"],
        "bound": facts["label_bound"],
        "added_bytes": facts["added_bytes"],
        "mpls_bytes": MPLS_BYTES_A_HOP * hops,
        "tutorial_bytes": TUTORIAL_BYTES_A_HOP * hops,
        "seconds": seconds,
        "mb": megabytes,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        report(
            {"rows": [row(n, scratch) for n in NETWORKS]} if have_samples() else {"skipped": True}
        )
