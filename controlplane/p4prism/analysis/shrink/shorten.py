"""Tries the ways to write an ACL, takes the shortest, and proves it equal to the input."""

import logging
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from p4prism.analysis.diff import differences
from p4prism.analysis.shrink.entries import entries_of, follows_ios
from p4prism.analysis.shrink.reduce import FIELD_ORDERS, Reducer
from p4prism.formats.policy.readers import READERS
from p4prism.formats.policy.source import Origin, PolicySource
from p4prism.formats.policy.writers.base import Action, Entry, Line, Style, Writer
from p4prism.formats.policy.writers.table import WRITERS
from p4prism.formats.syntax.text import located
from p4prism.model.addresses import Family
from p4prism.model.errors import InputError, NotProvedError, suggest
from p4prism.model.policy import Acl, Policy

log = logging.getLogger(__name__)

# A name for a small set costs more lines than it saves, so larger ones alone are tried too.
_SMALLEST_GROUPS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 30, 50, 100, 300, 1000)


class NewRule(NamedTuple):
    """A rule of the output, with the lines of the input that it came from."""

    line: int
    text: str
    sources: tuple[int, ...]  # none for one that spells out the default


@dataclass(frozen=True)
class Shrunk:
    """A shorter ACL. It has been proved to treat every packet as its input does."""

    name: str
    syntax: str
    text: str
    rules_before: int
    rules: tuple[NewRule, ...]
    removed: tuple[int, ...]  # the lines of the rules that decided nothing
    groups: int
    was_read_back: bool  # if not, the proof is of the rules before they became text
    notices: tuple[str, ...]


class _Attempt(NamedTuple):
    """One way to write the ACL."""

    lines: list[Line]
    writer: Writer
    meant: Policy

    @property
    def rules(self) -> int:
        """How many of its lines start a rule."""
        return sum(line.entry is not None for line in self.lines)


def shrink(
    source: PolicySource,
    name: str | None = None,
    syntax: str | None = None,
    groups: bool = False,
    all_groups: bool = False,
) -> Shrunk:
    """One ACL of a file, in `syntax` or else its own, with named sets if `groups`.

    In its own syntax the result has no more rules, and no more lines, than the input. With
    `all_groups` every set is named, though their definitions may then take more lines.
    Raises InputError if the syntax cannot say it, and NotProvedError if the proof fails.
    """
    policy = source.choose([] if name is None else [name])
    names = list(dict.fromkeys(acl.name for acl in policy.acls))
    if len(names) != 1:
        remedy = f"choose with --acl from: {', '.join(names)}" if names else "check the file"
        raise InputError(f"holds {len(names)} ACLs; {remedy}", source.file)
    if syntax is not None and syntax not in WRITERS:
        raise InputError(f"unknown syntax {syntax!r}; {suggest(syntax, WRITERS)}")
    with located(source.file, None):
        return _Shrinker(source, policy, syntax).shrunk(groups or all_groups, all_groups)


