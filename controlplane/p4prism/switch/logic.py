"""A program's controls as Python functions. They hold no entry, so all switches share them."""

import json
from collections.abc import Callable
from functools import lru_cache

from p4prism.switch.actions import Actions
from p4prism.switch.memory import memory_of
from p4prism.switch.parser import Parser
from p4prism.switch.state import Json, Slots, State, UnsupportedError
from p4prism.switch.tables import Action, Entry, Table

_UNSUPPORTED_SECTIONS = (
    *("header_stacks", "header_unions", "header_union_stacks", "parse_vsets"),
    *("register_arrays", "learn_lists", "extern_instances"),
)

Lookups = dict[str, Entry | None]  # each table that was applied, and the entry that matched
_Node = Callable[[State, Lookups], str | None]


@lru_cache(maxsize=4)
def logic_of(device_config: bytes) -> "Logic":
    """The logic of a program, from p4c's JSON for BMv2."""
    return Logic(json.loads(device_config))


class Logic:
    """Raises UnsupportedError, when it is made, for any construct that it would get wrong."""

    def __init__(self, config: Json) -> None:
        for section in _UNSUPPORTED_SECTIONS:
            if config.get(section):
                raise UnsupportedError(section.replace("_", " "))
        (deparser,) = config["deparsers"]
        if deparser.get("primitives"):
            raise UnsupportedError("statements in the deparser")
        slots = self.slots = Slots(config)
        self.parser = Parser(config, slots)
        self._actions = Actions(config, slots)
        self._specs = [table for control in config["pipelines"] for table in control["tables"]]
        self._direct_meters = {meter["name"]: meter for meter in config["meter_arrays"]}
        self.field_lists = {0: list[int]()} | {
            kept["id"]: [slots.fixed(item["value"])[0] for item in kept["elements"]]
            for kept in config["field_lists"]
        }
        self._nodes = {spec["name"]: self._table_node(spec) for spec in self._specs}
        for control in config["pipelines"]:
            self._nodes |= {c["name"]: self._conditional_node(c) for c in control["conditionals"]}
        self._starts = {control["name"]: control["init_table"] for control in config["pipelines"]}
        self.emitted = [slots.headers[name] for name in deparser["order"]]
        self.checksums = {
            stage: [self._checksum(item) for item in config["checksums"] if item[stage]]
            for stage in ("verify", "update")
        }

    def empty_tables(self) -> dict[str, Table]:
        """A new set of the program's tables, by name, for one switch."""
        return {spec["name"]: Table(spec, self.slots, self._actions.by_id) for spec in self._specs}

    def run(self, control: str, state: State, lookups: Lookups) -> None:
        """Run a control on a packet, and record its look-ups."""
        node = self._starts[control]
        while node is not None:
            node = self._nodes[node](state, lookups)

    def _checksum(self, checksum: Json) -> tuple[int, Callable[[State], int | None]]:
        applies = self.slots.value(checksum["if_cond"] or {"type": "bool", "value": True})
        calculate = self._actions.calculation(checksum["calculation"])
        slot, _ = self.slots.fixed(checksum["target"])
        return slot, lambda state: calculate(state) if applies(state, ()) else None

    def _conditional_node(self, conditional: Json) -> _Node:
        holds = self.slots.value(conditional["expression"])
        if_true = conditional["true_next"]
        if_false = conditional["false_next"]
        return lambda state, _: if_true if holds(state, ()) else if_false

    def _table_node(self, spec: Json) -> _Node:
        following: dict[str, str | None] = spec["next_tables"]
        name = spec["name"]
        by_hit = "__HIT__" in following
        meter = spec["direct_meters"]
        default = self._actions.by_id[spec["default_entry"]["action_id"]]
        after_miss = following["__MISS__" if by_hit else default.name]
        is_constant = (
            spec["default_entry"]["action_const"] and not spec["default_entry"]["action_data"]
        )
        if is_constant and not spec["key"]:
            return _statements_node(default, after_miss)
        # Most tables are empty on most switches, and a miss in them does nothing.
        skips_when_empty = is_constant and not default.primitives
        length_slot = self.slots.standard("packet_length")
        colour_slot = (
            self.slots.fixed(self._direct_meters[meter]["result_target"])[0] if meter else 0
        )

        def apply(state: State, lookups: Lookups) -> str | None:
            table = memory_of(state).tables[name]
            if skips_when_empty and not table.entries:
                lookups[name] = None
                return after_miss
            hit = lookups[name] = table.look_up(state)
            if hit:
                hit.counter.count(state[length_slot])
                if meter:
                    amount = self._actions.metered_amount(meter, state)
                    state[colour_slot] = hit.meter.mark(amount) if hit.meter else 0
            entry = hit or table.default
            for primitive in entry.action.primitives:
                primitive(state, entry.arguments)
            return following[("__HIT__" if hit else "__MISS__") if by_hit else entry.action.name]

        return apply


def _statements_node(action: Action, following: str | None) -> _Node:
    """p4c turns the statements of a control into tables that have no key and one action."""

    def run(state: State, _: Lookups) -> str | None:
        for primitive in action.primitives:
            primitive(state, ())
        return following

    return run
