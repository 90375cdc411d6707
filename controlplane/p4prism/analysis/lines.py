"""What `check` finds, by line of the file. A line may stand for a rule in each address family."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from p4prism.analysis.check import check_acl
from p4prism.model.policy import Acl, Rule

_Place = tuple[int, int]  # a line, and a rule's position among those on that line


@dataclass
class Line:
    """One rule as it was written. It is a finding only if it is one in every family."""

    number: int
    text: str
    entries: int = 0  # if its ranges and groups were expanded
    can_match: bool = False
    is_needed: bool = False
    hidden_by: set[int] = field(default_factory=set)


def check_lines(acls: Sequence[Acl]) -> list[Line]:
    """The lines of one list, in order. All that are not needed can be removed together."""
    lines: dict[_Place, Line] = {}
    written = []
    for acl in acls:
        found = check_acl(acl)
        redundant = set(found.redundant)
        own = []
        for at, (place, rule) in enumerate(zip(_places(acl), acl.rules, strict=True)):
            line = lines.setdefault(place, Line(rule.line, rule.text))
            line.entries += found.entries[at]
            if at in found.dead:
                line.hidden_by.update(acl.rules[other].line for other in found.dead[at])
            else:
                line.can_match = True
                line.is_needed = line.is_needed or at not in redundant
            own.append((line, rule))
        written.append(own)
    for acl, own in zip(acls, written, strict=True):
        # With no address at all, a list is read as IPv4.
        if acl.family_is_inferred and (acl.family.ipv6 or len(acls) > 1):
            _keep_one(line for line, rule in own if _names_an_address(rule, acl))
        if acl.permits_when_empty and not acl.default_permit:
            _keep_one(line for line, _ in own)
    return [lines[place] for place in sorted(lines)]


def _places(acl: Acl) -> list[_Place]:
    seen: Counter[int] = Counter()
    places = []
    for rule in acl.rules:
        places.append((rule.line, seen[rule.line]))
        seen[rule.line] += 1
    return places


def _names_an_address(rule: Rule, acl: Acl) -> bool:
    fields = (acl.family.src, acl.family.dst)
    return any(part.field in fields and part.spans for clause in rule.clauses for part in clause)


def _keep_one(lines: Iterable[Line]) -> None:
    """Without any of these lines, the list would be read to mean something else."""
    candidates = list(lines)
    if candidates and not any(line.is_needed for line in candidates):
        kept = next((line for line in candidates if line.can_match), candidates[0])
        kept.is_needed = True
