"""Where packets can go when there are demands: to the controller, or to an accepted egress."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

from p4prism.compiler.acl.scope import Scope, Scopes
from p4prism.compiler.options import Options
from p4prism.compiler.routing import Router, Routes
from p4prism.model.addresses import Family, Prefix
from p4prism.model.demands import CONTROLLER, Demands
from p4prism.model.errors import InputError
from p4prism.model.ranks import MergedAcl
from p4prism.model.topology import Path, Topology
from p4prism.ternary.index import MatchIndex, bitset
from p4prism.ternary.match import Match


class DemandScopes(Scopes):
    """Scopes in which a destination may be the controller, or a matching demand's egress."""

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
        """The controller, and the egresses of the demands that overlap these addresses."""
        if (addresses, family) not in self._receivers:
            index, leaving = self._prefixes
            matching = index.overlapping(_tagged(addresses, family))
            hosts = (host for host, prefixes in leaving.items() if prefixes & matching)
            self._receivers[addresses, family] = frozenset((CONTROLLER, *hosts))
        return self._receivers[addresses, family]

    def judged_by(self, one: MergedAcl, scope: Scope) -> Scope:
        """The part of a scope that an ACL judges. The controller can reach any egress ACL."""
        return scope if one.at_egress else super().judged_by(one, scope)


def _tagged(addresses: Match, family: Family) -> Match:
    return Match(addresses.value << 1 | family.ipv6, addresses.mask << 1 | 1)


def with_controller(topology: Topology) -> Topology:
    """The topology with a controller: if it names none, on the switch nearest to all hosts."""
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


class DefaultRoutes:
    """The tree of paths that leads every unsteered packet to the controller."""

    def __init__(self, router: Router, options: Options, demands: Demands) -> None:
        topology = router.topology
        if options.routing != "shortest" or options.backup or topology.requests:
            problem = "with demands only steering routes; leave out --routing, --backup and `paths`"
            raise InputError(problem, demands.file)
        assert topology.controller is not None
        self._router = router
        self.demands = demands
        self.controller = topology.controller
        outward = router.tree(self.controller)
        if any(host.switch not in outward for host in topology.hosts):
            raise InputError("no path leads to the controller; add a link", topology.file)
        self.default_arcs = {switch: path[-1] ^ 1 for switch, path in outward.items() if path}

    def path_between(self, first: int, last: int) -> Path:
        """A shortest path. Those to one switch form a tree, so that flows can share entries."""
        return tuple(arc ^ 1 for arc in reversed(self._router.tree(last)[first]))

    def default_path(self, host: int) -> Path:
        """The way from a host to the controller."""
        return self.path_between(self._router.topology.hosts[host].switch, self.controller)

    @cached_property
    def to_controller(self) -> Routes:
        """Every host's default path."""
        hosts = range(len(self._router.topology.hosts))
        return Routes({(host, CONTROLLER): (self.default_path(host),) for host in hosts}, ())

    @cached_property
    def with_direct_routes(self) -> Routes:
        """The default paths, and a shortest path to each egress that a demand accepts."""
        paths = dict(self.to_controller.paths)
        for flow in self.demands.flows:
            for egress, _ in flow.egresses:
                if (pair := (flow.ingress, egress)) not in paths:
                    paths[pair] = (self.path_between(*self._router.ends(pair)),)
        return Routes(paths, ())
