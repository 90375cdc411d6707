"""All that one switch holds."""

from collections import defaultdict
from typing import cast

from p4prism.switch.externs import Counter, Meter
from p4prism.switch.state import MEMORY_SLOT, State
from p4prism.switch.tables import Table


class Memory:
    """One switch's tables, counters, meters and clone sessions."""

    def __init__(self, tables: dict[str, Table]) -> None:
        self.tables = tables
        self.counters: dict[str, dict[int, Counter]] = defaultdict(lambda: defaultdict(Counter))
        self.meters: dict[str, dict[int, Meter]] = defaultdict(dict)
        self.clone_sessions: dict[int, list[tuple[int, int]]] = {}  # port and instance of each copy

    def new_state(self, slots: int) -> State:
        """A blank state for a packet, which also leads to this memory."""
        state = [0] * slots
        state[MEMORY_SLOT] = cast(int, self)
        return state


def memory_of(state: State) -> Memory:
    """The memory of the switch that a packet is in."""
    return state[MEMORY_SLOT]  # type: ignore[return-value]  # `cast` would cost a call
