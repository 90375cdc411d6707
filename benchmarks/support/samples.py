"""Where the public sample files are, and the networks and rule sets that benchmarks share."""

import os
from pathlib import Path

from support.results import ROOT

SAMPLES = Path(os.environ.get("P4PRISM_SAMPLES", ROOT.parent / "shared"))
DATA = SAMPLES / "data"
CLASSBENCH = DATA / "classbench"
SETS_1K = [
    f"{kind}{number}_1k"
    for kind, count in (("acl", 5), ("fw", 5), ("ipc", 2))
    for number in range(1, count + 1)
]
# Every network with every rule set makes the 20 rows. topohub's GEANT lacks three of the switches.
NETWORKS = {
    "fattree4": "fattree:4",
    "fattree8": "fattree:8",
    "abilene": "topozoo/Abilene",
    "geant": DATA / "topologies/zoo/Geant2012.graphml",
}
RULE_SETS = ("acl1_1k", "fw1_1k", "ipc1_1k", "acl1_10k", "fw1_10k")
QUICK_RULE_SETS = ("acl1_1k",)
# topohub has these networks of the Topology Zoo whole. From the others it drops switches.
ZOO_IN_TOPOHUB = ("Abilene", "Atmnet", "AttMpls", "Bbnplanet", "Bics", "Claranet")
ZOO_IN_FILES = (
    *("BtAsiaPac", "BtEurope", "BtNorthAmerica", "Chinanet"),
    *("Geant2012", "Colt", "UsCarrier", "Kdl"),
)


def zoo_network(name):
    """What `compile` is given for a network of the Topology Zoo."""
    return f"topozoo/{name}" if name in ZOO_IN_TOPOHUB else DATA / f"topologies/zoo/{name}.graphml"


def missing_samples():
    """Why a part that needs the public files cannot run, or None."""
    return None if DATA.is_dir() else "needs the public sample files; set P4PRISM_SAMPLES"


def missing_scenarios():
    """The same for scenarios/, whose files are not public and so give no published figure."""
    return None if (SAMPLES / "scenarios").is_dir() else "needs scenarios/ in P4PRISM_SAMPLES"
