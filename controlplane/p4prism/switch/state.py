"""A packet's headers and metadata as one flat list of integers, and expressions over it."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Json = Any
State = list[int]
Value = Callable[[State, Sequence[int]], int]  # of the state and an action's arguments

MEMORY_SLOT = 0  # the switch that the packet is in
CLONE_SLOTS = slice(1, 3)  # the session and the field list of a pending clone
TRUNCATION_SLOT = 3  # the most bytes that the frame may leave with; 0 is no limit

_BINARY: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "and": lambda left, right: left and right,
    "or": lambda left, right: left or right,
}
_UNARY: dict[str, Callable[[int], int]] = {
    "not": operator.not_,
    "~": operator.invert,
    "b2d": bool,
    "d2b": bool,
}


class UnsupportedError(Exception):
    """The program uses something that this switch does not implement."""


class Field(NamedTuple):
    """Where a field is in a packet's state."""

    slot: int
    width: int | None  # None for a varbit, whose width is in the next slot


class Header(NamedTuple):
    """Where a header's validity bit and fields are in a packet's state."""

    valid_slot: int
    fields: tuple[Field, ...]
    max_bytes: int


class Slots:
    """The layout of a packet's state: a slot for each field of the program."""

    def __init__(self, config: Json) -> None:
        types = {kind["name"]: kind for kind in config["header_types"]}
        self.headers: dict[str, Header] = {}
        self._fields: dict[tuple[str, str], Field] = {}
        self.metadata: list[int] = []
        self.count = TRUNCATION_SLOT + 1
        for header in config["headers"]:
            name = header["name"]
            kind = types[header["header_type"]]
            valid = self._allocate(name, "$valid$", 1)
            if any(field[2:] == [True] for field in kind["fields"]):
                raise UnsupportedError(f"signed fields, in {name}")
            fields = tuple(self._allocate(name, *field[:2]) for field in kind["fields"])
            self.metadata += [field.slot for field in fields if header["metadata"]]
            self.headers[name] = Header(valid.slot, fields, kind.get("max_length", 0))

    def _allocate(self, header: str, name: str, width: int | str) -> Field:
        field = self._fields[header, name] = Field(self.count, None if width == "*" else int(width))
        self.count += 2 if field.width is None else 1
        return field

    def field(self, reference: Sequence[str]) -> Field:
        """The field that a pair of header name and field name refers to."""
        header, name = reference
        return self._fields[header, name]

    def standard(self, name: str) -> int:
        """The slot of a field of the standard metadata."""
        return self._fields["standard_metadata", name].slot

    def fixed(self, reference: Sequence[str]) -> tuple[int, int]:
        """The slot and width of a field that is not a varbit."""
        slot, width = self.field(reference)
        if width is None:
            raise UnsupportedError(f"the varbit {'.'.join(reference)} as a value")
        return slot, width

    def value(self, node: Json) -> Value:
        """The function that evaluates an expression of p4c's JSON."""
        if "op" in node:
            return self._operation(node)
        kind = node["type"]
        content = node["value"]
        if kind == "expression":
            return self.value(content)
        if kind == "field":
            slot, _ = self.fixed(content)
            return lambda state, _: state[slot]
        if kind in ("hexstr", "bool"):
            constant = int(content, 16) if kind == "hexstr" else int(content)
            return lambda state, _: constant
        if kind in ("runtime_data", "local"):
            return lambda _, arguments: arguments[content]
        raise UnsupportedError(f"operands of type {kind}")

    def _operation(self, node: Json) -> Value:
        name = node["op"]
        right = self.value(node["right"])
        if node["left"] is None and name in _UNARY:
            unary = _UNARY[name]
            return lambda state, arguments: unary(right(state, arguments))
        if node["left"] is None or name not in _BINARY:
            raise UnsupportedError(f"the operator {name}")
        binary = _BINARY[name]
        left = self.value(node["left"])
        if node["right"]["type"] == "hexstr":  # most are, and this saves a call
            constant = right([], ())
            if node["left"].get("type") == "field":
                slot, _ = self.fixed(node["left"]["value"])
                return lambda state, _: binary(state[slot], constant)
            return lambda state, arguments: binary(left(state, arguments), constant)
        return lambda state, arguments: binary(left(state, arguments), right(state, arguments))


def serialise(fields: Sequence[Field], state: State) -> bytes:
    """The fields' bits end to end, padded with zeros to whole bytes."""
    number = length = 0
    for slot, width in fields:
        bits = state[slot + 1] if width is None else width
        number = number << bits | state[slot]
        length = length + bits
    padding = -length % 8
    return (number << padding).to_bytes((length + padding) // 8, "big")
