"""Shares the bits of one code among the sets that a switch's entries test."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from p4prism.algorithms.codes.keep import KeptField, kept_field
from p4prism.algorithms.codes.layers import Layer, Members, nested_layers, numbered_layer
from p4prism.algorithms.codes.regions import Regions
from p4prism.ternary.codebook import Codebook, Tests
from p4prism.ternary.field_set import Field, FieldSet
from p4prism.ternary.match import Match, set_bits

_GROUP_FIELD_BITS = 16  # addresses and ports, whose groups operators edit
_SPARE_BITS = 6  # of the narrowest key, left free for later edits


class _Demand(NamedTuple):
    """The sets of one field that still need a code."""

    regions: Regions
    members: Members


class _FieldLayer(NamedTuple):
    """A layer, and the field whose sets it codes."""

    field: Field
    layer: Layer


_Layers = list[_FieldLayer]


def assign_codes(
    entries: Iterable[Tests],
    widths: Sequence[int],
    previous: Codebook | None = None,
    successors: Mapping[FieldSet, FieldSet] | None = None,
) -> Codebook:
    """A codebook for the sets that the entries test, in at most the last of the rising `widths`.

    The sets that most entries test get the lowest bits, so that most keys fit the first width.
    Where bits are scarce, the sets that are cheapest to expand take several patterns; and if even
    that is too much, some fields get no codes. `is_exact` is its checker.

    With `previous`, each set keeps its patterns, and one that replaces another (`successors`, new
    to old) takes that one's, unless it now overlaps a set that shares its bits.

    It is a heuristic. It costs about the sets' prefixes times the layers that they need.
    """
    uses = Counter(values for tests in entries for values in tests)
    by_field: dict[Field, list[FieldSet]] = defaultdict(list)
    for values, _ in uses.most_common():
        by_field[values.field].append(values)
    demands = {}
    for field, sets in by_field.items():
        regions = Regions(field, sets)
        demands[field] = _Demand(regions, {values: regions.of(values) for values in sets})
    if previous is not None and previous.patterns:
        kept = {
            field: kept_field(field, *demand, previous, successors or {})
            for field, demand in demands.items()
        }
        if (codebook := _around_kept(demands, kept, uses, widths[-1])) is not None:
            return codebook
    layers = _roomy_layers(demands, widths[0] - _SPARE_BITS) or _compact_layers(demands)
    if _bits(layers) > widths[-1]:
        layers = _scarce_layers(demands, layers, uses, widths[-1])
    return _codebook(demands, {}, layers, uses, range(widths[-1]))


def _bits(layers: _Layers) -> int:
    return sum(layer.bits for _, layer in layers)


def _total_uses(sets: Iterable[FieldSet], uses: Mapping[FieldSet, int]) -> int:
    return sum(uses[values] for values in sets)


def _compact_layers(demands: Mapping[Field, _Demand]) -> _Layers:
    return [
        _FieldLayer(field, layer)
        for field, (regions, members) in demands.items()
        for layer in nested_layers(members, len(regions))
    ]


def _roomy_layers(demands: Mapping[Field, _Demand], room: int) -> _Layers | None:
    """Where there is room, a group gets a bit of its own, which no edit of it can disturb."""
    choices: list[Callable[[FieldSet], bool]] = [
        lambda values: values.field.width >= _GROUP_FIELD_BITS,
        lambda values: values.field.width >= _GROUP_FIELD_BITS and len(values.ranges) > 1,
    ]
    for has_own_bit in choices:
        alone = [v for demand in demands.values() for v in demand.members if has_own_bit(v)]
        if not 0 < len(alone) <= room:
            continue
        layers: _Layers = []
        for field, (regions, members) in demands.items():
            shared = {values: members[values] for values in members if not has_own_bit(values)}
            groups = [{values: members[values]} for values in members if has_own_bit(values)]
            for group in (shared, *groups):
                nested = nested_layers(group, len(regions))
                layers += [_FieldLayer(field, layer) for layer in nested]
        if _bits(layers) <= room:
            return layers
    return None


def _scarce_layers(
    demands: Mapping[Field, _Demand], layers: _Layers, uses: Mapping[FieldSet, int], room: int
) -> _Layers:
    """The layers that save most entries for each bit, and a numbered one for a field's others."""
    chosen: _Layers = []
    contested: list[Field] = []
    for field in sorted(demands, key=lambda field: -_total_uses(demands[field].members, uses)):
        field_layers = [placed for placed in layers if placed.field == field]
        numbered_bits = len(demands[field].regions).bit_length()
        if _bits(field_layers) <= min(numbered_bits, room):
            chosen += field_layers
            room -= _bits(field_layers)
        elif numbered_bits <= room:
            contested.append(field)
            room -= numbered_bits

    def saving(placed: _FieldLayer) -> float:
        field, layer = placed
        members = demands[field].members
        return sum(uses[v] * (len(members[v]) - 1) for v in layer.patterns) / layer.bits

    for field, layer in sorted(layers, key=saving, reverse=True):
        if field in contested and layer.bits <= room:
            chosen.append(_FieldLayer(field, layer))
            room -= layer.bits
    coded = {values for _, layer in chosen for values in layer.patterns}
    for field in contested:
        regions, members = demands[field]
        if others := {values: members[values] for values in members if values not in coded}:
            chosen.append(_FieldLayer(field, numbered_layer(others, len(regions))))
    return chosen


