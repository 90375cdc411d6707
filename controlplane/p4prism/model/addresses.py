"""Prefixes, and who owns an address."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address
from typing import Generic, NamedTuple, TypeVar

from p4prism.model.ternary import Match, range_prefixes

ADDRESS_BITS = 32
LAST_ADDRESS = (1 << ADDRESS_BITS) - 1

Owner = TypeVar("Owner")


class Prefix(NamedTuple):
    address: int
    length: int

    @property
    def last(self) -> int:
        return self.address | LAST_ADDRESS >> self.length

    @property
    def mask(self) -> int:
        return LAST_ADDRESS ^ LAST_ADDRESS >> self.length

    def __str__(self) -> str:
        return f"{IPv4Address(self.address)}/{self.length}"


def prefixes_between(first: int, last: int) -> list[Prefix]:
    covering = range_prefixes(first, last, ADDRESS_BITS)
    return [Prefix(value, mask.bit_count()) for value, mask in covering]


class AddressMap(Generic[Owner]):
    """A longest-prefix table, flattened into runs of addresses with one owner (or None)."""

    def __init__(self, prefixes: Iterable[tuple[Prefix, Owner | None]]) -> None:
        runs: dict[int, Owner | None] = {0: None}
        enclosing: list[tuple[int, Owner | None]] = [(LAST_ADDRESS + 1, None)]

        def close_before(address: int) -> None:
            while enclosing[-1][0] < address:
                last, _ = enclosing.pop()
                runs[last + 1] = enclosing[-1][1]

        for prefix, owner in sorted(prefixes, key=lambda item: item[0]):
            close_before(prefix.address)
            enclosing.append((prefix.last, owner))
            runs[prefix.address] = owner
        close_before(LAST_ADDRESS)
        self.starts = sorted(runs)
        self._owners = [runs[start] for start in self.starts]
        self._lasts = [start - 1 for start in self.starts[1:]] + [LAST_ADDRESS]

    def owner(self, address: int) -> Owner | None:
        return self._owners[bisect_right(self.starts, address) - 1]

    def run_at(self, address: int) -> tuple[int, int]:
        run = bisect_right(self.starts, address) - 1
        return self.starts[run], self._lasts[run]

    def runs(self) -> Iterator[tuple[int, int, Owner | None]]:
        """(first address, last address, owner), in order."""
        return zip(self.starts, self._lasts, self._owners, strict=True)

    def runs_between(self, first: int, last: int) -> Iterator[tuple[int, int, Owner | None]]:
        """`runs`, cut to a range of addresses."""
        for run in range(bisect_right(self.starts, first) - 1, bisect_right(self.starts, last)):
            yield max(first, self.starts[run]), min(last, self._lasts[run]), self._owners[run]

    def owners(self, match: Match) -> frozenset[Owner]:
        """The owners of the addresses that a ternary match admits."""
        free = LAST_ADDRESS ^ match.mask
        first = bisect_right(self.starts, match.value) - 1
        stop = bisect_right(self.starts, match.value | free)
        is_prefix = not free & (free + 1)
        found = (
            self._owners[run] for run in range(first, stop) if is_prefix or self._meets(run, match)
        )
        return frozenset(owner for owner in found if owner is not None)

    def _meets(self, run: int, match: Match) -> bool:
        parts = range_prefixes(self.starts[run], self._lasts[run], ADDRESS_BITS)
        return any(part.overlaps(match) for part in parts)
