"""Match tables. Exact, longest-prefix and ternary keys are all held as a value and a mask."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from p4prism.switch.externs import Counter, Meter
from p4prism.switch.state import Json, Slots, State, UnsupportedError

Primitive = Callable[[State, Sequence[int]], None]


class Action(NamedTuple):
    """An action of the program, as the steps that it takes."""

    name: str
    primitives: tuple[Primitive, ...]


class Key(NamedTuple):
    """What an entry matches, over all key fields together, and its priority."""

    value: int
    mask: int
    priority: int


@dataclass(slots=True)
class Entry:
    """What a table holds for one key: an action, with its direct counter and meter."""

    action: Action
    arguments: Sequence[int]
    message: Any = None  # as P4Runtime reads it back
    counter: Counter = field(default_factory=Counter)
    meter: Meter | None = None


class Table:
    """One match table of one switch."""

    def __init__(self, table: Json, slots: Slots, actions: dict[int, Action]) -> None:
        self.name: str = table["name"]
        if table["type"] != "simple" or table["support_timeout"] or table.get("entries"):
            raise UnsupportedError(f"action profiles, ageing or constant entries, in {self.name}")
        for key in table["key"]:
            if key["match_type"] not in ("exact", "lpm", "ternary") or key["mask"]:
                raise UnsupportedError(f"range, optional or masked keys, in {self.name}")
        self.key_fields = [slots.fixed(key["target"]) for key in table["key"]]
        self.size: int = table["max_size"]
        self.actions = {actions[number].name: actions[number] for number in table["action_ids"]}
        default = table["default_entry"]
        arguments = [int(argument, 16) for argument in default["action_data"]]
        self.default = self.initial_default = Entry(actions[default["action_id"]], arguments)
        self.entries: dict[Key, Entry] = {}
        self._by_mask: list[tuple[int, dict[int, tuple[int, Entry]]]] | None = None

    def put(self, key: Key, entry: Entry | None) -> None:
        """Insert or replace an entry, or with None delete it."""
        if entry is None:
            del self.entries[key]
        else:
            self.entries[key] = entry
        self._by_mask = None

    def look_up(self, state: State) -> Entry | None:
        """The highest priority wins; where there are none, the longest prefix."""
        if not self.entries:
            return None
        key = 0
        for slot, width in self.key_fields:
            key = key << width | state[slot]
        if self._by_mask is None:
            groups: dict[int, dict[int, tuple[int, Entry]]] = {}
            for (value, mask, priority), entry in sorted(
                self.entries.items(), key=lambda item: item[0].priority
            ):
                groups.setdefault(mask, {})[value] = (priority or mask, entry)
            self._by_mask = list(groups.items())
        highest = -1
        best = None
        for mask, values in self._by_mask:
            if (hit := values.get(key & mask)) and hit[0] > highest:
                highest, best = hit
        return best
