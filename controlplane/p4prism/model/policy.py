"""ACLs, services and expectations as their authors wrote them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from p4prism.model.addresses import V4, Family
from p4prism.model.conditions import Clauses, admits, expand
from p4prism.model.errors import InputError
from p4prism.model.packet import Packet
from p4prism.model.services import Service
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import ANY, Row

MAX_MERGED_ENTRIES = 2_000_000


class Outcome(NamedTuple):
    """All that can be observed of a decision by one or more ACLs."""

    permit: bool
    counters: tuple[int, ...] = ()  # the rules that count the packet


PERMITTED, DENIED = Outcome(True), Outcome(False)


@dataclass(frozen=True, slots=True)
class Rule:
    clauses: Clauses
    permit: bool
    line: int = 0
    text: str = ""
    counted: bool = False


@dataclass(frozen=True)
class Acl:
    """A first-match list of rules with a default verdict, for one address family.

    It is bound to the traffic from `senders` and to `receivers`, or with neither to all traffic.
    """

    rules: tuple[Rule, ...] = ()
    default_permit: bool = True
    name: str = ""
    file: str = ""
    family: Family = V4
    senders: tuple[str, ...] = ()
    receivers: tuple[str, ...] = ()
    line: int = 0

    @property
    def default(self) -> Outcome:
        return PERMITTED if self.default_permit else DENIED

    def table(self, first: int = 0) -> list[Row]:
        """Every rule's entries in order, with `Outcome`s. Rules are numbered from `first`."""
        rows = []
        for number, rule in enumerate(self.rules, start=first):
            outcome = PERMITTED if rule.permit else DENIED
            if rule.counted:
                outcome = Outcome(rule.permit, (number,))
            rows += [Row(match, outcome, (number,)) for match in expand(rule.clauses)]
        return rows

    def deciding_rule(self, packet: Packet) -> int | None:
        fields = packet.fields
        return next((at for at, r in enumerate(self.rules) if admits(r.clauses, fields)), None)


@dataclass(frozen=True)
class Expectation:
    """The ACLs must permit, or deny, all the traffic that matches."""

    clauses: Clauses
    permit: bool
    senders: tuple[str, ...] = ()
    receivers: tuple[str, ...] = ()
    file: str = ""
    line: int = 0


@dataclass(frozen=True)
class Policy:
    """What the network must enforce. Rules are numbered through all the ACLs."""

    acls: tuple[Acl, ...] = ()
    services: tuple[Service, ...] = ()
    expectations: tuple[Expectation, ...] = ()
    notices: tuple[str, ...] = ()

    @cached_property
    def rules(self) -> list[tuple[Acl, Rule]]:
        return [(acl, rule) for acl in self.acls for rule in acl.rules]

    @cached_property
    def first_rules(self) -> list[int]:
        return list(accumulate((len(acl.rules) for acl in self.acls), initial=0))

    @property
    def naming_hosts(self) -> tuple[Acl | Expectation, ...]:
        return (*self.acls, *self.expectations)

    def place_of(self, number: int) -> str:
        acl, rule = self.rules[number]
        return f"{acl.file}:{rule.line}"

    def bound(self, family: Family, direction: str, host: str = "") -> tuple[int, ...]:
        """The ACLs on the traffic `from` a host, `to` a host, or on `all`.

        A packet meets them in that order: from, all, to. One that denies hides it from the rest.
        """
        return self._bindings.get((family, direction, host), ())

    @cached_property
    def _bindings(self) -> dict[tuple[Family, str, str], tuple[int, ...]]:
        bound: dict[tuple[Family, str, str], tuple[int, ...]] = {}
        for at, acl in enumerate(self.acls):
            places = [("from", h) for h in acl.senders] + [("to", h) for h in acl.receivers]
            for place in dict.fromkeys(places) or [("all", "")]:
                bound[acl.family, *place] = (*bound.get((acl.family, *place), ()), at)
        return bound

    def on_the_way(self, family: Family, sender: str, receiver: str) -> tuple[int, ...]:
        ends = self.bound(family, "from", sender), self.bound(family, "to", receiver)
        return (*ends[0], *self.bound(family, "all"), *ends[1])

    def table(self, chain: Sequence[int]) -> tuple[list[Row], Outcome]:
        """One first-match table, and its default, that does what these ACLs do in turn."""
        if (key := tuple(chain)) not in self._tables:
            if len(key) > 1:
                self._tables[key] = self._merged(key[:-1], key[-1])
            elif key:
                acl = self.acls[key[0]]
                self._tables[key] = acl.table(self.first_rules[key[0]]), acl.default
            else:
                self._tables[key] = [], PERMITTED
        return self._tables[key]

    @cached_property
    def _tables(self) -> dict[tuple[int, ...], tuple[list[Row], Outcome]]:
        return {}

    def _merged(self, earlier: tuple[int, ...], last: int) -> tuple[list[Row], Outcome]:
        (first, first_default), (second, default) = self.table(earlier), self.table((last,))
        second = [*second, Row(ANY, default)]
        index, rows = MatchIndex([row.match for row in second]), []
        for row in (*first, Row(ANY, first_default)):
            assert isinstance(row.action, Outcome)
            if not row.action.permit:
                rows.append(row)
                continue
            whole = index.containing(row.match)
            for at in members(index.overlapping(row.match, whole ^ whole - 1)):
                match, outcome, rules = second[at]
                assert isinstance(outcome, Outcome)
                both = Outcome(outcome.permit, row.action.counters + outcome.counters)
                rows.append(Row(row.match.narrowed(match), both, row.rules + rules))
            if len(rows) > MAX_MERGED_ENTRIES:
                acl = self.acls[last]
                problem = f"merged with the ACLs before it, ACL {acl.name} passes the limit of"
                remedy = f"{MAX_MERGED_ENTRIES} entries; join them by hand"
                raise InputError(f"{problem} {remedy}", acl.file, acl.line)
        ending = rows[-1].action if rows[-1].rules else rows.pop().action
        assert isinstance(ending, Outcome)
        return rows, Outcome(ending.permit)
