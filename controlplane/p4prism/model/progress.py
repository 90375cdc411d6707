"""How far a long loop has come, for whoever shows it.

A loop calls `report` or iterates over `counted`; both cost next to nothing when no one watches.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Watcher = Callable[[float, float], object]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def report(done: float, total: float) -> None:
    """Say that the current stage has done `done` of `total`, in any unit."""
    if watcher := _watcher.get():
        watcher(done, total)


def counted(items: Collection[Item]) -> Iterator[Item]:
    """The items, reporting how many have been taken."""
    for done, item in enumerate(items):
        report(done, len(items))
        yield item


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Pass this thread's reports to `watcher` for the length of a `with` block."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
