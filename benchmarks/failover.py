"""How a network under `serve` heals. Name the parts to run; with none, all are run.

loss     what a stream loses to each cut link and killed switch on its path    BMv2
faults   200 random faults on the embedded switches, and 30 on BMv2
tcp      a connection to a host on two switches, as each is killed             BMv2
hostile  forged probes, and floods of packet-ins and of data                   BMv2
busy     ten minutes with no failure, and every core busy                      BMv2

With --no-load, `busy` adds no load of its own, for a machine that has enough. With --log, `loss`
shows the log of `serve`.
"""

import hashlib
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from random import Random
from statistics import mean

from _common import report, timed

from p4prism import Options, apply_plan, compile_plan, load_demands, load_policy, load_topology
from p4prism.formats.policy.generate import campus_acl
from p4prism.lab.bmv2_network import bmv2_network
from p4prism.lab.demo import campus_backbone
from p4prism.lab.live import missing_lab_requirement
from p4prism.lab.network import embedded_network
from p4prism.model.target import PROBE_ETHERTYPE
from p4prism.semantics.forwarding import Labels

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.runtime import random_faults
from tests.runtime.live_lab import RATE, Serve, live_lab, on_free_ports
from tests.support.paths import TOPO

PERMITTED, DENIED = 5001, 5002
RULES = 1000
BUSY_SECONDS = 600
FLOOD_SECONDS = 5
MOVED_BACK = "moved traffic back"


def abilene(folder, backup):
    """The demo's backbone and campus ACL, with one more rule for each of the two streams."""
    topology, sites = campus_backbone()
    header, *lines = campus_acl(sites, RULES - 2, seed=1).splitlines()
    rules = [f" permit udp any any eq {PERMITTED}", f" deny udp any any eq {DENIED}"]
    file = Path(folder, "campus.acl")
    file.write_text("\n".join([header, *rules, *lines]))
    return compile_plan(on_free_ports(topology), load_policy(file), Options(backup=backup))


def longest_route(plan):
    """The names of the two hosts that are farthest apart, and of the switches between them."""
    hosts = plan.topology.hosts
    pairs = ((a, b) for a in range(len(hosts)) for b in range(len(hosts)) if a != b)
    sender, receiver = max(pairs, key=lambda pair: plan.route(*pair).paths[0].hops)
    walk = Labels(plan).walk(hosts[sender].switch, plan.route(sender, receiver).paths[0])
    return hosts[sender].name, hosts[receiver].name, plan.topology.names(walk.switches)


@contextmanager
def served(make_plan):
    with tempfile.TemporaryDirectory() as folder:
        plan = make_plan(folder)
        with live_lab(plan, folder) as lab, Serve(lab.file) as serve:
            yield plan, lab, serve


def losses(backup):
    rows = []
    with served(lambda folder: abilene(folder, backup)) as (plan, lab, serve):
        sender, receiver, path = longest_route(plan)
        faults = {
            "cut link": [(lab.link, (a, b, False), (a, b, True)) for a, b in pairwise(path)],
            "killed switch": [(lab.switch, (name, "stop"), (name, "start")) for name in path[1:-1]],
        }
        random = Random(1)
        with (
            lab.stream(sender, receiver, PERMITTED) as stream,
            lab.stream(sender, receiver, DENIED) as denied,
        ):
            for kind, cases in faults.items():
                lost, lost_back = [], 0
                for stage, begin, end in cases:
                    time.sleep(random.random() / 10)  # at any point between two probes
                    first, line = stream.flowing(), len(serve.log)
                    stage(*begin)
                    serve.wait_for("out of use", since=line)
                    lost.append(stream.lost_since(first) / RATE)
                    first = stream.flowing()
                    stage(*end)
                    serve.wait_for(MOVED_BACK, since=line)
                    lost_back += stream.lost_since(first)
                seconds = {"mean": round(mean(lost), 2), "least": min(lost), "most": max(lost)}
                rows.append(
                    {
                        "backup": backup,
                        "fault": kind,
                        "cases": len(cases),
                        "seconds_lost": seconds,
                        "lost_on_the_way_back": lost_back,
                        "denied": {"sent": denied.sent, "delivered": len(denied.received)},
                    }
                )
        if "--log" in sys.argv:
            print("".join(serve.log), file=sys.stderr)
    return rows


def loss():
    return losses(backup=True) + losses(backup=False)


def faults():
    """Each run fails unless it ends with `status` clean and every permitted flow arriving."""
    runs = [("embedded", embedded_network, 200, {})]
    if not missing_lab_requirement():
        runs.append(("bmv2", bmv2_network, 30, {"drain": 0.3, "probe_interval": 0.05}))
    rows = []
    for name, start, count, settings in runs:
        with start(random_faults.TOPOLOGY) as network:
            tally = random_faults.run_faults(network, 1, count, longest_wait=1.2, **settings)
        kinds = {kind: tally[kind] for kind in random_faults.KINDS}
        results = ("failovers", "sent", "delivered", "among_absent_switches", "violations")
        rows.append({"switches": name, "faults": kinds, **{key: tally[key] for key in results}})
    return rows


