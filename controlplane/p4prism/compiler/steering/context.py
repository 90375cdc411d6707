"""A compile with demands, in which every packet starts out for the controller."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from p4prism.compiler.acl.scope import Scope, Scopes
from p4prism.compiler.context import CompileContext
from p4prism.compiler.options import Options
from p4prism.compiler.routing import Pair, Router, Routes
from p4prism.model.addresses import Family, Prefix
from p4prism.model.demands import CONTROLLER, Demands
from p4prism.model.errors import InputError
from p4prism.model.ranks import MergedAcl
from p4prism.model.topology import Path, Topology
from p4prism.ternary.index import MatchIndex, bitset
from p4prism.ternary.match import Match


class _DemandReaches(Scopes):
    """A destination may be the controller, or any host that a matching demand may leave by."""

    def __init__(self, topology: Topology, demands: Demands) -> None:
        super().__init__(topology)
        self._demands = demands
        self._receivers: dict[tuple[Match, Family], frozenset[int]] = {}

    @cached_property
    def _prefixes(self) -> tuple[MatchIndex, dict[int, int]]:
        numbers: dict[Prefix, int] = {}
        leaving: dict[int, list[int]] = defaultdict(list)
        for flow in self._demands.flows:
            for host, _ in flow.egresses:
                leaving[host].append(numbers.setdefault(flow.prefix, len(numbers)))
        index = MatchIndex([_tagged(prefix.match, prefix.family) for prefix in numbers])
        return index, {host: bitset(prefixes) for host, prefixes in leaving.items()}

    def receivers_of(self, addresses: Match, family: Family) -> frozenset[int]:
        if (addresses, family) not in self._receivers:
            index, leaving = self._prefixes
            matching = index.overlapping(_tagged(addresses, family))
            hosts = (host for host, prefixes in leaving.items() if prefixes & matching)
            self._receivers[addresses, family] = frozenset((CONTROLLER, *hosts))
        return self._receivers[addresses, family]

    def judged_by(self, one: MergedAcl, scope: Scope) -> Scope:
        """The controller may hand any packet to any host's exit ACL."""
        return scope if one.at_egress else super().judged_by(one, scope)


def _tagged(addresses: Match, family: Family) -> Match:
    return Match(addresses.value << 1 | family.ipv6, addresses.mask << 1 | 1)


def with_controller(topology: Topology) -> Topology:
    """If the topology names none, the switch that is nearest to all hosts."""
    if topology.controller is not None:
        return topology
    graph, hops = Router(topology, Options()).graph, defaultdict[int, int](int)
    for host in topology.hosts:
        for switch, path in graph.tree(host.switch).items():
            hops[switch] += len(path)
    centre = min(hops, key=lambda switch: (hops[switch], switch))
    name = topology.switches[centre].name
    notice = f"{topology.file}: no controller is named, so it sits on {name}"
    return replace(topology, controller=centre, notices=(*topology.notices, notice))


@dataclass(eq=False, kw_only=True)
class DemandContext(CompileContext):
    """Its routes are those that the ACL must cover before any flow is placed: every default path
    and, if `direct`, a shortest path to each acceptable egress."""

    demands: Demands
    direct: bool = True

    is_steered: ClassVar[bool] = True

    def __post_init__(self) -> None:
        topology, options = self.topology, self.options
        if options.routing != "shortest" or options.backup or topology.requests:
            problem = "with demands only steering routes; leave out --routing, --backup and `paths`"
            raise InputError(problem, self.demands.file)
        assert topology.controller is not None
        self.controller = topology.controller
        inward = self.router.tree(self.controller)
        if any(host.switch not in inward for host in topology.hosts):
            raise InputError("no path leads to the controller; add a link", topology.file)
        self.default_arcs = {switch: path[-1] ^ 1 for switch, path in inward.items() if path}

    @cached_property
    def scopes(self) -> Scopes:
        return _DemandReaches(self.topology, self.demands)

    def service_paths(self, routes: Routes) -> Iterator[tuple[Pair, Path]]:
        return (item for item in routes.every_path() if item[0][1] == CONTROLLER)

    def path_between(self, first: int, last: int) -> Path:
        """Paths to one switch form a tree, so that hop-by-hop flows can share entries."""
        return tuple(arc ^ 1 for arc in reversed(self.router.tree(last)[first]))

    def default_path(self, host: int) -> Path:
        return self.path_between(self.topology.hosts[host].switch, self.controller)

    @cached_property
    def open_routes(self) -> Routes:
        paths = {
            (host, CONTROLLER): (self.default_path(host),)
            for host in range(len(self.topology.hosts))
        }
        if self.direct:
            pairs = dict.fromkeys(
                (f.ingress, host) for f in self.demands.flows for host, _ in f.egresses
            )
            paths |= {pair: (self.path_between(*self.router.ends(pair)),) for pair in pairs}
        return Routes(paths, ())
