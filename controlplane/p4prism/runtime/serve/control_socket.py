"""How `apply` and `status` talk to a `serve` on the same machine, so that they never fight.

`serve` listens on a Unix socket in the user's private folder, under one name for each switch.
"""

import hashlib
import secrets
import socket
import socketserver
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from p4prism.formats.plan.reader import parse_plan
from p4prism.formats.plan.writer import plan_bytes
from p4prism.model import errors
from p4prism.model.errors import InputError, P4PrismError, SwitchError
from p4prism.model.plan import Plan
from p4prism.runtime.p4rt.connect import Access
from p4prism.runtime.private_folder import runtime_folder
from p4prism.runtime.update.execute import SwitchChanges
from p4prism.runtime.update.failover import Link

_HEARTBEAT = b" "  # sent while `serve` works, so that the deadline need not cover a whole update
_HEARTBEAT_SECONDS = 0.05


@dataclass(frozen=True)
class Order:
    addresses: dict[str, str]
    links_down: list[Link]
    dry_run: bool
    replace_pipeline: bool
    allow_drops: bool
    drain: float


class _Request(msgspec.Struct):
    order: Order | None = None  # None asks what `serve` is keeping to
    plan: str = ""


class _Reply(msgspec.Struct):
    changes: dict[str, SwitchChanges] = {}
    links_down: list[Link] = []
    adapted: str | None = None  # its plan, if it has placed the flows again
    error: tuple[str, str, dict[str, object]] | None = None


def _socket_name(device: tuple[str, int]) -> str:
    return hashlib.sha256(repr(device).encode()).hexdigest()[:24]


def _ask(plan: Plan, access: Access, request: Callable[[], _Request]) -> _Reply | None:
    """None if no `serve` runs any of these switches."""
    try:
        folder = runtime_folder()
    except (InputError, AttributeError):  # then no `serve` is listening there either
        return None
    for switch in plan.topology.switches:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(access.timeout)
            try:
                connection.connect(str(folder / _socket_name(access.device(switch))))
            except OSError:
                continue
            try:
                connection.sendall(msgspec.json.encode(request()))
                connection.shutdown(socket.SHUT_WR)
                reply = msgspec.json.decode(connection.makefile("rb").read(), type=_Reply)
            except (OSError, msgspec.MsgspecError):
                problem = f"the `serve` that runs switch {switch.name} gave no answer"
                raise SwitchError(f"{problem}; stop it, and apply again") from None
        if reply.error is not None:
            kind, message, details = reply.error
            raise getattr(errors, kind)(message, **details)
        return reply
    return None


def hand_over(plan: Plan, access: Access, order: Order) -> dict[str, SwitchChanges] | None:
    reply = _ask(plan, access, lambda: _Request(order, plan_bytes(plan).decode()))
    return None if reply is None else reply.changes


def served_state(plan: Plan, access: Access) -> tuple[list[Link], Plan | None]:
    """The links that a running `serve` avoids, and its plan if `--adapt` has changed that."""
    reply = _ask(plan, access, _Request) or _Reply()
    return reply.links_down, None if reply.adapted is None else parse_plan(reply.adapted, "serve")


class ControlServer:
    """The listening side. It takes one request at a time."""

    def __init__(
        self,
        take: Callable[[Plan, Order], dict[str, SwitchChanges]],
        state: Callable[[], tuple[list[Link], Plan | None]],
    ) -> None:
        self._take, self._state = take, state
        self._path, self._names = runtime_folder() / f"serve-{secrets.token_hex(6)}", set[Path]()
        try:
            self._server = socketserver.UnixStreamServer(str(self._path), self._handle)  # type: ignore[arg-type]
        except OSError as error:
            raise InputError(
                f"cannot listen ({error}); set P4PRISM_RUNTIME_DIR", str(self._path)
            ) from None
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def answer_for(self, devices: Iterable[tuple[str, int]]) -> None:
        names = {self._path.with_name(_socket_name(device)) for device in devices}
        for name in self._names - names:
            with suppress(OSError):
                if name.readlink() == self._path:
                    name.unlink()
        for name in names - self._names:
            name.unlink(missing_ok=True)
            name.symlink_to(self._path)
        self._names = names

    def close(self) -> None:
        self.answer_for(())
        self._server.shutdown()
        self._server.server_close()
        self._path.unlink(missing_ok=True)

    def _handle(self, connection: socket.socket, *_: object) -> None:
        replies: list[_Reply] = []
        with suppress(OSError, msgspec.MsgspecError):  # the asker has gone, but the work goes on
            connection.settimeout(60)
            request = msgspec.json.decode(connection.makefile("rb").read(), type=_Request)
            worker = threading.Thread(target=lambda: replies.append(self._reply(request)))
            worker.start()
            while worker.is_alive():
                connection.sendall(_HEARTBEAT)
                worker.join(_HEARTBEAT_SECONDS)
            connection.sendall(b"".join(map(msgspec.json.encode, replies)))

    def _reply(self, request: _Request) -> _Reply:
        try:
            if request.order is not None:
                return _Reply(self._take(parse_plan(request.plan, "the plan"), request.order))
            links_down, adapted = self._state()
            return _Reply(
                links_down=links_down, adapted=plan_bytes(adapted).decode() if adapted else None
            )
        except P4PrismError as error:
            kind = next(c.__name__ for c in type(error).__mro__ if c.__module__ == errors.__name__)
            return _Reply(error=(kind, str(error), getattr(error, "details", {})))