def tcp():
    """The client sends a block every 20 ms, and the server returns it."""
    topology = on_free_ports(random_faults.TOPOLOGY)
    rows = []
    with (
        served(lambda _: compile_plan(topology, None, Options(backup=True))) as (_, lab, serve),
        lab.socket("h2") as listener,
        lab.socket("h0") as client,
    ):
        listener.bind(("", PERMITTED))
        listener.listen()
        client.settimeout(60)
        client.connect((lab.addresses["h2"][0], PERMITTED))
        server, _ = listener.accept()
        server.settimeout(60)
        random = Random(1)

        def round_trip():
            block = random.randbytes(1000)
            client.sendall(block)
            server.sendall(hashlib.sha256(server.recv(len(block), socket.MSG_WAITALL)).digest())
            assert client.recv(32) == hashlib.sha256(block).digest()

        for name in ("s3", "s4", "s3"):
            line = len(serve.log)
            lab.switch(name, "stop")
            _, stall = timed(round_trip)
            lab.switch(name, "start")
            while MOVED_BACK not in "".join(serve.log[line:]):
                round_trip()
                time.sleep(1 / RATE)
            rows.append({"killed": name, "survived": True, "stall_seconds": round(stall, 2)})
        server.close()
    return rows


@contextmanager
def flooding(sender, send):
    """Send as fast as one thread can. It gives a list that ends up with the count."""
    stopping, sent = threading.Event(), [0]

    def flood():
        while not stopping.is_set():
            with suppress(OSError):
                send()
                sent[0] += 1

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        yield sent
    finally:
        stopping.set()
        thread.join()
        sender.close()


def hostile():
    """On a network with demands, so that a packet with no demand is punted."""
    topology = on_free_ports(load_topology(TOPO / "uplinks.yaml"))
    demands = load_demands(TOPO / "uplinks.csv", topology)
    rows = []
    with served(lambda _: compile_plan(topology, demands=demands)) as (plan, lab, serve):
        raw = lab.socket("users", socket.AF_PACKET, socket.SOCK_RAW)
        probe = bytes(12) + PROBE_ETHERTYPE.to_bytes(2) + bytes(47)
        punts, data = (lab.socket("users", socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
        steered = max(demands.flows, key=lambda flow: flow.rate if flow.egresses else 0)
        placed = socket.inet_ntoa((steered.prefix.address + 1).to_bytes(4))
        floods = {
            "forged probes": (raw, lambda: raw.sendto(probe, ("eth0", 0))),
            "packet-ins": (punts, lambda: punts.sendto(bytes(100), ("99.0.0.1", 9))),
            "data": (data, lambda: data.sendto(bytes(1400), (placed, 9))),
        }
        for name, flood in floods.items():
            time.sleep(1)  # for the last flood's queues to empty
            before = punted(serve)
            with flooding(*flood) as sent:
                time.sleep(FLOOD_SECONDS)
                _, seconds = timed(apply_plan, plan)
            rows.append(
                {
                    "flood": name,
                    "sent": sent[0],
                    "punted": punted(serve) - before,
                    "apply_seconds": round(seconds, 2),
                    "failures_seen": failures_seen(serve),
                }
            )
    return rows


def punted(serve):
    counts = serve.metrics().items()
    return sum(n for name, n in counts if name.startswith("p4prism_slow_path_packets_total"))


def failures_seen(serve):
    return serve.events("link_failures") + serve.events("switch_failures")


def busy():
    """Two endless loops for each core, beside a stream."""
    with served(lambda folder: abilene(folder, True)) as (plan, lab, serve), ExitStack() as stack:
        for _ in range(0 if "--no-load" in sys.argv else 2 * os.cpu_count()):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(loop.kill)
        sender, receiver, _ = longest_route(plan)
        stream = stack.enter_context(lab.stream(sender, receiver, PERMITTED))
        first = stream.flowing()
        time.sleep(BUSY_SECONDS)
        return [
            {
                "seconds": BUSY_SECONDS,
                "load_average": round(os.getloadavg()[1], 1),
                "failures_seen": failures_seen(serve),
                "failovers": serve.events("failovers"),
                "lost": stream.lost_since(first),
            }
        ]


PARTS = {"loss": loss, "faults": faults, "tcp": tcp, "hostile": hostile, "busy": busy}


def main():
    chosen = [word for word in sys.argv[1:] if not word.startswith("--")] or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        sys.exit(f"no such part: {', '.join(unknown)}\n\n{__doc__}")
    if problem := missing_lab_requirement():
        print(f"skipping what needs BMv2: {problem}", file=sys.stderr)
        chosen = [name for name in chosen if name == "faults"]
    with tempfile.TemporaryDirectory(prefix="p4b") as folder:
        os.environ["P4PRISM_RUNTIME_DIR"] = folder
        return {name: PARTS[name]() for name in chosen}


if __name__ == "__main__":
    report(main())
