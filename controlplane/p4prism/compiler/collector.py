"""Keeps Python's cycle collector from taking a third of a compile's time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_THRESHOLDS = (200_000, 50, 100)


@contextmanager
def rare_collections() -> Iterator[None]:
    """A compile makes millions of tuples and hardly a cycle, so it looks for cycles seldom."""
    before = gc.get_threshold()
    if before == _THRESHOLDS or not before[0]:  # another thread's compile, or collection is off
        yield
        return
    gc.set_threshold(*_THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