def _around_kept(
    demands: Mapping[Field, _Demand],
    kept: Mapping[Field, KeptField],
    uses: Mapping[FieldSet, int],
    width: int,
) -> Codebook | None:
    """New layers in the bits that no kept pattern tests; None if those are too few."""
    taken = 0
    left = {}
    for field, (regions, members) in demands.items():
        taken |= kept[field].bits
        new = {values: members[values] for values in members if values not in kept[field].patterns}
        left[field] = _Demand(regions, new)
    free = list(set_bits((1 << width) - 1 & ~taken))
    layers = _compact_layers(left)
    return _codebook(demands, kept, layers, uses, free) if _bits(layers) <= len(free) else None


def _codebook(
    demands: Mapping[Field, _Demand],
    kept: Mapping[Field, KeptField],
    layers: _Layers,
    uses: Mapping[FieldSet, int],
    free: Sequence[int],
) -> Codebook:
    patterns: dict[FieldSet, tuple[Match, ...]] = {}
    for kept_codes in kept.values():
        patterns |= kept_codes.patterns
    words = {
        field: kept[field].words if kept else [0] * len(demand.regions)
        for field, demand in demands.items()
    }
    start = 0
    most_used_first = sorted(layers, key=lambda placed: -_total_uses(placed.layer.patterns, uses))
    for field, layer in most_used_first:
        moved = _mover(free[start : start + layer.bits])
        start += layer.bits
        for values, layer_patterns in layer.patterns.items():
            patterns[values] = tuple(
                [Match(moved(value), moved(mask)) for value, mask in layer_patterns]
            )
        words[field] = [
            word | moved(part) for word, part in zip(words[field], layer.words, strict=True)
        ]
    tables = {field: demands[field].regions.table(words[field]) for field in sorted(demands)}
    return Codebook({field: table for field, table in tables.items() if table}, patterns)


def _mover(positions: Sequence[int]) -> Callable[[int], int]:
    """The function that moves a number's bits to these positions."""
    if positions[-1] - positions[0] == len(positions) - 1:
        return lambda number: number << positions[0]
    return lambda number: sum(1 << positions[bit] for bit in set_bits(number))


def is_exact(codebook: Codebook, values: FieldSet) -> bool:
    """Whether a set's patterns match just its own values. It tries each, so is for small fields."""
    return all(
        values.meets(value, value)
        == any(
            pattern.matches(codebook.code_of(value << values.field.shift))
            for pattern in codebook.patterns[values]
        )
        for value in range(1 << values.field.width)
    )
