"""Places flows in the room that the ACL leaves."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from p4prism.algorithms.steer import (
    Flow,
    Selection,
    SteeringProblem,
    exact_selection,
    greedy_selection,
)
from p4prism.algorithms.steer.greedy import MAX_LINEAR_SIZE, shortened
from p4prism.algorithms.steer.problem import slots_of
from p4prism.algorithms.steer.state import SelectionState
from p4prism.compiler.context import CompileContext
from p4prism.compiler.emit import Coverage
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.routing import Pair, Routes
from p4prism.compiler.steering.candidates import (
    Candidate,
    Candidates,
    Push,
    Step,
    merged,
    nested_flows,
)
from p4prism.model.demands import CONTROLLER, DISCARDED, Demand
from p4prism.model.errors import DoesNotFitError
from p4prism.model.plan import DISCARD, EncodedPath, Plan, Steering, SteeringEntry, SwitchTables
from p4prism.model.topology import CPU_PORT, Path

_LOYALTY = 1.2  # a flow that is placed already counts for this much more, to limit churn


@dataclass(frozen=True)
class Steered:
    context: CompileContext
    placement: AclPlacement
    candidates: Candidates
    demands: Sequence[Demand]
    problem: SteeringProblem
    selection: Selection

    def taken(self) -> Iterator[tuple[Demand, Candidate]]:
        for demand, choice in zip(self.demands, self.selection.choices, strict=True):
            yield demand, self.candidates.of(demand)[0][choice]

    def routes(self) -> Routes:
        """Every default path, and every route that a placed flow takes to a host."""
        hosts = range(len(self.context.topology.hosts))
        paths = {
            (host, CONTROLLER): {self.context.default_routes.default_path(host): None}
            for host in hosts
        }
        for demand, (receiver, route, _) in self.taken():
            if receiver >= 0:
                paths.setdefault((demand.ingress, receiver), {})[route] = None
        return Routes({pair: tuple(routes) for pair, routes in paths.items()}, ())

    def pushed_paths(self, taken_only: bool = False) -> dict[Path, Pair]:
        """The label paths, each with a pair that may use it. All get labels, so that flows can
        move later without any label changing."""
        kinds = {(demand.ingress, demand.egresses): demand for demand in self.demands}.values()
        options = (
            self.taken()
            if taken_only
            else ((d, c) for d in kinds for c in self.candidates.of(d)[0])
        )
        return {
            action.path: (demand.ingress, action.receiver)
            for demand, choice in options
            for _, action in choice.option.entries
            if isinstance(action, Push) and action.path
        }

    def refuse_overload(self) -> None:
        if not (overloads := self.selection.overloads):
            return
        short = {
            self.candidates.link_name(link): float(f"{excess:.6g}")
            for link, excess in overloads.items()
        }
        # Another placement of an ACL might leave better room.
        proved = not self.placement.loads and (self.selection.bound < 0 or self.selection.optimal)
        listing = ", and ".join(
            f"{name} is short by {excess:g}" for name, excess in list(short.items())[:3]
        )
        raise DoesNotFitError(
            f"the demands are infeasible: {listing}."
            f" That is {'proved' if proved else 'the best found, and not proved'};"
            " raise the bandwidth, or the switches' capacity",
            shortfall=float(f"{sum(overloads.values()):.6g}"),
            links=short,
            proved=proved,
        )

    def report(self) -> Steering:
        context, total, placed, value, routed, stretch = self.context, 0.0, 0.0, 0.0, 0.0, 0.0
        for demand, (receiver, route, option) in self.taken():
            total, value = total + demand.rate, value + demand.rate * option.weight
            placed += demand.rate * (receiver != CONTROLLER)
            if receiver >= 0:
                shortest = context.default_routes.path_between(
                    *context.router.ends((demand.ingress, receiver))
                )
                routed += demand.rate
                stretch += demand.rate * (len(route) + 1) / (len(shortest) + 1)
        options = context.options
        figures = (
            placed / total if total else 1.0,
            value,
            max(value, self.selection.bound),
            stretch / routed if routed else 1.0,
        )
        rounded = (float(f"{figure:.10g}") for figure in figures)
        return Steering(
            context.default_routes.demands,
            options.steering,
            options.max_stretch,
            options.compress,
            *rounded,
        )

    def added_to(
        self, switches: Sequence[SwitchTables], codes: Mapping[int, str]
    ) -> Iterator[SwitchTables]:
        topology, entries = self.context.topology, defaultdict[int, list[SteeringEntry]](list)
        for (_, switch, action), users in slots_of(self.problem, self.selection.choices).items():
            senders = frozenset(self.demands[user].ingress for user in users)
            entry = SteeringEntry(self.demands[users[0]].prefix, senders)
            if isinstance(action, Step):
                entry = entry._replace(port=topology.arcs[action.arc].port)
            elif isinstance(action, Push) and action.receiver == DISCARDED:
                entry = entry._replace(path=DISCARD)
            elif isinstance(action, Push):
                bits = "".join([codes[arc] for arc in action.path])
                entry = entry._replace(
                    path=EncodedPath(bits, len(action.path), topology.hosts[action.receiver].port)
                )
            entries[switch].append(entry)
        ports = {
            switch: topology.arcs[arc].port
            for switch, arc in self.context.default_routes.default_arcs.items()
        }
        ports[self.context.default_routes.controller] = CPU_PORT
        for switch, tables in enumerate(switches):
            steering = tuple(
                sorted(entries[switch], key=lambda entry: (entry.prefix, min(entry.senders)))
            )
            yield replace(tables, steering=steering, default_port=ports.get(switch))


def steer(context: CompileContext, placement: AclPlacement, previous: Plan | None) -> Steered:
    candidates = Candidates(
        context, Coverage(context, placement).is_complete, bool(placement.acl.counters)
    )
    room = {switch: limit - placement.loads[switch] for switch, limit in context.capacities.items()}
    variants: list[Sequence[Demand]] = [context.default_routes.demands.flows]
    if context.options.compress and len(
        joined := merged(context.default_routes.demands.flows)
    ) < len(variants[0]):
        # A joined flow cannot be split over links, and needs the shields of both halves.
        variants = (
            [joined, *variants] if candidates.bandwidths or nested_flows(joined) else [joined]
        )

    def solve(demands: Sequence[Demand]) -> Steered:
        flows = candidates.flows(demands)
        if previous is not None and previous.steering is not None:
            flows = _loyal(flows, demands, previous, context)
        problem = SteeringProblem(flows, room, candidates.bandwidths)
        return Steered(context, placement, candidates, demands, problem, _select(context, problem))

    return best_of(list(map(solve, variants)))


def best_of(candidates: Sequence[Steered]) -> Steered:
    """What is proved of the winner must hold for the others too."""
    best = max(candidates, key=lambda steered: _merit(steered.selection))
    selections = [steered.selection for steered in candidates]
    bound, optimal = max(s.bound for s in selections), all(s.optimal for s in selections)
    return replace(best, selection=replace(best.selection, bound=bound, optimal=optimal))


def _merit(selection: Selection) -> tuple[float, float]:
    return -sum(selection.overloads.values()), selection.value


def _select(context: CompileContext, problem: SteeringProblem) -> Selection:
    solver, greedy = context.options.steering_solver, greedy_selection(problem)
    if (
        solver == "greedy"
        or greedy.optimal
        or (solver == "auto" and problem.size > MAX_LINEAR_SIZE)
    ):
        return greedy
    exact = exact_selection(
        problem, **({"time_limit": context.seconds_for_a_search} if solver == "auto" else {})
    )
    if exact.timed_out:
        context.diagnostics.cut_short("steering")
    best = max(greedy, exact, key=_merit)
    choices = shortened(problem, SelectionState(problem, best.choices))
    return replace(
        best, choices=choices, bound=min(greedy.bound, exact.bound), optimal=exact.optimal
    )


def _loyal(
    flows: list[Flow], demands: Sequence[Demand], previous: Plan, context: CompileContext
) -> list[Flow]:
    """Raise the weight of each option whose switches hold an entry for the flow already."""
    switches = {switch.name: index for index, switch in enumerate(context.topology.switches)}
    held: dict[tuple[int | None, object], set[int | None]] = defaultdict(set)
    for switch, tables in zip(previous.topology.switches, previous.switches, strict=True):
        for entry in tables.steering:
            for sender in entry.senders if entry.path or entry.port is not None else ():
                host = context.topology.host_named.get(previous.topology.hosts[sender].name)
                held[host, entry.prefix].add(switches.get(switch.name))
    loyal = []
    for flow, demand in zip(flows, demands, strict=True):
        if where := held.get(demand[:2]):
            options = (
                o._replace(weight=o.weight * _LOYALTY) if {s for s, _ in o.entries} == where else o
                for o in flow.options
            )
            flow = flow._replace(options=tuple(options))
        loyal.append(flow)
    return loyal
