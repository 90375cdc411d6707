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
_MAX_MERGE_DEPTH = 2

Value = TypeVar("Value")
_SURROGATES = re.compile(r"(?<!\\)\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
_BARE_IPV6 = re.compile(r"(?<=[\[,\s]):(?=:[0-9a-fA-F/])")
_HIDDEN_COLON = "\ue000"  # of private use, and one character, so that positions hold
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Node:
    """A scalar, a list or a mapping, and the file that it is in."""

    file: str
    raw: yaml.Node

    @property
    def line(self) -> int:
        """The line that it starts on."""
        return int(self.raw.start_mark.line) + 1

    @property
    def is_list(self) -> bool:
        """Whether it is a list."""
        return isinstance(self.raw, yaml.SequenceNode)

    @property
    def is_mapping(self) -> bool:
        """Whether it is a mapping."""
        return isinstance(self.raw, yaml.MappingNode)

    @property
    def is_empty(self) -> bool:
        """Whether it is null, or nothing at all."""
        return self.raw.tag == "tag:yaml.org,2002:null"

    def error(self, problem: str) -> InputError:
        """An error on its line, for the caller to raise."""
        return InputError(problem, self.file, self.line)

    def place(self) -> AbstractContextManager[None]:
        """A context in which errors get its line."""
        return located(self.file, self.line)

    def text(self) -> str:
        """A scalar's text."""
        if not isinstance(self.raw, yaml.ScalarNode):
            raise self.error("expected a single value here, not a list or a mapping")
        return str(self.raw.value).strip()

    def parsed(self, parse: Callable[[str], Value]) -> Value:
        """What `parse` makes of a scalar's text."""
        with self.place():
            return parse(self.text())

    def number(self, what: str, highest: int) -> int:
        """A whole number from 0 to `highest`."""
        return self.parsed(lambda text: parse_number(text, what, highest))

    def choice(self, words: Collection[str]) -> str:
        """One of these words, in any case."""
        if (word := self.text().lower()) not in words:
            raise self.error(f"{quoted(self.text())} is not allowed here; {suggest(word, words)}")
        return word

    def flag(self) -> bool:
        """A yes or a no."""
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
        if not self.is_mapping or depth > _MAX_MERGE_DEPTH:
            raise self.error("expected `key: value` pairs here")
        own: dict[str, tuple[Node, Node]] = {}
        merged: dict[str, tuple[Node, Node]] = {}
        for raw_key, raw_value in self.raw.value:
            key = Node(self.file, raw_key)
            value = Node(self.file, raw_value)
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

    def open_fields(self, *required: str) -> dict[str, "Node"]:
        """A mapping of another tool's, which may have any keys. Empty values are left out."""
        found = {key.text(): value for key, value in self.pairs() if not value.is_empty}
        for name in required:
            if name not in found:
                raise self.error(f"`{name}` is missing; add it")
        return found


def parse_json(text: str, file: str) -> Node:
    """JSON is YAML, but for the tabs that may indent it."""
    return parse_yaml(text.replace("\t", " "), file)


def parse_yaml(text: str, file: str) -> Node:
    """The root of a file's one document."""
    if text.lstrip().startswith("{"):  # JSON escapes some characters as pairs, and YAML does not
        text = _SURROGATES.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    try:
        root = _compose(text, file)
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


def _compose(text: str, file: str) -> yaml.Node | None:
    try:
        _check_limits(text, file)
    except yaml.MarkedYAMLError:
        if _HIDDEN_COLON in text or not _BARE_IPV6.search(text):
            raise
    else:
        root: yaml.Node | None = yaml.compose(text, _LOADER)
        return root
    # `[::/0]` is sound YAML 1.2, but PyYAML takes no plain value that starts with a colon there.
    root = _compose(_BARE_IPV6.sub(_HIDDEN_COLON, text), file)
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, yaml.ScalarNode):
            node.value = node.value.replace(_HIDDEN_COLON, ":")
        elif isinstance(node, yaml.SequenceNode):
            pending += node.value
        elif isinstance(node, yaml.MappingNode):
            pending += [part for pair in node.value for part in pair]
    return root


def _check_limits(text: str, file: str) -> None:
    """Aliases of aliases multiply, so each counts for all that it stands for."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    nodes = 0
    aliases = 0
    aliased = 0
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
            nodes += size
            aliases += 1
            aliased += size
        if len(opened) > MAX_DEPTH or aliases > MAX_ALIASES or aliased > MAX_ALIASED_NODES:
            limits = (
                f"{MAX_DEPTH} levels, {MAX_ALIASES} aliases, or {MAX_ALIASED_NODES} values"
                " repeated by them"
            )
            line = event.start_mark.line + 1 if event.start_mark else None
            raise InputError(f"is past the limit of {limits}; write it out plainly", file, line)
