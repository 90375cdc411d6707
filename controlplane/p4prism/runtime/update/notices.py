"""What an operator should hear before an update's first write. No I/O."""

from collections.abc import Iterator, Mapping

from p4prism.model.topology import Topology
from p4prism.runtime.p4rt.readback import ReadBack
from p4prism.runtime.p4rt.record import newest
from p4prism.runtime.update.fences import Port, Reason, fenced_links, held_fences
from p4prism.runtime.update.outage import link_name


def notices(
    topology: Topology, switches: Mapping[int, ReadBack], fences: Mapping[Port, Reason]
) -> list[str]:
    """How taking these switches to this topology and these fences may surprise."""
    return [
        *_host_ports_made_links(topology, switches),
        *_switches_left_out(topology, switches),
        *_taken_back(topology, switches, fences),
    ]


def _host_ports_made_links(topology: Topology, switches: Mapping[int, ReadBack]) -> Iterator[str]:
    for switch, held in switches.items():
        host_ports = [e.key["port"] for e in held.contents.entries if e.table == "host_ports"]
        for arc in topology.arcs:
            if arc.tail == switch and arc.port in host_ports:
                name, neighbour = topology.names((switch, arc.head))
                yield (
                    f"port {arc.port} of {name} has a host in the running plan, and becomes a link"
                    f" to {neighbour}. Whatever is plugged in there will be trusted as a switch."
                    " If no cable has moved, compile with --from"
                )


def _switches_left_out(topology: Topology, switches: Mapping[int, ReadBack]) -> Iterator[str]:
    records = [held.record for held in switches.values()]
    last = newest(record.claim for record in records)
    roster = next((record.roster for record in records if record.claim == last), None) or {}
    devices = {(switch.address, switch.device_id) for switch in topology.switches}
    for name, (address, device_id) in roster.items():
        if name not in topology.switch_named and (address, device_id) not in devices:
            yield (
                f"switch {name} ({address}) is in the running plan, and not in this one."
                " It keeps its old tables, and the others stop talking to it"
            )


def _taken_back(
    topology: Topology, switches: Mapping[int, ReadBack], fences: Mapping[Port, Reason]
) -> Iterator[str]:
    lifted = {port: why for port, why in held_fences(switches).items() if port not in fences}
    links = fenced_links(topology, lifted, Reason.DECLARED)
    links |= fenced_links(topology, lifted, Reason.FAILED)
    for link in sorted(links):
        yield (
            f"{link_name(topology, link)} was down, and is taken back into use;"
            " --link-down keeps it out"
        )
    returning = {
        topology.arcs[topology.arc_at[port]].head
        for port, reason in lifted.items()
        if reason is Reason.AWAY and port in topology.arc_at
    }
    for name in topology.names(sorted(returning)):
        yield f"switch {name} was away, and is repaired and taken back into use"
