"""YAML as nodes that know their line. Every scalar stays text, so `no` and `010` are names."""

import json
import re
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TypeVar

import yaml

from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import parse_number, quoted
from p4prism.model.errors import InputError, suggest

MAX_DEPTH = 32
MAX_ALIASES = 10_000
MAX_ALIASED_NODES = 2_000_000

Value = TypeVar("Value")
_SURROGATES = re.compile(r"(?<!\\)\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Node:
    file: str
    raw: yaml.Node

    @property
    def line(self) -> int:
        return int(self.raw.start_mark.line) + 1

    @property
    def is_list(self) -> bool:
        return isinstance(self.raw, yaml.SequenceNode)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.raw, yaml.MappingNode)

    @property
    def is_empty(self) -> bool:
        return self.raw.tag == "tag:yaml.org,2002:null"

    def error(self, problem: str) -> InputError:
        return InputError(problem, self.file, self.line)

    def place(self) -> AbstractContextManager[None]:
        return located(self.file, self.line)

    def text(self) -> str:
        if not isinstance(self.raw, yaml.ScalarNode):
            raise self.error("expected a single value here, not a list or a mapping")
        return str(self.raw.value).strip()

    def parsed(self, parse: Callable[[str], Value]) -> Value:
        with self.place():
            return parse(self.text())

    def number(self, what: str, highest: int) -> int:
        return self.parsed(lambda text: parse_number(text, what, highest))

    def choice(self, words: Collection[str]) -> str:
        if (word := self.text().lower()) not in words:
            raise self.error(f"{quoted(self.text())} is not allowed here; {suggest(word, words)}")
        return word

    def flag(self) -> bool:
        return self.choice(("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")

    def source(self, text: str) -> str:
        """Its own text, on one line."""
        written = text[self.raw.start_mark.index : self.raw.end_mark.index][:1000]
        return " ".join(re.sub(r"(^|\s)#.*", "", written).split())

    def items(self) -> list["Node"]:
        """A list's items; a single value counts as a list of one."""
        if self.is_mapping:
            raise self.error("expected a list here; start each item with `- `")
        if self.is_list:
            return [Node(self.file, item) for item in self.raw.value]
        return [] if self.is_empty else [self]

    def pairs(self, depth: int = 0) -> list[tuple["Node", "Node"]]:
        """A mapping's keys and values, with `<<` merged in. A repeated key is refused."""
        if self.is_empty:
            return []
        if not self.is_mapping or depth > 2:
            raise self.error("expected `key: value` pairs here")
        own: dict[str, tuple[Node, Node]] = {}
        merged: dict[str, tuple[Node, Node]] = {}
        for raw_key, raw_value in self.raw.value:
            key, value = Node(self.file, raw_key), Node(self.file, raw_value)
            if raw_key.tag == "tag:yaml.org,2002:merge":
                for base in reversed(value.items() if value.is_list else [value]):
                    merged |= {name.text(): (name, item) for name, item in base.pairs(depth + 1)}
            elif key.text() in own:
                first = own[key.text()][0].line
                raise key.error(f"{quoted(key.text())} repeats line {first}; remove or rename one")
            else:
                own[key.text()] = (key, value)
        return list((merged | own).values())

    def fields(
        self, required: Collection[str], optional: Collection[str], allow_empty: bool = True
    ) -> dict[str, "Node"]:
        """A mapping with fixed keys. An empty value counts as left out, where that is allowed."""
        found = {}
        for key, value in self.pairs():
            if key.text() not in (known := list(dict.fromkeys((*required, *optional)))):
                raise key.error(f"unknown key {quoted(key.text())}; {suggest(key.text(), known)}")
            if not value.is_empty:
                found[key.text()] = value
            elif not allow_empty:  # else a forgotten value would quietly match everything
                raise key.error(f"`{key.text()}` has no value; give it one, or leave it out")
        for name in required:
            if name not in found:
                raise self.error(f"`{name}` is missing; add it")
        return found


def parse_yaml(text: str, file: str) -> Node:
    if text.lstrip().startswith("{"):  # JSON escapes some characters as pairs, and YAML does not
        text = _SURROGATES.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    try:
        _check_limits(text, file)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        remedy = "check brackets, and indent with spaces"
        if "\xa0" in text:
            remedy = "replace its non-breaking spaces with plain ones"
        problem = f"invalid YAML ({error.problem}); {remedy}"
        raise InputError(problem, file, mark.line + 1 if mark else None) from None
    except yaml.YAMLError:
        raise InputError("holds a control character, which YAML forbids; remove it", file) from None
    if root is None:
        raise InputError("is empty", file)
    return Node(file, root)


def _check_limits(text: str, file: str) -> None:
    """Aliases of aliases multiply, so each counts for all that it stands for."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    nodes = aliases = aliased = 0
    for event in yaml.parse(text, _LOADER):
        nodes += 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, nodes))
            sizes[event.anchor] = MAX_ALIASED_NODES + 1  # an alias inside itself never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, first = opened.pop()
            sizes[anchor] = nodes - first
        elif isinstance(event, yaml.AliasEvent):
            size = sizes.get(event.anchor, 1)
            nodes, aliases, aliased = nodes + size, aliases + 1, aliased + size
        if len(opened) > MAX_DEPTH or aliases > MAX_ALIASES or aliased > MAX_ALIASED_NODES:
            limits = (
                f"{MAX_DEPTH} levels, {MAX_ALIASES} aliases, or {MAX_ALIASED_NODES} values"
                " repeated by them"
            )
            line = event.start_mark.line + 1 if event.start_mark else None
            raise InputError(f"is past the limit of {limits}; write it out plainly", file, line)
