"""Keeps Python's cycle collector from taking a third of a compile's time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

RARE_COLLECTIONS = (200_000, 50, 100)


@contextmanager
def rare_collections() -> Iterator[None]:
    """A compile makes millions of tuples and hardly a cycle, so it looks for cycles seldom."""
    before = gc.get_threshold()
    # Another thread is compiling, or collection is off.
    if before == RARE_COLLECTIONS or not before[0]:
        yield
        return
    gc.set_threshold(*RARE_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
