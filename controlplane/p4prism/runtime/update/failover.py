"""Moves traffic off failed links, onto paths that the plan has proved already."""

from collections.abc import Sequence
from dataclasses import replace

from p4prism.formats.syntax.values import is_number, quoted
from p4prism.model.errors import InputError, suggest
from p4prism.model.plan import Plan, Route
from p4prism.model.topology import Topology
from p4prism.semantics.forwarding import Forwarding

Link = tuple[str, str]  # two switches; `NAME:PORT` picks one of several parallel links


def failed_over(plan: Plan, links_down: Sequence[Link]) -> tuple[Plan, list[tuple[str, str]]]:
    """The plan with only its paths changed, and the ends of the routes that have no way round.

    Each member of a group keeps its number, so that no other flow moves.
    """
    if not links_down:
        return plan, []
    if plan.steering is not None:
        raise InputError("a plan with demands has no backup paths; compile it without that link")
    topology, walk = plan.topology, Forwarding(plan).walk
    down = {link for ends in links_down for link in _links_between(topology, *ends)}
    stranded: list[tuple[str, str]] = []

    def around(switch: int, route: Route, source: str, host: int) -> Route:
        paths = route.paths + route.backups
        alive = [
            path for path in paths if down.isdisjoint(arc // 2 for arc in walk(switch, path)[1])
        ]
        if not alive:
            stranded.append((source, topology.hosts[host].name))
            return route
        spares = [path for path in alive if path in route.paths] or alive[:1]
        members = (
            p if p in alive else spares[at % len(spares)] for at, p in enumerate(route.paths)
        )
        return route._replace(paths=tuple(members))

    switches = []
    for switch, tables in enumerate(plan.switches):
        senders = {
            port: topology.hosts[host].name
            for (at, port), host in topology.host_at.items()
            if at == switch
        }
        mirror = f"a mirror on {topology.switches[switch].name}"
        routes = {
            key: around(switch, r, senders.get(key[0], ""), key[1])
            for key, r in tables.routes.items()
        }
        mirrors = {
            host: around(switch, route, mirror, host) for host, route in tables.mirrors.items()
        }
        switches.append(replace(tables, routes=routes, mirrors=mirrors))
    return replace(plan, switches=tuple(switches)), stranded


def _links_between(topology: Topology, a: str, b: str) -> list[int]:
    def end(text: str) -> tuple[int, int | None]:
        name, _, port = text.rpartition(":")
        if text in topology.switch_named:
            return topology.switch_named[text], None
        if name in topology.switch_named and is_number(port) and port.isdigit():
            return topology.switch_named[name], int(port)
        raise InputError(f"unknown switch {quoted(text)}; {suggest(text, topology.switch_named)}")

    (tail, port), (head, head_port) = end(a), end(b)
    links = [
        at // 2
        for at, arc in enumerate(topology.arcs)
        if (arc.tail, arc.head) == (tail, head)
        and port in (None, arc.port)
        and head_port in (None, arc.head_port)
    ]
    if not links:
        raise InputError(f"no link joins {quoted(a)} and {quoted(b)}; name the two ends of one")
    return links
