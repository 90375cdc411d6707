"""What an import tells its user: the choices that it made, and the fate of every filter."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


class Case(NamedTuple):
    """Something that the import decided, and where."""

    kind: str
    place: str
    text: str


class Status(Enum):
    """What became of a filter."""

    KEPT = "kept"  # the imported network drops all that it drops
    IDLE = "idle"  # it drops nothing between hosts on the routers either
    LOST = "lost"


@dataclass(eq=False, kw_only=True)
class Filter:
    """A line of a config that drops packets, or is not known to be harmless.

    It starts as lost. So a filter that no later step accounts for is reported, never forgotten.
    """

    file: str
    line: int
    text: str
    status: Status = Status.LOST
    reason: str = "nothing in the imported network takes its place"

    @property
    def place(self) -> str:
        """Its file and line."""
        return f"{self.file}:{self.line}"

    def settle(self, status: Status, reason: str) -> None:
        """Record what became of it."""
        self.status = status
        self.reason = reason
