"""Among equally short paths, prefers those through the switches that services name."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from p4prism.compiler.context import CompileContext
from p4prism.compiler.routing import Pair
from p4prism.model.addresses import FAMILIES
from p4prism.model.conditions import expand
from p4prism.model.packet import HEADER
from p4prism.model.services import Service
from p4prism.model.topology import Path

_PINNED, _REWRITE, _NAMED = 1e12, 1e6, 1.0


def paths_by_named_switches(
    context: CompileContext, services: Sequence[Service]
) -> dict[Pair, Path]:
    """A path for each pair that has a choice and carries a named service."""
    routes, topology, graph = context.plain_routes, context.topology, context.router.graph
    free, wishes = set(routes.free), defaultdict[Pair, dict[int, float]](Counter)  # type: ignore[arg-type]
    for service in (service for service in services if service.switch is not None):
        weight = _PINNED if service.pinned else _REWRITE if service.rewrite else _NAMED
        scopes = {
            context.scopes.of(match, FAMILIES[HEADER.part("ipv6", match).value])
            for match in expand(service.clauses)
        }
        pairs = {(s, d) for scope in scopes if scope for s in scope[0] for d in scope[1]}
        for pair in pairs & free:
            wishes[pair][topology.switch_named[service.switch or ""]] += weight
    chosen = {}
    for pair, wished in wishes.items():
        path = routes.paths[pair][0]
        if not wished.keys() <= set(topology.switches_on(pair[0], path)):
            prices = [-wished[switch] for switch in range(graph.switches)]
            best = graph.cheapest(graph.corridor(*context.router.ends(pair)), prices)
            path = min(
                path, best, key=lambda p: sum(prices[s] for s in topology.switches_on(pair[0], p))
            )
        chosen[pair] = path
    return chosen