class _Shrinker:
    """The work on one ACL, for one syntax."""

    def __init__(self, source: PolicySource, policy: Policy, syntax: str | None) -> None:
        self._source = source
        self._acls = policy.acls
        self._name = policy.acls[0].name
        self._origin = source.origin(self._name)
        self._syntax = syntax or self._origin.syntax or "yaml"
        self._writer = WRITERS[self._syntax]
        self._keeps_syntax = self._syntax == self._origin.syntax
        self._notices = [*policy.notices, *self._origin.losses]
        if not syntax and not self._origin.syntax:
            self._notices.append("this syntax is not written, so the result is YAML; see --to")
        if policy.services or policy.expectations:
            self._notices.append("only the ACL is written, not the services or expectations")
        if self._syntax != "yaml" and (self._acls[0].senders or self._acls[0].receivers):
            self._notices.append("the ACL's `from` and `to` are not written; apply it there")
        self._style = self._plain_style()
        self._reducers = {acl.family: self._reducer(acl) for acl in self._acls}
        self._entries = {acl.family: self._needed_entries(acl) for acl in self._acls}
        self._joined = {
            family: [self._reducers[family].joined(entries, order) for order in FIELD_ORDERS]
            for family, entries in self._entries.items()
        }

    def shrunk(self, groups: bool, may_add_lines: bool) -> Shrunk:
        """The best attempt that is no longer than the input; failing that, the input itself."""
        if groups and not self._writer.has_groups:
            self._notices.append(f"the ACLs of {self._writer.title} have no groups")
        sizes = _SMALLEST_GROUPS if self._writer.has_groups else ()
        rules_before = len({(rule.line, rule.text) for acl in self._acls for rule in acl.rules})
        if not self._keeps_syntax:
            return self._result(self._attempt(sizes[0] if groups and sizes else None), rules_before)
        excerpt = self._origin.excerpt or self._source.text
        most_lines = sum(bool(line.strip()) for line in excerpt.split("\n"))
        attempts: dict[int | None, _Attempt] = {}

        @cache
        def fits(smallest_group: int | None) -> bool:
            try:
                attempt = attempts[smallest_group] = self._attempt(smallest_group)
            except InputError as error:
                log.debug("passing over one way to write it: %s", error)
                return False
            has_room = may_add_lines or len(attempt.lines) <= most_lines
            return has_room and attempt.rules <= rules_before

        # An input with groups may need them to stay as short, whether or not they are asked for.
        choices: list[int | None] = [None, *sizes]
        if groups and sizes:
            first_fit = 0 if fits(sizes[0]) else bisect_left(sizes, True, key=fits)
            choices = [*sizes[first_fit:], None, *sizes[:first_fit]]
        for choice in filter(fits, choices):
            fewest = min(attempt.rules for attempt in attempts.values())
            if groups and fewest < attempts[choice].rules:
                self._notices.append(
                    "small sets are written out, so that the file grows no longer;"
                    f" --all-groups names them too, and leaves {fewest} rules"
                )
            return self._result(attempts[choice], rules_before)
        return self._unchanged(excerpt, rules_before)

    def _plain_style(self) -> Style:
        writer = self._writer
        if writer.must_pass_fragments:
            passes_fragments = not self._source.options.strict_fragments
            passes_fragments &= not (self._keeps_syntax and self._origin.has_strict_fragments)
        else:
            passes_fragments = writer.may_pass_fragments and any(map(follows_ios, self._acls))
        remarks = self._source.remarks(self._name)
        if not self._keeps_syntax:
            if any(remark.actions for remark in remarks.values()):
                self._notices.append(
                    "only verdicts, counters and logging carry over to this syntax"
                )
            remarks = {line: replace(remark, actions=()) for line, remark in remarks.items()}
        return Style(
            origin=self._origin if self._keeps_syntax else Origin(),
            passes_fragments=passes_fragments,
            remarks=remarks,
            taken_names=frozenset(re.findall(r"[\w-]+", self._source.text)),
        )

    def _reducer(self, acl: Acl) -> Reducer:
        # Junos filters may be chained, and Cisco's IPv6 lists end with permits of their own.
        is_open = self._syntax == "junos" or (self._writer.format == "cisco" and acl.family.ipv6)
        return Reducer(
            acl.family,
            acl.default_permit and self._writer.has_default,
            self._style.passes_fragments,
            ending_is_open=self._keeps_syntax and bool(is_open),
        )

    def _needed_entries(self, acl: Acl) -> list[Entry]:
        entries = entries_of(acl, self._style.remarks, self._writer, self._style.passes_fragments)
        return self._reducers[acl.family].pruned(entries)

    def _attempt(self, smallest_group: int | None) -> _Attempt:
        writer = self._writer(self._acls[0], replace(self._style, smallest_group=smallest_group))
        tables = {family: self._shortest(family, writer) for family in self._entries}
        reducers = self._reducers
        meant = Policy(tuple(reducers[family].as_acl(tables[family]) for family in tables))
        permits = {reducer.default_permit for reducer in reducers.values()}
        if len(permits) > 1:
            raise InputError("its two families have different defaults; shrink each by itself")
        return _Attempt(writer.render(tables, permits.pop()), writer, meant)

    def _shortest(self, family: Family, writer: Writer) -> list[Entry]:
        reducer = self._reducers[family]
        candidates = self._joined[family]
        if writer.takes_alternatives(family):
            candidates = [reducer.with_alternatives(entries) for entries in candidates]
        fewest = min((reducer.pieces(entries, writer) for entries in candidates), key=len)
        entries = reducer.traced(reducer.pruned(fewest), self._entries[family])
        # A list with no entries would permit on IOS, and is an error on Junos.
        return entries if entries or writer.has_default else [Entry(((),), Action(permit=False))]

    def _result(self, attempt: _Attempt, rules_before: int) -> Shrunk:
        text = "".join(f"{line.text}\n" for line in attempt.lines)
        writer = attempt.writer
        self._prove(self._read_back(text, writer.name) if writer.format else attempt.meant)
        if writer.name != self._name:
            self._notices.append(f"in this syntax the ACL is named {writer.name}")
        if writer.groups and self._writer.format == "cisco":
            self._notices.append("check that no other object group on the device has these names")
        rules = tuple(
            NewRule(number, line.text.strip(), line.entry.lines)
            for number, line in enumerate(attempt.lines, start=1)
            if line.entry is not None
        )
        kept = {line for rule in rules for line in rule.sources}
        removed = sorted({rule.line for acl in self._acls for rule in acl.rules} - kept)
        return Shrunk(
            name=writer.name,
            syntax=self._syntax,
            text=text,
            rules_before=rules_before,
            rules=rules,
            removed=tuple(removed),
            groups=len(writer.groups),
            was_read_back=writer.format is not None,
            notices=tuple(self._notices),
        )

    def _unchanged(self, excerpt: str, rules_before: int) -> Shrunk:
        written = self._read_back(excerpt, self._name)
        self._prove(written)
        rules = {
            new.line: NewRule(new.line, new.text, (old.line,))
            for before, after in zip(self._acls, written.acls, strict=True)
            for old, new in zip(before.rules, after.rules, strict=False)
        }
        notices = (*self._notices, "no shorter form was found, so the ACL is written as it is")
        return Shrunk(
            self._name,
            self._syntax,
            excerpt,
            rules_before,
            tuple(rules.values()),
            (),
            0,
            True,
            notices,
        )

    def _read_back(self, text: str, name: str) -> Policy:
        assert self._writer.format is not None
        options = replace(self._source.options, dialect=self._writer.dialect)
        try:
            written = READERS[self._writer.format].load()(text, "the result", options)
            return Policy(written.choose([name]).acls)
        except InputError as error:
            problem = f"{self._writer.title} cannot say this ACL ({error})"
            raise NotProvedError(f"{problem}; nothing was written, so give another --to") from None

    def _prove(self, written: Policy) -> None:
        sides = (_unbound(acls) for acls in (self._acls, written.acls))
        for difference in differences(*sides):
            problem = f"the result would treat `{difference.packet}` differently"
            raise NotProvedError(f"{problem}; nothing was written, so give another --to")


def _unbound(acls: Sequence[Acl]) -> Policy:
    return Policy(tuple(replace(acl, senders=(), receivers=()) for acl in acls))
