"""Network namespaces that have no name, so that nothing of them can outlive this process."""

import ctypes
import os
import subprocess
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from p4prism.model.errors import SwitchError

_CLONE_NEWNET = 0x40000000
# The signal comes only if the parent dies after it is asked for, so check that it has not already.
_TIED_TO_PARENT = ("setpriv", "--pdeathsig", "KILL", "sh", "-c", '[ "$PPID" = "$0" ] && exec "$@"')

Result = TypeVar("Result")


class Namespace:
    """A network namespace, held open by one thread. What that thread makes lives in it."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._processes: list[subprocess.Popen[bytes]] = []
        try:
            self.owner_id = self.call(_enter_new_namespace)
        except BaseException:
            self.close()
            raise

    def call(self, function: Callable[[], Result]) -> Result:
        """Call a function inside the namespace."""
        return self._thread.submit(function).result()

    def ip(self, commands: Iterable[str]) -> None:
        """Run `ip` commands, which must hold nothing that a user wrote."""
        self.run(["ip", "-batch", "-"], "".join(f"{command}\n" for command in commands))

    def set(self, setting: str, value: int) -> None:
        """Change one of the kernel's settings under /proc/sys/net."""
        self.call(lambda: Path("/proc/sys/net", setting).write_text(str(value)))

    def run(self, command: list[str], script: str = "") -> None:
        """Run a command to its end, with `script` as its input."""
        done = self.call(
            lambda: subprocess.run(
                command, input=script, capture_output=True, text=True, check=False
            )
        )
        if done.returncode:
            raise SwitchError(f"cannot wire the switches: {done.stderr.strip()}")

    def spawn(self, command: list[str], log: Path) -> subprocess.Popen[bytes]:
        """Start a process. The kernel kills it if we die without calling `close`."""

        def start() -> subprocess.Popen[bytes]:
            with log.open("wb") as output:
                process = subprocess.Popen(
                    [*_TIED_TO_PARENT, str(os.getpid()), *command],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    cwd=log.parent,
                    start_new_session=True,
                )
            self._processes.append(process)
            return process

        return self.call(start)

    def close(self) -> None:
        """Kill the processes that it started, and let the namespace go."""
        # On the thread, so that it follows a `spawn` whose caller was interrupted.
        self._thread.submit(self._kill_processes)
        self._thread.shutdown()

    def _kill_processes(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()


def _enter_new_namespace() -> int:
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        reason = os.strerror(ctypes.get_errno())
        raise SwitchError(
            f"cannot make a network namespace ({reason}); run as root, or use embedded"
        )
    with suppress(FileNotFoundError):  # else the kernel sends its own IPv6 packets on each link
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    return threading.get_native_id()
