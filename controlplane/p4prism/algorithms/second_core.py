"""Does some work in a forked copy of this process, so that Python code can use a second core.

Forking is safe only in a process whose other threads are known, so it is off unless the program
that owns the process turns it on, as the command line does. Without it, the same work is done here
when its result is asked for. So is work whose copy fails in any way: an error is then raised as
usual, and a copy that was killed never passes for an answer.
"""

import logging
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import BinaryIO, Generic, NoReturn, TypeVar

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# Another thread holds this whenever it may hold any other lock, which a copy could never take.
not_while_forking = threading.Lock()

_LARGEST_FORKED_KB = 1 << 20  # a copy may come to need as much memory as this process has

_known_threads: ContextVar[frozenset[threading.Thread]] = ContextVar("threads", default=frozenset())


@contextmanager
def forking_allowed() -> Iterator[None]:
    """Let this thread fork. Any other that runs by now must keep to `not_while_forking`."""
    token = _known_threads.set(frozenset(threading.enumerate()))
    try:
        yield
    finally:
        _known_threads.reset(token)


def _may_fork() -> bool:
    if sys.platform != "linux" or not _known_threads.get().issuperset(threading.enumerate()):
        return False
    import resource  # Windows lacks it

    is_small = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < _LARGEST_FORKED_KB
    return is_small and len(os.sched_getaffinity(0)) > 1


class Aside(Generic[Result]):
    """Work that may start at once on the second core. Leaving its `with` block stops it.

    Only its result comes back, so it must change nothing else that matters.
    """

    def __init__(self, work: Callable[[], Result], is_long: bool = True) -> None:
        """A fork costs some hundredths of a second, so there is none unless the work `is_long`."""
        self._work = work
        self._is_long = is_long
        self._copy: int | None = None  # its process id

    def __enter__(self) -> "Aside[Result]":
        if self._is_long and _may_fork():
            with suppress(OSError):  # no more processes or files are allowed
                self._fork()
        return self

    def __exit__(self, *_: object) -> None:
        if self._copy is not None:
            # Where SIGCHLD is ignored, a process that has ended is gone at once.
            with suppress(ProcessLookupError, ChildProcessError):
                if os.waitpid(self._copy, os.WNOHANG) == (0, 0):
                    os.kill(self._copy, signal.SIGKILL)
                    os.waitpid(self._copy, 0)
            self._pipe.close()
            self._copy = None

    @property
    def has_started(self) -> bool:
        """Whether the work is under way elsewhere."""
        return self._copy is not None

    def result(self) -> Result:
        """What the work returns. Ask only once."""
        if self._copy is not None:
            try:
                result: Result = pickle.load(self._pipe)
            except (EOFError, pickle.UnpicklingError):
                log.debug("the second process gave no result, so its work is done here")
            else:
                return result
        return self._work()

    def _fork(self) -> None:
        reading, writing = os.pipe()
        self._pipe = os.fdopen(reading, "rb")
        with os.fdopen(writing, "wb") as pipe:
            with not_while_forking, warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # of the known threads
                self._copy = os.fork()
            if self._copy == 0:
                self._work_and_exit(pipe)

    def _work_and_exit(self, pipe: BinaryIO) -> NoReturn:
        """The copy runs no clean-up, which is the first process's, and says nothing of errors."""
        try:
            self._pipe.close()
            logging.disable()
            pickle.dump(self._work(), pipe)
            pipe.flush()
        finally:
            os._exit(0)
