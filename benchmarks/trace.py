"""How long `trace --packets` and the demo take, start-up included."""

import json
import tempfile
from pathlib import Path
from random import Random

from _common import SAMPLES, have_samples, measure, report

from p4prism import load_policy
from p4prism.model.packet import HEADER, Packet

PACKETS = 2000


def trace(folder):
    rules, random = SAMPLES / "data/classbench/fw1_1k", Random(1)
    plan, packets = Path(folder, "plan.json"), Path(folder, "packets.txt")
    measure("compile", SAMPLES / "scenarios/fattree4.yaml", rules, "-o", plan)
    aimed = (row.match for row in random.choices(load_policy(rules).acls[0].table(), k=PACKETS))
    headers = (
        match.value | random.getrandbits(HEADER.shifts["ipv6"]) & ~match.mask for match in aimed
    )
    packets.write_text("".join(f"{Packet.from_header(header)}\n" for header in headers))
    output, seconds, _ = measure("trace", plan, "--packets", packets)
    hops = sum(len(json.loads(line)["path"]) for line in output.splitlines())
    return {"packets": PACKETS, "hops": hops, "trace_seconds": seconds}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        report({"demo_seconds": measure("demo")[1], **(trace(scratch) if have_samples() else {})})
