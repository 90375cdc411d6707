"""ClassBench filter sets. They have no actions: odd rules deny, even rules permit."""

import re
from collections.abc import Mapping

from p4prism.formats.policy.source import PolicySource
from p4prism.formats.syntax.text import numbered_lines
from p4prism.formats.syntax.values import parse_number, parse_prefix
from p4prism.model.conditions import FIRST_FRAGMENT, Clause, Condition
from p4prism.model.errors import InputError
from p4prism.model.policy import Acl, Policy, Rule

_RULE = re.compile(
    r"@ ?(?P<src>\S+) (?P<dst>\S+) (?P<sport>\w+ ?: ?\w+) (?P<dport>\w+ ?: ?\w+)"
    r" (?P<proto>\w+/\w+)(?: (?P<flags>0[xX]\w+/0[xX]\w+))?"
)
_EXAMPLE = "@10.0.0.0/8 0.0.0.0/0 0 : 65535 80 : 80 0x06/0xFF"


class ClassBenchSource(PolicySource):
    """A ClassBench filter set: one IPv4 ACL, with no name."""

    @staticmethod
    def recognises(text: str) -> bool:
        return re.search(r"^[^\S\n]*@ ?\d+\.", text, re.MULTILINE) is not None

    def names(self) -> Mapping[str, int]:
        return {"": 1}

    def acl(self, name: str) -> Policy:
        return read_classbench(self.text, self.file)


def read_classbench(text: str, file: str) -> Policy:
    """The rules of a filter set, above a default that permits."""
    rules: list[Rule] = []
    conditions: dict[tuple[str, str], Condition | None] = {}  # sets repeat their values a lot
    has_flags = False
    for number, line in numbered_lines(text):
        words = " ".join(line.split())
        if not words or words.startswith("#"):
            continue
        try:
            parts = _RULE.fullmatch(words)
            if parts is None:
                raise InputError(f"not a ClassBench rule; write it like {_EXAMPLE}")
            clause = _clause(parts, conditions)
        except InputError as error:
            raise InputError(error.problem, file, number) from None
        has_flags |= parts["flags"] is not None
        rules.append(Rule((clause,), permit=len(rules) % 2 == 1, line=number, text=words))
    notices = (f"{file}: the ClassBench flags column is ignored",) if has_flags else ()
    return Policy((Acl(tuple(rules), default_permit=True, file=file),), notices=notices)


def _clause(parts: re.Match[str], known: dict[tuple[str, str], Condition | None]) -> Clause:
    clause = []
    for field in ("src", "dst", "proto", "sport", "dport"):
        key = (field, parts[field])
        if key not in known:
            known[key] = _condition(*key)
        if (condition := known[key]) is not None:
            clause.append(condition)
    if clause and clause[-1].field.endswith("port"):
        clause.append(FIRST_FRAGMENT)
    return tuple(clause)


def _condition(field: str, text: str) -> Condition | None:
    """None where the column admits every packet."""
    if field in ("src", "dst"):
        prefix = parse_prefix(text, exact=False)
        if prefix.family.ipv6:
            raise InputError(f"ClassBench sets are IPv4; write the rule like {_EXAMPLE}")
        return Condition.masked(field, *prefix.match) if prefix.length else None
    if field == "proto":
        value, mask = (parse_number(part, "protocol or mask", 255) for part in text.split("/"))
        return Condition.masked(field, value, mask) if mask else None
    low, high = (parse_number(part.strip(), "port", 65535) for part in text.split(":"))
    if low > high:
        raise InputError(f"the port range {text} is backwards; put the lower port first")
    return None if (low, high) == (0, 65535) else Condition.ranges(field, (low, high))
