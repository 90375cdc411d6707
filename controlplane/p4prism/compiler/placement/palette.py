"""The Palette strategy: colour the switches, and give each colour one subtable."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, islice

from p4prism.algorithms import colour, decompose
from p4prism.algorithms.colour.problem import Colouring
from p4prism.algorithms.path_sets import SwitchPath, minimal_paths
from p4prism.compiler.acl.ranks import RankedAcl
from p4prism.compiler.acl.scope import PathIndex, Scope
from p4prism.compiler.context import CompileContext
from p4prism.compiler.placement.result import AclPlacement
from p4prism.compiler.placement.strategies import PlacementStrategy
from p4prism.model.errors import InputError
from p4prism.model.plan import AclEntry
from p4prism.ternary.match import Row, Table

MAX_COLOURS = 16

_DECOMPOSITIONS: dict[str, Callable[[Table, int], list[list[Row]]]] = {
    "pivot": decompose.pivot_bit,
    "basic-pivot": decompose.basic_pivot_bit,
    "cut": decompose.cut_based,
    "bit-groups": decompose.bit_groups,
}
_MAX_BIT_GROUPS = 8  # its search is exponential
_SLOT_CHOICES = (1, 2, 3, 4)


def place_by_palette(
    context: CompileContext, acl: RankedAcl, *, quickly: bool = False
) -> AclPlacement | None:
    """The best over colour counts and methods; None if some path has no switch with room.

    `quickly` tries only the pivot bit, on the first colouring, at its full count.
    """
    chosen, index = context.options.decomposition, context.index(context.routes)
    methods = [chosen] if chosen != "best" else ["pivot"] if quickly else ["pivot", "cut"]
    acl = context.with_explicit_defaults(acl)
    tables = [
        [Row(entry.match, entry.rank, entry.rules) for entry in entries]
        for _, entries in groupby(
            acl.entries, lambda entry: context.filters.of_rank(entry.rank).ranks
        )
    ]
    subtables: dict[tuple[str, int], list[list[Row]]] = {}

    def placements() -> Iterator[AclPlacement]:
        for slots, colouring in islice(_colourings(context, index.paths), 1 if quickly else None):
            most = min(len(colouring), _MAX_BIT_GROUPS if chosen == "bit-groups" else MAX_COLOURS)
            counts = {1 << most.bit_length() - 1}
            if chosen != "bit-groups":
                counts = {most} if quickly else {most, *counts, *range(1, most * (slots == 1))}
            for count in sorted(counts):
                for method in methods:
                    if (method, count) not in subtables:
                        subtables[method, count] = _decomposed(tables, method, count)
                    words = f"{method} into {count} colours, at most {slots} a switch"
                    entries, locations = _assign(
                        context, index, colouring, subtables[method, count]
                    )
                    cut = replace(acl, entries=entries)
                    yield AclPlacement(
                        "palette", words, context.routes, cut, locations, context.reserved.loads
                    )
                    if context.diagnostics.is_late:
                        context.diagnostics.cut_short("placement")
                        return

    return context.best(placements())


def _decomposed(tables: Sequence[Table], method: str, count: int) -> list[list[Row]]:
    """Each filter is cut by itself, and its largest part goes to the emptiest colour."""
    if len(tables) <= 1:
        return _DECOMPOSITIONS[method](tables[0] if tables else [], count)
    colours: list[list[Row]] = [[] for _ in range(count)]
    for table in tables:
        parts = sorted(_DECOMPOSITIONS[method](table, count), key=len, reverse=True)
        for rows, part in zip(sorted(colours, key=len), parts, strict=False):
            rows += part
    return colours


def _colourings(
    context: CompileContext, paths: Sequence[SwitchPath]
) -> Iterator[tuple[int, Colouring]]:
    """For each number of slots that gains colours. A smaller switch gets fewer slots."""
    capacities, fixed = context.uneven_capacities, context.options.colours_per_switch
    if not paths:
        return
    switches, largest = range(len(context.topology.switches)), max([1, *capacities.values()])
    best_ratio = 0.0
    for slots in [fixed] if fixed else _SLOT_CHOICES:
        shares = {s: slots * capacities.get(s, largest) / largest for s in switches}
        rounded_down = {switch: int(share) for switch, share in shares.items()}
        at_least_one = {s: max(int(share), int(share > 0)) for s, share in shares.items()}
        for allowed in [rounded_down] + [at_least_one] * (at_least_one != rounded_down):
            colouring = _colour(context, paths, allowed)
            if colouring and (capacities or len(colouring) / slots > best_ratio):
                best_ratio = len(colouring) / slots
                yield slots, colouring


def _colour(
    context: CompileContext, paths: Sequence[SwitchPath], slots: Mapping[int, int]
) -> Colouring:
    method = context.options.colouring
    if method == "linear":
        colouring = colour.linear_colouring(paths)
        if colouring is None:
            needs = "paths with one source or one sink, that form a tree, or of two switches each"
            raise InputError(f"--colouring linear needs {needs}; use --colouring best")
        return [held for held in colouring if all(slots[switch] for switch in held)]
    if method.endswith("greedy"):
        return colour.q_greedy(paths, slots, q=int(method[0]))
    if method == "exact":
        try:
            return colour.exact_colouring(paths, slots, time_limit=context.seconds_for_a_search)
        except TimeoutError:
            context.diagnostics.cut_short("colouring")
    return colour.best_colouring(paths if len(paths) < 20_000 else minimal_paths(paths), slots)


def _assign(
    context: CompileContext, index: PathIndex, colouring: Colouring, subtables: list[list[Row]]
) -> tuple[list[AclEntry], list[tuple[int, ...]]]:
    """Beyond the paper, a switch leaves out the entries that no path through it can match."""
    locations: dict[AclEntry, tuple[int, ...]] = {}
    for switches, subtable in zip(colouring, subtables, strict=False):
        useful: dict[Scope | None, tuple[int, ...]] = {None: ()}
        for match, rank, rules in subtable:
            assert isinstance(rank, int)
            one = context.filters.of_rank(rank)
            if (scope := context.scopes.of(match, one.family, one)) not in useful:
                assert scope is not None
                paths = index.carrying(scope)
                useful[scope] = tuple(s for s in switches if index.through.get(s, 0) & paths)
            locations[AclEntry(match, rank, False, rules)] = useful[scope]
    entries = sorted(locations, key=lambda entry: -entry.rank)
    return entries, [locations[entry] for entry in entries]


STRATEGY = PlacementStrategy(place_by_palette, first_try=partial(place_by_palette, quickly=True))
