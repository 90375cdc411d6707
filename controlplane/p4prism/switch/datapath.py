"""The v1model architecture: parse, verify, ingress, egress, update, deparse."""

import json
from collections.abc import Callable
from typing import NamedTuple

from p4prism.model.topology import DROP_PORT
from p4prism.switch.actions import Actions
from p4prism.switch.parser import Parser
from p4prism.switch.state import Json, Slots, State, UnsupportedError, serialise
from p4prism.switch.tables import Entry, Table

_UNSUPPORTED_SECTIONS = (
    *("header_stacks", "header_unions", "header_union_stacks", "parse_vsets"),
    *("register_arrays", "learn_lists", "extern_instances"),
)

Lookups = dict[str, Entry | None]  # each table that was applied, and the entry that matched
_Node = Callable[[State, Lookups], str | None]


class Result(NamedTuple):
    port: int | None  # None if the packet was dropped
    frame: bytes
    lookups: Lookups


class Datapath:
    """Raises UnsupportedError, when it is made, for any construct that it would get wrong."""

    def __init__(self, device_config: bytes) -> None:
        config = json.loads(device_config)
        for section in _UNSUPPORTED_SECTIONS:
            if config.get(section):
                raise UnsupportedError(section.replace("_", " "))
        (deparser,) = config["deparsers"]
        if deparser.get("primitives"):
            raise UnsupportedError("statements in the deparser")
        slots = self._slots = Slots(config)
        self._parser = Parser(config, slots)
        self.actions = Actions(config, slots)
        self.tables: dict[str, Table] = {}
        self._direct_meters = {meter["name"]: meter for meter in config["meter_arrays"]}
        self._nodes: dict[str, _Node] = {}
        self._starts = {control["name"]: self._control(control) for control in config["pipelines"]}
        self._emitted = [slots.headers[name] for name in deparser["order"]]
        self._checksums = {
            stage: [self._checksum(item) for item in config["checksums"] if item[stage]]
            for stage in ("verify", "update")
        }

    def process(self, port: int, frame: bytes) -> Result:
        standard, lookups = self._slots.standard, Lookups()
        state = [0] * self._slots.count
        state[standard("ingress_port")], state[standard("packet_length")] = port, len(frame)
        payload = self._parser.parse(state, frame)
        for slot, expected in self._checksums["verify"]:
            if expected(state) not in (None, state[slot]):
                state[standard("checksum_error")] = 1
        egress_spec = standard("egress_spec")
        self._run("ingress", state, lookups)
        out_port = state[standard("egress_port")] = state[egress_spec]
        if out_port != DROP_PORT:
            state[egress_spec] = 0
            self._run("egress", state, lookups)
        if state[egress_spec] == DROP_PORT:
            return Result(None, b"", lookups)
        for slot, expected in self._checksums["update"]:
            if (checksum := expected(state)) is not None:
                state[slot] = checksum
        headers = (header for header in self._emitted if state[header.valid_slot])
        return Result(
            out_port, b"".join(serialise(h.fields, state) for h in headers) + payload, lookups
        )

    def _run(self, control: str, state: State, lookups: Lookups) -> None:
        node = self._starts[control]
        while node is not None:
            node = self._nodes[node](state, lookups)

    def _checksum(self, checksum: Json) -> tuple[int, Callable[[State], int | None]]:
        applies = self._slots.value(checksum["if_cond"] or {"type": "bool", "value": True})
        calculate = self.actions.calculation(checksum["calculation"])
        slot, _ = self._slots.fixed(checksum["target"])
        return slot, lambda state: calculate(state) if applies(state, ()) else None

    def _control(self, control: Json) -> str | None:
        for table in control["tables"]:
            self._nodes[table["name"]] = self._table_node(table)
        for conditional in control["conditionals"]:
            self._nodes[conditional["name"]] = self._conditional_node(conditional)
        start: str | None = control["init_table"]
        return start

    def _conditional_node(self, conditional: Json) -> _Node:
        holds = self._slots.value(conditional["expression"])
        if_true, if_false = conditional["true_next"], conditional["false_next"]
        return lambda state, _: if_true if holds(state, ()) else if_false

    def _table_node(self, spec: Json) -> _Node:
        table = self.tables[spec["name"]] = Table(spec, self._slots, self.actions.by_id)
        following: dict[str, str | None] = spec["next_tables"]
        by_hit, meter = "__HIT__" in following, spec["direct_meters"]
        length_slot = self._slots.standard("packet_length")
        colour_slot = (
            self._slots.fixed(self._direct_meters[meter]["result_target"])[0] if meter else 0
        )

        def apply(state: State, lookups: Lookups) -> str | None:
            hit = lookups[table.name] = table.look_up(state)
            if hit:
                hit.counter.count(state[length_slot])
                if meter:
                    amount = self.actions.metered_amount(meter, state)
                    state[colour_slot] = hit.meter.mark(amount) if hit.meter else 0
            entry = hit or table.default
            for primitive in entry.action.primitives:
                primitive(state, entry.arguments)
            return following[("__HIT__" if hit else "__MISS__") if by_hit else entry.action.name]

        return apply
