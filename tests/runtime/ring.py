"""A small network for the tests of mastership and healing, and what its packets meet."""

from dataclasses import replace
from functools import cache

from p4prism import Options, Policy, compile_plan, read_status
from p4prism.formats.packets import parse_packet
from p4prism.formats.topology.native import read_native
from p4prism.lab.frames import build_frame
from p4prism.lab.network import Frame
from p4prism.model.conditions import FIRST_FRAGMENT, Condition
from p4prism.model.packet import UDP
from p4prism.model.policy import Acl, Rule
from p4prism.runtime.p4rt.connect import Access
from p4prism.runtime.request import ApplyRequest
from p4prism.runtime.serve.controller import Controller, Settings

# From a to b, the way by s1 is the shortest.
TEXT = """switches: [s0, s1, s2, s3, s4]
hosts:
  a: {switch: s0, prefixes: [10.0.1.0/24]}
  b: {switch: s2, prefixes: [10.0.2.0/24]}
links: [[s0, s1], [s1, s2], [s2, s3], [s3, s4], [s4, s0]]
"""
RING = read_native(TEXT, "ring")
PORTS = set(range(1, 7))


def denying(*ports):
    def rule(port):
        clause = (Condition.equal("proto", UDP), Condition.equal("dport", port), FIRST_FRAGMENT)
        return Rule((clause,), False, port, f"deny {port}", True)

    return Policy((Acl(tuple(map(rule, ports)), True),))


@cache
def plan_denying(*ports, backup=False, topology=RING):
    return compile_plan(topology, denying(*ports), Options(backup=backup, strategy="carry"))


def passing(network, sender=0, receiver=1):
    """The ports on which a datagram gets from one host to the other."""
    frames = []
    for port in PORTS:
        packet = parse_packet(f"udp 10.0.{sender + 1}.5:9 10.0.{receiver + 1}.5:{port}")
        frames.append(Frame(sender, build_frame(packet, RING.hosts[sender], bytes([port]))))
    return {frame.data[-1] for frame in network.exchange(frames)}


def states(plan, network, **options):
    """The switches that are not in sync."""
    found = read_status(plan, addresses=network.addresses, **options)
    return {name: status.state for name, status in found.items() if status.state != "in sync"}


def serving(plan, network, request=None, written=0, **settings):
    quick = replace(Settings(probe_interval=0.05, hold_down=0.1), **settings)
    request = request or ApplyRequest(drain=0)
    return Controller(plan, Access(network.addresses), request, quick, written)
