"""Paths seen as sets of switches, which is all that placement needs of them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np

from p4prism.ternary.index import bitset_of_flags, members
from p4prism.ternary.match import lowest_bit

SwitchPath = Sequence[int]

_FEW_VISITS = 2000  # below this, plain Python is quicker than NumPy


def paths_through(paths: Sequence[SwitchPath]) -> dict[int, int]:
    """For each switch, the bitset of the paths that visit it."""
    if sum(map(len, paths)) < _FEW_VISITS:
        through: dict[int, int] = {}
        for index, path in enumerate(paths):
            for switch in path:
                through[switch] = through.get(switch, 0) | 1 << index
        return dict(sorted(through.items()))
    switches = np.fromiter(chain.from_iterable(paths), np.int32)
    owners = np.repeat(np.arange(len(paths), dtype=np.int32), list(map(len, paths)))
    # NumPy sorts 16-bit numbers by radix, in linear time.
    order = np.argsort(switches.astype(np.min_scalar_type(switches.max())), kind="stable")
    visits = np.bincount(switches)
    visited = np.flatnonzero(visits)
    parts = np.split(owners[order], np.cumsum(visits[visited])[:-1])
    through = {}
    for switch, part in zip(visited.tolist(), parts, strict=True):
        flags = np.zeros(part[-1] + 1, np.bool_)
        flags[part] = True
        through[switch] = bitset_of_flags(flags)
    return through


def minimal_among(
    paths: Sequence[SwitchPath], through: Mapping[int, int], chosen: int
) -> list[int]:
    """The numbers of the `chosen` paths (a bitset) that include no other chosen path.

    Whatever meets the smaller path meets the larger too. `paths` must be in order of size for the
    result to be the fewest possible. One bitset operation for each switch of each path kept,
    but none for the longest paths, which in a data centre are nearly all.
    """
    kept: list[int] = []
    while chosen:
        index = lowest_bit(chosen)
        if len(paths[index]) == len(paths[chosen.bit_length() - 1]):
            return kept + _distinct(
                paths, members(chosen)
            )  # of one size, so none is inside another
        kept.append(index)
        supersets = chosen
        for switch in paths[index]:
            supersets &= through[switch]
        chosen ^= supersets
    return kept


def _distinct(paths: Sequence[SwitchPath], numbers: list[int]) -> list[int]:
    """The first of each set of paths that visit the same switches."""
    first: dict[frozenset[int], int] = {}
    for number in numbers:
        first.setdefault(frozenset(paths[number]), number)
    return list(first.values())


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
