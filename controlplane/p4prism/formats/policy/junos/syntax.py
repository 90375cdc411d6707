"""A Junos config as a tree with one level for each word, from braces or from `set` lines.

`protocol [ tcp udp ];` and two `set ... protocol` lines give the same tree. Edits are carried
out, and what is deactivated is left out.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from p4prism.formats.syntax.values import quoted
from p4prism.model.errors import InputError

MAX_DEPTH = 64

_TOKEN = re.compile(
    r"""
    (?P<prompt>^[^\S\n]*[\w.-]+@[\w.-]+[>\#](?=\s|$))
    | (?P<level>^[^\S\n]*\[edit(?:[ ][^\n]*)?\])
    | (?P<noise>^\{(?:master|backup|primary|secondary|linecard)[\w:]*\}(?:\[edit\])?
        | ---\(more[^)\n]*\)--- | \#[^\n]* | [^\S\n]+)
    | (?P<comment>/\*[\s\S]*?\*/)
    | (?P<string>"(?:[^"\\]|\\[\s\S])*")
    | (?P<unclosed>/\*|")
    | (?P<mark>[\n{}\[\];])
    | (?P<word>[^\s{}\[\];"]+)
    """,
    re.VERBOSE | re.MULTILINE,
)
_EDITS = ("set", "delete", "deactivate", "activate", "insert", "rename", "edit", "up", "top")
_HARMLESS_COMMANDS = ("commit", "configure", "exit", "quit", "annotate", "protect", "unprotect")
_HARMLESS_PIPES = ("display", "no-more")
_SIGN = re.compile(
    r"^[^\S\n]*(\S+@\S+# )?(set|edit) (groups \S+ |logical-systems \S+ )?"
    r"(firewall (family|filter) |(family \S+ )?filter \S+ term |security policies "
    r"|system host-name |interfaces \S+ unit \d)"
    r"|^[^\S\n]*((inactive|replace): )?(firewall|filter \S+|term \S+|interfaces|security) ?\{",
    re.MULTILINE,
)


def looks_like_junos(text: str) -> bool:
    """Whether a text has a statement that only a Junos config would."""
    return _SIGN.search(text) is not None


@dataclass
class Node:
    """One word of the config, with the words that may follow it, in order."""

    word: str
    line: int
    children: dict[str, "Node"] = field(default_factory=dict)
    comment: str = ""  # the /* annotation */ above its statement
    last_set: int = 0  # counts up through the file: of two rival settings, the later holds
    inactive: bool = False

    def find(self, *path: str) -> "Node | None":
        """The node that these words lead to."""
        node = self
        for word in path:
            if word not in node.children:
                return None
            node = node.children[word]
        return node

    def under(self, *path: str) -> list["Node"]:
        """The children of the node that these words lead to, if there is one."""
        node = self.find(*path)
        return list(node.children.values()) if node else []

    def walk(self) -> Iterator["Node"]:
        """This node and all below it."""
        yield self
        for child in self.children.values():
            yield from child.walk()


class _Token(NamedTuple):
    """A word, a mark or a comment."""

    kind: str  # a group of `_TOKEN`, or the mark itself
    text: str
    line: int


class _Block(NamedTuple):
    """A brace that is open."""

    node: Node
    depth: int
    brace: _Token


def parse_junos(text: str, file: str) -> Node:
    """The root of a config: a whole one, a part as `show` prints it, or a pasted session."""
    parser = _Parser(file)
    parser.read(_tokens(text, file))
    for node in parser.root.walk():
        node.children = {word: child for word, child in node.children.items() if not child.inactive}
    return parser.root


def _tokens(text: str, file: str) -> Iterator[_Token]:
    line = 1
    for found in _TOKEN.finditer(text + "\n"):
        kind = str(found.lastgroup)
        if kind == "unclosed":
            raise InputError(f"this {found[0]} is never closed; close it", file, line)
        if kind == "string":
            yield _Token("word", found[0][1:-1], line)
        elif kind != "noise":
            yield _Token(found[0] if kind == "mark" else kind, found[0], line)
        line += found[0].count("\n")


class _Parser:
    """Builds the tree, statement by statement."""

    def __init__(self, file: str) -> None:
        self.root = Node("", 1)
        self._file = file
        self._level: list[str] = []  # where `edit` has gone
        self._shown: list[str] | None = None  # the level that the last `show` prints
        self._open: list[_Block] = []
        self._clock = count(1)
        self._comment = ""

    def read(self, tokens: Iterator[_Token]) -> None:
        """Take in all of a file."""
        statement: list[_Token] = []
        for token in tokens:
            starts_line = not statement and not self._open
            if token.kind == "comment":
                self._comment = " ".join(token.text[2:-2].replace("**", " ").split())
            elif token.kind == "level" and starts_line:
                self._level = token.text.strip("[] \t").split()[1:]
            elif token.kind == "prompt" and starts_line:
                self._shown = None
                self._command(_rest_of_line(tokens))
            elif starts_line and token.text in (*_EDITS, *_HARMLESS_COMMANDS):
                self._command([token, *_rest_of_line(tokens)])
            elif token.kind in ("{", ";"):
                self._statement(statement, token)
                statement = []
            elif token.kind == "}" and self._open and not statement:
                self._open.pop()
            elif token.kind in ("word", "[", "]"):
                statement.append(token)
            elif token.kind != "\n":
                problem = f"{quoted(token.text.strip())} is out of place"
                raise self._error(f"{problem}; check the braces and semicolons above it", token)
        if statement:
            problem = f"cannot read {quoted(_joined(statement))}"
            raise self._error(f"{problem}; start it with `set`, or end it with `;`", statement[0])
        if self._open:
            raise self._error("this brace is never closed; close it", self._open[-1].brace)

    def _error(self, problem: str, token: _Token) -> InputError:
        return InputError(problem, self._file, token.line)

    def _statement(self, tokens: list[_Token], end: _Token) -> None:
        tags = []
        while tokens and tokens[0].text in ("inactive:", "replace:", "protect:", "delete:"):
            tags.append(tokens.pop(0).text)
        if not tokens:
            raise self._error(f"a statement is missing before `{end.text}`; add it", end)
        if self._open:
            parent, depth, _ = self._open[-1]
        else:
            if tokens[-1].line != tokens[0].line and tokens[-1].kind != "]":
                problem = f"cannot read {quoted(tokens[0].text)}; start the line with `set` or `#`"
                raise self._error(problem, tokens[0])
            level = self._level if self._shown is None else self._shown
            parent = self._add(self.root, [_Token("word", word, end.line) for word in level], 0)
            depth = len(level)
        if "replace:" in tags or "delete:" in tags:
            self._delete(parent, [token.text for token in tokens])
        if "inactive:" in tags or "delete:" in tags:
            parent = Node("", end.line)  # read, and attached to nothing
        node = self._add(parent, tokens, depth)
        node.comment = self._comment or node.comment
        self._comment = ""
        if end.kind == "{":
            self._open.append(_Block(node, depth + len(tokens), end))

    def _add(self, node: Node, tokens: Sequence[_Token], depth: int) -> Node:
        """The last node of a statement. The members of a list in brackets become siblings."""
        in_list = False
        for token in tokens:
            if token.kind == ("]" if in_list else "["):
                in_list = not in_list
                continue
            if token.kind != "word":
                raise self._error(f"`{token.text}` is out of place; remove it", token)
            child = node.children.setdefault(token.text, Node(token.text, token.line))
            child.last_set = next(self._clock)
            if not in_list:
                node = child
                depth += 1
            if depth > MAX_DEPTH:
                raise self._error(f"this nests more than {MAX_DEPTH} levels; check it", token)
        if in_list:
            raise self._error("this `[` is never closed; close it", tokens[-1])
        return node

    def _command(self, tokens: list[_Token]) -> None:
        if tokens and tokens[-1].kind == ";":
            tokens.pop()
        if not tokens or tokens[0].text in _HARMLESS_COMMANDS:
            if tokens and tokens[0].text in ("exit", "quit"):
                self._level = []
            return
        verb, *operands = tokens
        words = [token.text for token in operands]
        if verb.text in ("show", "run"):
            self._show(verb, [word for word in words if word != "show"])
        elif verb.text == "top":
            self._level = []
            self._command(operands)
        elif verb.text == "up":
            self._up(verb, words)
        elif verb.text in _EDITS and operands:
            # `show | display set` prints whole paths, whatever the level.
            level = self._level if self._shown is None else self._shown
            level = [] if words[0] in level[:1] else level
            path = [*(_Token("word", word, verb.line) for word in level), *operands]
            self._edit(verb, path)
        else:
            problem = f"the command {quoted(_joined(tokens))} is not carried out"
            raise self._error(f"{problem}; give the config as `show` prints it", verb)

    def _show(self, verb: _Token, words: list[str]) -> None:
        path, *pipes = (part.split() for part in " ".join(words).split("|"))
        if any(not pipe or pipe[0] not in _HARMLESS_PIPES for pipe in pipes):
            raise self._error("this pipe may have left lines out; show the config whole", verb)
        self._shown = path[1:] if path[:1] == ["configuration"] else [*self._level, *path]

    def _up(self, verb: _Token, words: list[str]) -> None:
        if words:
            raise self._error("`up` with a number is not carried out; use `top` and `edit`", verb)
        named = self._level[-2:-1] in (["family"], ["filter"], ["term"], ["prefix-list"], ["unit"])
        self._level = self._level[:-2] if named else self._level[:-1]

    def _edit(self, verb: _Token, path: list[_Token]) -> None:
        words = [token.text for token in path]
        if verb.text in ("delete", "deactivate") and self._is_in_run_on_line(words):
            problem = "this changes a part of a line that set several things at once"
            raise self._error(f"{problem}; set each on a line of its own", verb)
        if verb.text == "set":
            self._add(self.root, path, 0)
        elif verb.text == "edit":
            self._level = words
        elif verb.text == "delete":
            self._delete(self.root, words)
        elif verb.text in ("insert", "rename"):
            self._move(verb, words)
        elif (node := self.root.find(*words)) is not None:
            node.inactive = verb.text == "deactivate"
            self._deactivate_lone_keyword(words, node)
        else:
            raise self._error(f"there is nothing to {verb.text} here; check the names", verb)

    def _is_in_run_on_line(self, words: list[str]) -> bool:
        """`from protocol tcp port 22` is one branch here, where Junos keeps two statements."""
        for position, word in enumerate(words):
            if word == "term" and (term := self.root.find(*words[: position + 2])):
                keywords = (*term.under("from"), *term.under("then"))
                return len(words) > position + 2 and any(
                    third.word != "except" or third.children
                    for keyword in keywords
                    for value in keyword.under()
                    for third in value.under()
                    if words[0] != "policy-options"
                )
        return False

    def _deactivate_lone_keyword(self, words: list[str], node: Node) -> None:
        """`10.0.0.0/8 except` is one statement, so its address goes with its `except`."""
        if node.word == "except" and (address := self.root.find(*words[:-1])):
            address.inactive = node.inactive

    @staticmethod
    def _delete(start: Node, words: list[str]) -> None:
        """Deleting what is not there only draws a warning from Junos."""
        if parent := start.find(*words[:-1]):
            parent.children.pop(words[-1], None)

    def _move(self, verb: _Token, words: list[str]) -> None:
        """`insert ... term A before term B`, or `rename ... term A to term B`."""
        if len(words) < 5:
            raise self._error(f"cannot read this `{verb.text}`; write it out in full", verb)
        *path, name, relation, keyword, other = words
        parent = self.root.find(*path)
        relations = ("before", "after") if verb.text == "insert" else ("to",)
        if parent is None or relation not in relations or keyword != parent.word:
            raise self._error(f"cannot read this `{verb.text}`; write it out in full", verb)
        other_must_exist = relation != "to"
        if name not in parent.children or (other in parent.children) != other_must_exist:
            raise self._error(f"cannot {verb.text} {quoted(name)}; check both names", verb)
        if relation == "to":
            parent.children[name].word = other
        order = list(parent.children.values())
        if relation != "to" and name != other:
            order = [node for node in order if node.word != name]
            position = [node.word for node in order].index(other)
            order.insert(position + 1 if relation == "after" else position, parent.children[name])
        parent.children = {node.word: node for node in order}


def _rest_of_line(tokens: Iterator[_Token]) -> list[_Token]:
    line = []
    for token in tokens:
        if token.kind == "\n":
            break
        if token.kind != "comment":
            line.append(token)
    return line


def _joined(tokens: Sequence[_Token]) -> str:
    return " ".join(token.text for token in tokens if token.line == tokens[0].line)
