"""Runs real frames through the compiled pipeline, and tells what each switch did."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from finsy.proto import p4r

from p4prism.formats.notation import format_match
from p4prism.formats.packets import parse_packet
from p4prism.formats.values import quoted
from p4prism.lab.frames import build_frame
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import Packet
from p4prism.model.plan import DISCARD, AclEntry, Plan, SteeringEntry, denies
from p4prism.model.topology import CPU_PORT
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.entries import switch_entries
from p4prism.pipeline.program import Program
from p4prism.runtime.slow_path import SlowPath, packet_out
from p4prism.switch.datapath import Lookups
from p4prism.switch.device import Device

_LAST_TABLE_MEANS = {
    "hosts": "no host is on its exit port",
    "labels": "its label leads to no switch",
    "acl": "the ACL denies it",
    "steering": "it has run out of hops",
    "destinations": "the destination has no owner, is the sender's own, or has no path",
    "sources": "the sender does not own the source address",
}


@dataclass(frozen=True)
class Hop:
    switch: str
    in_port: int
    out_port: int | None
    label: str | None  # the bits that it read, if it sent the packet on to another switch
    entry: str | None  # its best ACL match
    verdict: str | None  # that entry's
    lines: tuple[int, ...]  # the policy lines that the entry came from
    steered_by: str | None  # the prefix of the steering entry that matched


@dataclass(frozen=True)
class Trace:
    """`rule` is the line of the policy's first matching rule, or None for the default."""

    packet: str
    delivered_to: str | None
    dropped_because: str | None
    rule: int | None
    rule_text: str | None
    counted_as: int | None  # the line whose counter rose
    via_controller: bool
    path: tuple[str, ...]
    hops: tuple[Hop, ...]


@dataclass
class _Trip:
    reason: str
    hops: list[Hop] = field(default_factory=list)
    receiver: int | None = None
    counted: int | None = None
    via_controller: bool = False


def trace_packets(plan: Plan, packets: Iterable[str]) -> list[Trace]:
    """Follow each packet, written like `tcp 10.0.1.5:1234 10.0.2.9:80`, through the plan."""
    tracer = Tracer(plan)
    return [
        tracer.trace(parse_packet(text))
        for text in ([packets] if isinstance(packets, str) else packets)
    ]


class Tracer:
    """Loads each switch, with P4Runtime updates, when a packet first reaches it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._program = plan, Program.load()
        self._codec = Codec(self._program.p4info)
        self._table_names = {t.preamble.name: name for name, t in self._codec.tables.items()}
        self._slow_path = SlowPath(plan)
        self._devices: dict[int, Device] = {}
        self._sources: dict[tuple[int, bytes], object] = {}

    def trace(self, packet: Packet) -> Trace:
        topology, rules = self._plan.topology, self._plan.policy.acl.rules
        trip = _Trip(reason="no host owns the source address")
        if (sender := self._sender(packet)) is not None:
            host = topology.hosts[sender]
            self._send(trip, host.switch, host.port, build_frame(packet, host))
        deciding = self._slow_path.deciding_rule(packet)
        return Trace(
            str(packet),
            None if trip.receiver is None else topology.hosts[trip.receiver].name,
            trip.reason if trip.receiver is None else None,
            None if deciding is None else rules[deciding].line,
            None if deciding is None else rules[deciding].text,
            None if trip.counted is None else rules[trip.counted].line,
            trip.via_controller,
            tuple(hop.switch for hop in trip.hops),
            tuple(trip.hops),
        )

    def _send(self, trip: _Trip, switch: int, port: int, frame: bytes) -> None:
        topology = self._plan.topology
        while True:
            out_port, frame, lookups = self._device(switch).datapath.process(port, frame)
            matched = self._matched(switch, lookups)
            trip.hops.append(self._hop(switch, (port, out_port), matched))
            if isinstance(rule := matched.get("counted_rules"), int):
                trip.counted = rule
            if out_port is None or (switch, out_port) not in topology.arc_at:
                break
            _, _, switch, port = topology.arcs[topology.arc_at[switch, out_port]]
        trip.reason = _why_dropped(matched)
        if out_port == CPU_PORT:
            self._play_controller(trip, frame)
        elif out_port is not None and (switch, out_port) in topology.host_at:
            trip.reason = "it leaves by a host's port before its path ends"
            trip.receiver = topology.host_at[switch, out_port] if "hosts" in matched else None

    def _play_controller(self, trip: _Trip, frame: bytes) -> None:
        decision, trip.via_controller = self._slow_path.decide(frame), True
        trip.reason = f"the controller counts it as {decision.outcome}"
        if decision.receiver is not None:
            host = self._plan.topology.hosts[decision.receiver]
            returned = self._device(host.switch).frame_from_controller(packet_out(frame, host.port))
            self._send(trip, host.switch, CPU_PORT, returned)

    def _sender(self, packet: Packet) -> int | None:
        hosts = self._plan.topology.host_named
        if packet.sender is None:
            return self._plan.topology.ownership.owner(packet.src)
        if packet.sender not in hosts:
            raise InputError(
                f"unknown host {quoted(packet.sender)}; {suggest(packet.sender, hosts)}"
            )
        return hosts[packet.sender]

    def _device(self, switch: int) -> Device:
        if switch not in self._devices:
            device = Device(self._program.p4info, self._program.device_config)
            for entry in switch_entries(self._plan, switch):
                entity = p4r.Entity(table_entry=self._codec.encode(entry))
                device.write(p4r.Update(type=p4r.Update.INSERT, entity=entity))
                self._sources[switch, entity.table_entry.SerializeToString()] = entry.source
            self._devices[switch] = device
        return self._devices[switch]

    def _matched(self, switch: int, lookups: Lookups) -> dict[str, object]:
        """For each table applied, the part of the plan that matched, or None."""
        return {
            self._table_names[name]: (
                self._sources[switch, hit.message.SerializeToString()] if hit else None
            )
            for name, hit in lookups.items()
            if name in self._table_names
        }

    def _hop(self, switch: int, ports: tuple[int, int | None], matched: dict[str, object]) -> Hop:
        name, rules = self._plan.topology.switches[switch].name, self._plan.policy.acl.rules
        label, entry = matched.get("labels"), matched.get("acl")
        read = label if isinstance(label, str) else None
        steering = matched.get("steering")
        prefix = str(steering.prefix) if isinstance(steering, SteeringEntry) else None
        if not isinstance(entry, AclEntry):
            return Hop(name, *ports, read, None, None, (), prefix)
        verdict = "deny" if denies(entry.rank) else "permit"
        lines = tuple(sorted(rules[rule].line for rule in entry.rules))
        return Hop(name, *ports, read, format_match(entry.match) or "any", verdict, lines, prefix)


def _why_dropped(matched: dict[str, object]) -> str:
    """Told from the last table that the last switch applied."""
    if isinstance(steered := matched.get("steering"), SteeringEntry) and steered.path == DISCARD:
        return "its demand says to drop it"
    for table, reason in _LAST_TABLE_MEANS.items():
        if table in matched:
            return reason
    return "the switch does not accept it on this port"
