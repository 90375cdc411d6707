"""Writes, and the phases of an update that they are sent in."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from p4prism.pipeline.entry import (
    Cell,
    TableEntry,
)


class Operation(IntEnum):
    """As P4Runtime numbers them."""

    INSERT = 1
    MODIFY = 2
    DELETE = 3


INSERT, MODIFY, DELETE = Operation


class MeterRate(NamedTuple):
    cell: Cell
    limits: tuple[int, int]

    def __str__(self) -> str:
        return "{}[{}] with rate {} and burst {}".format(*self.cell, *self.limits)


class Session(NamedTuple):
    number: int
    ports: tuple[int, ...]

    def __str__(self) -> str:
        return f"clone session {self.number} to ports {list(self.ports)}"


class Write(NamedTuple):
    operation: Operation
    item: TableEntry | MeterRate | Session


Batches = list[list[Write]]  # in order; a switch may reorder the writes within one


class Phase(NamedTuple):
    """Every switch finishes one before any starts the next."""

    name: str
    batches: dict[int, Batches]
    after_drain: bool = False  # packets of the other version must have left the network first


class TableOverflow(NamedTuple):
    switch: int
    limit_name: str
    need: int
    limit: int


@dataclass
class Transition:
    version: int
    phases: list[Phase]
    overflows: list[TableOverflow] = field(default_factory=list)  # these switches drop for a moment
    flips: bool = False

    def writes(self, switch: int) -> Iterator[tuple[str, Write]]:
        for phase in self.phases:
            yield from ((phase.name, w) for batch in phase.batches.get(switch, ()) for w in batch)
