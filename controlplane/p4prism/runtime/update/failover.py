"""Moves traffic off failed links, onto paths that the plan has proved already."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from p4prism.formats.syntax.values import is_number, quoted
from p4prism.model.errors import InputError, suggest
from p4prism.model.host_classes import Pair
from p4prism.model.plan import Plan, Route
from p4prism.model.topology import Topology
from p4prism.semantics.forwarding import Labels

Link = tuple[str, str]  # two switches; `NAME:PORT` picks one of several parallel links


def failed_over(plan: Plan, links_down: Sequence[Link]) -> tuple[Plan, list[tuple[str, str]]]:
    """The plan with only its paths changed, and the ends of the routes that have no way round.

    Each member of a group keeps its number, so that no other flow moves.
    """
    if not links_down:
        return plan, []
    if plan.steering is not None:
        raise InputError("a plan with demands has no backup paths; compile it without that link")
    topology = plan.topology
    walk = Labels(plan).walk
    down = {link for ends in links_down for link in _links_between(topology, *ends)}

    def around(switch: int, route: Route) -> Route | None:
        paths = route.paths + route.backups
        alive = [p for p in paths if down.isdisjoint(arc // 2 for arc in walk(switch, p).arcs)]
        if not alive:
            return None
        spares = [path for path in alive if path in route.paths] or alive[:1]
        members = (
            path if path in alive else spares[member % len(spares)]
            for member, path in enumerate(route.paths)
        )
        return route._replace(paths=tuple(members))

    stranded: list[tuple[str, str]] = []
    switches = []
    for switch, tables in enumerate(plan.switches):
        routes = {pair: around(switch, route) for pair, route in tables.routes.items()}
        dead = [pair for pair, route in routes.items() if route is None]
        exits = _exits_around(plan, switch, routes) if dead else tables.exits
        for source, destination in dead:
            last = plan.classes[destination].switch
            stranded += [
                (topology.hosts[sender].name, topology.hosts[receiver].name)
                for sender, receiver in plan.classes.host_pairs((source, destination))
                if exits.get(receiver, topology.hosts[receiver].switch) == last
            ]
        mirrors = {host: around(switch, route) for host, route in tables.mirrors.items()}
        stranded += [
            (f"a mirror on {topology.switches[switch].name}", topology.hosts[host].name)
            for host, route in mirrors.items()
            if route is None
        ]
        switches.append(
            replace(
                tables,
                routes={pair: route or tables.routes[pair] for pair, route in routes.items()},
                mirrors={host: route or tables.mirrors[host] for host, route in mirrors.items()},
                exits=exits,
            )
        )
    return replace(plan, switches=tuple(switches)), stranded


def _exits_around(plan: Plan, switch: int, routes: Mapping[Pair, Route | None]) -> dict[int, int]:
    """A switch's choices among hosts' attachments, moved to the nearest whose routes are alive."""
    lost = {destination for (_, destination), route in routes.items() if route is None}
    hops = {destination: r.paths[0].hops for (_, destination), r in routes.items() if r is not None}
    exits = dict(plan.switches[switch].exits)
    for index, host in enumerate(plan.topology.hosts):
        if host.other_attachments and plan.receiving_class(switch, index) in lost:
            alive = [n for n in plan.classes.of_host(index) if n in hops and n not in lost]
            if alive:
                exits[index] = plan.classes[min(alive, key=hops.__getitem__)].switch
    return exits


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
