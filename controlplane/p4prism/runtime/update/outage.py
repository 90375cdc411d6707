"""Links and switches that are out of use: from their names to an `Outage`, and back."""

from collections.abc import Iterable

from p4prism.formats.syntax.values import is_number, quoted
from p4prism.model.errors import InputError, suggest
from p4prism.model.topology import Outage, Topology

LinkEnds = tuple[str, str]  # two switches; `NAME:PORT` picks one of several parallel links


def outage_named(
    topology: Topology, links_down: Iterable[LinkEnds], switches_down: Iterable[str] = ()
) -> Outage:
    """The outage that an operator's --link-down and --switch-down describe."""
    links = frozenset(link for ends in links_down for link in links_between(topology, *ends))
    switches = frozenset(switch_named(topology, name) for name in switches_down)
    if len(switches) == len(topology.switches):
        raise InputError("--switch-down names every switch; leave at least one")
    return Outage(links, switches)


def switch_named(topology: Topology, name: str) -> int:
    """A switch's index."""
    if name not in topology.switch_named:
        raise InputError(f"unknown switch {quoted(name)}; {suggest(name, topology.switch_named)}")
    return topology.switch_named[name]


def links_between(topology: Topology, a: str, b: str) -> list[int]:
    """The links that join two ends, each a switch's name or `NAME:PORT`."""
    tail, port = _end(topology, a)
    head, head_port = _end(topology, b)
    links = [
        index // 2
        for index, arc in enumerate(topology.arcs)
        if (arc.tail, arc.head) == (tail, head)
        and port in (None, arc.port)
        and head_port in (None, arc.head_port)
    ]
    if not links:
        raise InputError(f"no link joins {quoted(a)} and {quoted(b)}; name the two ends of one")
    return links


def link_ends(topology: Topology, link: int) -> LinkEnds:
    """A link's name, as `links_between` reads it."""
    cable = topology.links[link]
    a, b = topology.names((cable.a, cable.b))
    return f"{a}:{cable.a_port}", f"{b}:{cable.b_port}"


def link_name(topology: Topology, link: int) -> str:
    """A link, for a message."""
    return "the link between {} and {}".format(*link_ends(topology, link))


def _end(topology: Topology, text: str) -> tuple[int, int | None]:
    name, _, port = text.rpartition(":")
    has_port = name in topology.switch_named and is_number(port) and port.isdigit()
    if has_port and text not in topology.switch_named:
        return topology.switch_named[name], int(port)
    return switch_named(topology, text), None
