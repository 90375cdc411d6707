"""The counts that `serve` keeps."""

import threading
from collections import Counter

# Every packet-in but a probe ends in exactly one of these.
OUTCOMES = (
    "delivered",
    "denied",
    "discarded",
    "unroutable",
    "malformed",
    "queue_full",
    "switch_down",
    "resolving",
    "neighbours_full",
    "claim_taken",
    "claim_refused",
)
EVENTS = ("repairs", "replans", "updates", "failovers", "link_failures", "switch_failures")


class EventCounts:
    """How often each of `OUTCOMES` and `EVENTS` has happened. Any thread may count."""

    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._lock = threading.Lock()

    def count(self, name: str) -> None:
        """Add one."""
        with self._lock:
            self._counts[name] += 1

    def snapshot(self) -> dict[str, int]:
        """Every count, zeros included."""
        with self._lock:
            return {name: self._counts[name] for name in (*OUTCOMES, *EVENTS)}
