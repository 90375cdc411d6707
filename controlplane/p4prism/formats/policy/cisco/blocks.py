"""An ACL or an object group as numbered lines, which commands add to and remove from."""

from dataclasses import dataclass, field
from enum import Enum, auto

from p4prism.formats.policy.cisco.terminal import pattern

SEQUENCE = pattern(r"\d{1,10}")


class Syntax(Enum):
    STANDARD = auto()
    EXTENDED = auto()
    NEXUS = auto()  # NX-OS and IOS-XR
    ASA_STANDARD = auto()
    ASA = auto()
    UNKNOWN = auto()  # entries pasted without their heading


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    words: tuple[str, ...]
    syntax: Syntax = Syntax.UNKNOWN

    @property
    def keywords(self) -> tuple[str, ...]:
        return tuple(word.lower() for word in self.words)


@dataclass
class Block:
    """An ACL or an object group. Its lines are keyed by sequence number."""

    name: str
    line: int
    kind: str = "ipv4"
    syntax: Syntax = Syntax.UNKNOWN
    lines: dict[int, Line] = field(default_factory=dict)
    faults: list[tuple[int, str]] = field(default_factory=list)
    highest: int = 0
    repeats: list[Line] = field(default_factory=list)
    _seen: set[tuple[str, ...]] = field(default_factory=set)

    def ordered(self) -> list[Line]:
        return [self.lines[sequence] for sequence in sorted(self.lines)]

    def entries(self) -> list[Line]:
        """With the repeats last, where they can match nothing but can still be reported."""
        lines = [line for line in self.ordered() if line.keywords[0] != "remark"]
        return lines + [line for line in self.repeats if line.keywords in self._seen]

    def add(self, line: Line, sequence: int | None = None) -> None:
        if line.syntax in (Syntax.STANDARD, Syntax.EXTENDED):
            # On IOS a remark takes no number, and an entry that is there already changes nothing.
            if line.keywords[0] == "remark":
                return
            if line.keywords in self._seen:
                self.repeats.append(line)
                return
        if sequence is None:
            sequence = self.highest + 10
        elif (other := self.lines.get(sequence)) and other.keywords[0] != "remark":
            if line.keywords[0] != "remark" and other.keywords != line.keywords:
                problem = f"sequence number {sequence} is taken by line {other.number}; change one"
                self.faults.append((line.number, problem))
            return
        self.lines[sequence] = line
        self._seen.add(line.keywords)
        self.highest = max(self.highest, sequence)

    def remove(self, line: Line) -> None:
        """Carry out `no SEQUENCE` or `no ENTRY`."""
        if line.keywords[0] == "remark" and line.syntax in (Syntax.STANDARD, Syntax.EXTENDED):
            return
        if SEQUENCE.fullmatch(line.words[0]):
            gone = [int(line.words[0])]
        else:
            gone = [key for key, kept in self.lines.items() if kept.keywords == line.keywords]
        if gone and (removed := self.lines.pop(gone[0], None)):
            self._seen.discard(removed.keywords)
        else:
            problem = "this removes no earlier entry as written; remove by sequence number"
            self.faults.append((line.number, problem))
        self.highest = max(self.lines, default=0)

    def renumber(self, lines: list[Line], start: int = 10, step: int = 10) -> None:
        self.lines = {start + step * index: line for index, line in enumerate(lines)}
        self.highest = max(self.lines, default=0)
