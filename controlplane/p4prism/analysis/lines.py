"""What `check` finds, by line of the file.

One line may stand for many rules: one in each address family, one for each call of its chain, and
one in each ACL that shares it. It is needless only if all of them are. That is safe because
`check_acl` is asked for rules of which any may be removed and the others left.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from p4prism.analysis.check import Findings, check_acl
from p4prism.model.policy import Acl, Rule


class _Place(NamedTuple):
    """Where a rule is written. Its text tells it from others on the same line."""

    line: int
    text: str

    @classmethod
    def of(cls, rule: Rule) -> "_Place":
        """The place of a rule."""
        return cls(rule.line, rule.written or rule.text)


@dataclass
class Line:
    """One rule as it was written."""

    number: int
    text: str
    entries: int = 0  # if its ranges and groups were expanded
    can_match: bool = False
    is_needed: bool = False
    hidden_by: set[int] = field(default_factory=set)


class LineChecker:
    """Checks the lists of one file, given the ACLs of all of them."""

    def __init__(self, acls: Iterable[Acl]) -> None:
        self._users: dict[_Place, dict[int, Acl]] = {}  # ACLs by `id`, as they are slow to hash
        self._findings: dict[int, Findings] = {}
        for acl in acls:
            for rule in acl.rules:
                self._users.setdefault(_Place.of(rule), {})[id(acl)] = acl

    def lines(self, acls: Sequence[Acl]) -> list[Line]:
        """The lines of one list, in order. Any or all that are not needed can be removed."""
        lines: dict[_Place, Line] = {}
        for acl in acls:
            for rule, entries in zip(acl.rules, self._check(acl).entries, strict=True):
                place = _Place.of(rule)
                lines.setdefault(place, Line(place.line, place.text)).entries += entries
        users = {key: acl for place in lines for key, acl in self._users[place].items()}
        everywhere = dict(lines)
        for acl in users.values():
            self._add_findings(acl, everywhere)
        for acl in users.values():
            for group in acl.keep_one_of:
                places = map(_Place.of, group)
                _keep_one([everywhere[place] for place in places if place in everywhere])
        return sorted(lines.values(), key=lambda line: line.number)

    def _check(self, acl: Acl) -> Findings:
        if id(acl) not in self._findings:
            self._findings[id(acl)] = check_acl(acl, independent=True)
        return self._findings[id(acl)]

    def _add_findings(self, acl: Acl, lines: dict[_Place, Line]) -> None:
        found = self._check(acl)
        redundant = set(found.redundant)
        for position, rule in enumerate(acl.rules):
            place = _Place.of(rule)
            line = lines.setdefault(place, Line(place.line, place.text))
            if position in found.dead:
                line.hidden_by.update(acl.rules[other].line for other in found.dead[position])
            else:
                line.can_match = True
                line.is_needed = line.is_needed or position not in redundant


def _keep_one(lines: list[Line]) -> None:
    """Without any of these lines, the file would be read to mean something else."""
    if lines and not any(line.is_needed for line in lines):
        kept = next((line for line in lines if line.can_match), lines[0])
        kept.is_needed = True
