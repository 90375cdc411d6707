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

RANK_SPACES = 4
DIRECTION_RANKS = 1 << RANK_BITS


def denies(rank: int) -> bool:
    """Whether a rank drops the packet. Odd ranks do."""
    return bool(rank & 1)


def direction_start(family: Family, at_egress: bool) -> int:
    """The first rank of the range for one family and direction."""
    return (2 * family.ipv6 + at_egress) * DIRECTION_RANKS


def is_egress_rank(rank: int) -> bool:
    """Whether a rank belongs to an ACL that is bound to the receiver."""
    return bool(rank & DIRECTION_RANKS)


def rank_family(rank: int) -> Family:
    """The family whose range holds a rank."""
    return FAMILIES[rank // (2 * DIRECTION_RANKS)]


class MergedAcl(NamedTuple):
    """ACLs, merged into one table, for the packets from `hosts`; or in an exit lane, to them."""

    acls: tuple[int, ...]
    hosts: frozenset[int]
    ranks: range
    initial_rank: int

    @property
    def family(self) -> Family:
        """The family of the packets that it filters."""
        return rank_family(self.ranks.start)

    @property
    def at_egress(self) -> bool:
        """Whether it uses the packet's egress rank."""
        return is_egress_rank(self.ranks.start)


@dataclass(frozen=True)
class MergedAcls:
    """In order of falling rank. A lane that has none permits all."""

    all: tuple[MergedAcl, ...] = ()

    def __iter__(self) -> Iterator[MergedAcl]:
        return iter(self.all)

    @cached_property
    def _by_host(self) -> dict[tuple[int, int], MergedAcl]:
        return {
            (direction_start(f.family, f.at_egress), host): f for f in self.all for host in f.hosts
        }

    @cached_property
    def _negated_stops(self) -> list[int]:
        return [1 - merged.ranks.stop for merged in self.all]

    def of_host(self, family: Family, at_egress: bool, host: int | None) -> MergedAcl | None:
        """The merged ACL for a host's packets of one family and direction, if it has one."""
        return (
            None if host is None else self._by_host.get((direction_start(family, at_egress), host))
        )

    def first_rank(self, family: Family, at_egress: bool, host: int | None) -> int:
        """The rank that a host's packets start with, before any entry matches."""
        found = self.of_host(family, at_egress, host)
        return direction_start(family, at_egress) if found is None else found.initial_rank

    def of_rank(self, rank: int) -> MergedAcl:
        """Raises KeyError if no filter has it."""
        position = bisect_right(self._negated_stops, -rank) - 1
        if position < 0 or rank not in self.all[position].ranks:
            raise KeyError(rank)
        return self.all[position]

    @property
    def has_egress_direction(self) -> bool:
        """Whether packets need an egress rank."""
        return any(merged.at_egress for merged in self.all)
