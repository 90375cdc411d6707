"""Paths seen as sets of switches, which is all that placement needs of them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np

from p4prism.ternary.index import bitset
from p4prism.ternary.match import lowest_bit

SwitchPath = Sequence[int]

_FEW_VISITS = 20_000  # below this, plain Python is quicker than NumPy


def paths_through(paths: Sequence[SwitchPath]) -> dict[int, int]:
    """For each switch, the bitset of the paths that visit it."""
    if sum(map(len, paths)) < _FEW_VISITS:
        through: dict[int, int] = {}
        for index, path in enumerate(paths):
            for switch in path:
                through[switch] = through.get(switch, 0) | 1 << index
        return dict(sorted(through.items()))
    switches = np.fromiter(chain.from_iterable(paths), np.int32)
    owners = np.repeat(np.arange(len(paths), dtype=np.int32), [len(path) for path in paths])
    order = np.argsort(switches, kind="stable")
    visited, starts = np.unique(switches[order], return_index=True)
    parts = np.split(owners[order], starts[1:])
    return {int(switch): bitset(part) for switch, part in zip(visited, parts, strict=True)}


def minimal_among(
    paths: Sequence[SwitchPath], through: Mapping[int, int], chosen: int
) -> list[int]:
    """The numbers of the `chosen` paths (a bitset) that include no other chosen path.

    Whatever meets the smaller path meets the larger too. `paths` must be in order of size for the
    result to be the fewest possible. One bitset operation for each switch of each path kept.
    """
    kept = []
    while chosen:
        index = lowest_bit(chosen)
        kept.append(index)
        supersets = chosen
        for switch in paths[index]:
            supersets &= through[switch]
        chosen ^= supersets
    return kept


def minimal_paths(paths: Iterable[Iterable[int]]) -> list[tuple[int, ...]]:
    """The paths, as sorted switches, without repeats and without those that include another."""
    ordered = sorted(dict.fromkeys(tuple(sorted(set(path))) for path in paths), key=len)
    kept = minimal_among(ordered, paths_through(ordered), (1 << len(ordered)) - 1)
    return [ordered[index] for index in kept]


def without_spare_switches(cover: Sequence[int], through: Mapping[int, int]) -> list[int]:
    """The cover without each switch, first to last, whose paths the remaining ones also meet."""
    later = [0]  # the paths that the last 0, 1, 2 ... switches meet
    for switch in reversed(cover):
        later.append(later[-1] | through[switch])
    everything = later.pop()
    kept = []
    met = 0
    for switch in cover:
        if met | later.pop() != everything:
            kept.append(switch)
            met |= through[switch]
    return kept
