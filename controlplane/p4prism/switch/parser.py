"""Runs a program's parser."""

from collections.abc import Callable
from typing import NamedTuple

from p4prism.switch.state import Header, Json, Slots, State, UnsupportedError, Value

Step = Callable[[State, bytes, int], int]  # takes the offset so far and returns the new one

_MAX_STATES_VISITED = 1000


class _RejectedError(Exception):
    """Its argument is the P4 error's number."""


class _ParseState(NamedTuple):
    """One state of the parser: what it does, and how it picks the next."""

    steps: list[Step]
    key: list[tuple[int, int]]  # slot, and width rounded up to whole bytes
    transitions: list[tuple[int, int, str | None]]  # value, mask, next state


class Parser:
    """A program's parser, as a state machine of Python functions."""

    def __init__(self, config: Json, slots: Slots) -> None:
        (parser,) = config["parsers"]
        self._slots = slots
        self._errors = dict(config["errors"])
        self._error_slot = slots.standard("parser_error")
        self._start: str = parser["init_state"]
        self._states = {state["name"]: self._state(state) for state in parser["parse_states"]}

    def parse(self, state: State, frame: bytes) -> bytes:
        """Fill `state` and return the payload. As in v1model, an error does not drop the packet."""
        offset = 0
        name = self._start
        try:
            for _ in range(_MAX_STATES_VISITED):
                steps, key_fields, transitions = self._states[name]
                for step in steps:
                    offset = step(state, frame, offset)
                key = 0
                for slot, width in key_fields:
                    key = key << width | state[slot]
                chosen = next((t for t in transitions if key & t[1] == t[0]), None)
                if chosen is None:
                    raise _RejectedError(self._errors["NoMatch"])
                if chosen[2] is None:
                    return frame[offset:]
                name = chosen[2]
            raise _RejectedError(self._errors["ParserTimeout"])
        except _RejectedError as rejection:
            state[self._error_slot] = rejection.args[0]
            return frame[offset:]

    def _state(self, state: Json) -> _ParseState:
        key = []
        for part in state["transition_key"]:
            if part["type"] != "field":
                raise UnsupportedError(f"selecting on a {part['type']}")
            slot, width = self._slots.fixed(part["value"])
            key.append((slot, width + -width % 8))
        transitions = []
        for transition in state["transitions"]:
            value = 0
            mask = 0
            if transition["type"] == "hexstr":
                mask = int(transition["mask"] or "-1", 16)
                value = int(transition["value"], 16) & mask
            elif transition["type"] != "default":
                raise UnsupportedError(f"transitions of type {transition['type']}")
            transitions.append((value, mask, transition["next_state"]))
        return _ParseState([self._step(step) for step in state["parser_ops"]], key, transitions)

    def _step(self, step: Json) -> Step:
        name = step["op"]
        operands = step["parameters"]
        slots = self._slots
        if name in ("extract", "extract_VL") and operands[0]["type"] == "regular":
            varbit = slots.value(operands[1]) if name == "extract_VL" else None
            return self._extraction(slots.headers[operands[0]["value"]], varbit)
        if name == "set":
            (slot, width) = slots.fixed(operands[0]["value"])
            source = slots.value(operands[1])

            def assign(state: State, frame: bytes, offset: int) -> int:
                state[slot] = source(state, ()) & (1 << width) - 1
                return offset

            return assign
        if name == "verify":
            holds, error = map(slots.value, operands)

            def verify(state: State, frame: bytes, offset: int) -> int:
                if not holds(state, ()):
                    raise _RejectedError(error(state, ()))
                return offset

            return verify
        raise UnsupportedError(f"the parser operation {name}")

    def _extraction(self, header: Header, varbit: Value | None) -> Step:
        fixed_bits = sum(field.width or 0 for field in header.fields)
        last_first = header.fields[::-1]

        def extract(state: State, frame: bytes, offset: int) -> int:
            extra_bits = varbit(state, ()) if varbit else 0
            size = (fixed_bits + extra_bits) // 8
            if extra_bits % 8:
                raise _RejectedError(self._errors["ParserInvalidArgument"])
            if offset + size > len(frame):
                raise _RejectedError(self._errors["PacketTooShort"])
            if varbit and size > header.max_bytes:
                raise _RejectedError(self._errors["HeaderTooShort"])
            number = int.from_bytes(frame[offset : offset + size])
            for slot, width in last_first:
                if width is None:
                    width = state[slot + 1] = extra_bits
                state[slot] = number & (1 << width) - 1
                number >>= width
            state[header.valid_slot] = 1
            return offset + size

        return extract
