"""What a lab's daemon and the `lab` commands tell each other."""

from pathlib import Path
from typing import Literal, Self

import msgspec

from p4prism.model.errors import InputError, P4PrismError, SwitchError

SwitchAction = Literal["stop", "start", "pause", "resume"]


class HostState(msgspec.Struct):
    """A real host: the file that opens its namespace, its addresses, and the kernel's name for
    that namespace."""

    namespace: str
    addresses: list[str]
    identity: str = ""


class LabState(msgspec.Struct):
    """A lab's state file. `mark` is the alias of the loopback interface on each of its hosts."""

    pid: int
    hosts: dict[str, HostState]
    folder: str = ""
    mark: str = ""

    @property
    def command_socket(self) -> Path:
        """Where the daemon takes commands."""
        return Path(self.folder, "commands.sock")


class LinkCommand(msgspec.Struct, tag=True):
    """Cut or mend the links between two switches."""

    a: str
    b: str
    is_up: bool


class SwitchCommand(msgspec.Struct, tag=True):
    """Stop, start, pause or resume a switch."""

    switch: str
    action: SwitchAction


Command = LinkCommand | SwitchCommand


class Answer(msgspec.Struct):
    """The daemon's reply. With no `problem`, all went well."""

    problem: str | None = None
    is_usage: bool = False

    @classmethod
    def of(cls, error: P4PrismError) -> Self:
        """The reply that carries an error."""
        return cls(str(error), isinstance(error, InputError))

    def raise_problem(self) -> None:
        """Raise the daemon's error here, if there was one."""
        if self.problem is not None:
            raise InputError(self.problem) if self.is_usage else SwitchError(self.problem)
