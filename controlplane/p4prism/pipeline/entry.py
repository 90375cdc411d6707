"""What a switch holds, by name: table entries, meter rates and clone sessions."""

import hashlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from p4prism.model.addresses import Prefix

CAPACITY_TABLES = frozenset(("acl", "exit_acl", "services", "steering"))
COUNTER_TABLES = frozenset(("counted_rules", "counted_exit_rules", "counted_services"))
EPOCH_TABLE = "epoch"

Item = TypeVar("Item", bound=Hashable)
Key = Mapping[str, int | tuple[int, int]]
Cell = tuple[str, int]  # a meter array, and an index


class TableEntry(NamedTuple):
    """A key is an integer or a (value, mask) pair; a wildcard is left out."""

    table: str
    key: Key
    action: str
    arguments: Mapping[str, int]
    priority: int = 1
    source: object = None  # the part of the plan that it stands for
    version: int | None = None  # None serves both

    @property
    def place(self) -> Hashable:
        """Equal for entries that match the same packets at the same priority."""
        return self.table, frozenset(self.key.items()), self.priority

    def acts_as(self, other: "TableEntry | None") -> bool:
        return other is not None and self[2:4] == other[2:4]


class Epoch(NamedTuple):
    """The version that a switch stamps, and whether it forwards the other too."""

    version: int
    both: bool = False

    def accepts(self, version: int) -> bool:
        return self.both or version == self.version

    @property
    def entry(self) -> TableEntry:
        arguments = {"version": self.version, "both": int(self.both)}
        return TableEntry(EPOCH_TABLE, {"instance_type": 0}, "run", arguments, 0)


@dataclass
class Contents:
    entries: list[TableEntry] = field(default_factory=list)
    meters: dict[Cell, tuple[int, int]] = field(default_factory=dict)  # rate and burst
    sessions: dict[int, tuple[int, ...]] = field(default_factory=dict)  # the port of each copy
    epoch: Epoch | None = None  # without one, a switch drops everything


def prefix_key(prefix: Prefix) -> dict[str, int | tuple[int, int]]:
    family = prefix.family
    key: dict[str, int | tuple[int, int]] = {"ipv6": (family.ipv6, 1)}
    if prefix.length:
        key["address6" if family.ipv6 else "address"] = prefix.match
    return key


def fingerprint(*parts: object) -> int:
    """48 bits, never all 0, that name the same thing in every plan."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=6).digest()) or 1


def numbered(items: Iterable[Item], lowest: int, stop: int) -> dict[Item, int]:
    """Distinct numbers that depend on the items alone, so that an edit changes few."""
    numbers: dict[Item, int] = {}
    taken: set[int] = set()
    for number, item in sorted((fingerprint(item), item) for item in set(items)):
        number %= stop - lowest
        while number in taken and len(taken) < stop - lowest:
            number = (number + 1) % (stop - lowest)
        taken.add(number)
        numbers[item] = lowest + number
    return numbers
