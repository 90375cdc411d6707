"""How ACLs share the two ranks that a packet carries.

A rank is a priority followed by one verdict bit. The bits above a rank's own name its lane: the
address family, and whether it is the first rank or the exit rank. In a lane, each host has one
filter, and each filter has an aligned block of ranks.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from p4prism.model.addresses import FAMILIES, Family
from p4prism.model.target import RANK_BITS

LANES = 4
LANE_RANKS = 1 << RANK_BITS


def denies(rank: int) -> bool:
    return bool(rank & 1)


def lane_start(family: Family, at_exit: bool) -> int:
    return (2 * family.ipv6 + at_exit) * LANE_RANKS


def is_exit_rank(rank: int) -> bool:
    return bool(rank & LANE_RANKS)


def rank_family(rank: int) -> Family:
    return FAMILIES[rank // (2 * LANE_RANKS)]


class Filter(NamedTuple):
    """ACLs, merged into one table, for the packets from `hosts`; or in an exit lane, to them."""

    acls: tuple[int, ...]
    hosts: frozenset[int]
    ranks: range
    initial_rank: int

    @property
    def family(self) -> Family:
        return rank_family(self.ranks.start)

    @property
    def at_exit(self) -> bool:
        return is_exit_rank(self.ranks.start)


@dataclass(frozen=True)
class Filters:
    """In order of falling rank. A lane that has none permits all."""

    all: tuple[Filter, ...] = ()

    def __iter__(self) -> Iterator[Filter]:
        return iter(self.all)

    @cached_property
    def _by_host(self) -> dict[tuple[int, int], Filter]:
        return {(lane_start(f.family, f.at_exit), host): f for f in self.all for host in f.hosts}

    @cached_property
    def _negated_stops(self) -> list[int]:
        return [1 - one.ranks.stop for one in self.all]

    def of_host(self, family: Family, at_exit: bool, host: int | None) -> Filter | None:
        return None if host is None else self._by_host.get((lane_start(family, at_exit), host))

    def first_rank(self, family: Family, at_exit: bool, host: int | None) -> int:
        found = self.of_host(family, at_exit, host)
        return lane_start(family, at_exit) if found is None else found.initial_rank

    def of_rank(self, rank: int) -> Filter:
        """Raises KeyError if no filter has it."""
        at = bisect_right(self._negated_stops, -rank) - 1
        if at < 0 or rank not in self.all[at].ranks:
            raise KeyError(rank)
        return self.all[at]

    @property
    def has_exit_lane(self) -> bool:
        return any(one.at_exit for one in self.all)
