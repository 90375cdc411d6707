"""Finds the ACLs and object groups in a config, a fragment or pasted `show` output.

Entries stay unparsed here, so that a fault in one ACL does not stop the use of another.
"""

import re
from difflib import get_close_matches

from p4prism.formats.policy.cisco.blocks import SEQUENCE, Block, Line, Syntax
from p4prism.formats.policy.cisco.terminal import clean_lines, pattern
from p4prism.formats.syntax.values import quoted
from p4prism.model.errors import InputError

_IPV6_SEQUENCE = pattern(r"(no )?(?:sequence (\d{1,10})(.*)|(?!remark)(.*) sequence (\d{1,10}))")
_HEADINGS = (
    (pattern(r"ip access-list standard (\S+)"), "ipv4", Syntax.STANDARD),
    (pattern(r"ip access-list extended (\S+)"), "ipv4", Syntax.EXTENDED),
    (
        pattern(r"ip(?:v4)? access-list (?!logging$|match-local|persistent$)(\S+)"),
        "ipv4",
        Syntax.NEXUS,
    ),
    (pattern(r"standard ip access list (\S+)(?: \(.*\))?"), "ipv4", Syntax.STANDARD),
    (pattern(r"extended ip access list (\S+)(?: \(.*\))?"), "ipv4", Syntax.EXTENDED),
    (pattern(r"(?:ip access list|ipv4 acl) (\S+)"), "ipv4", Syntax.NEXUS),
    (pattern(r"access-list (\S+) standard"), "ipv4", Syntax.STANDARD),
    (pattern(r"access-list (\S+) extended"), "ipv4", Syntax.EXTENDED),
    (
        pattern(r"ipv6 access[ -]list (?:standard |extended )?(\S+)(?: \(.*\))?"),
        "ipv6",
        Syntax.NEXUS,
    ),
)
_GROUP_HEADINGS = (
    (pattern(r"object-group ip(?:v6)? address (\S+)"), "network", Syntax.NEXUS),
    (pattern(r"object(?:-group)? (?:v6-)?network (?:ipv[46] )?(\S+)"), "network", Syntax.ASA),
    (pattern(r"object-group (?:ip )?port (\S+)"), "port", Syntax.NEXUS),
    (pattern(r"object-group service (\S+) (?:tcp|udp|tcp-udp)"), "port", Syntax.ASA),
    (pattern(r"object(?:-group)? (?:service|protocol) (\S+)"), "service", Syntax.ASA),
    (pattern(r"object-group icmp-type (\S+)"), "icmp", Syntax.ASA),
)
_ONE_LINE = pattern(r"(no )?access-list ([^\s;]+) (?:line (\d{1,9}) )?(.+)")
_ASA_SETTINGS = pattern(
    r"access-list (compiled|hardware|rate-limit|alert-interval|deny-flow-max|cached|mode) .*"
)
_RESEQUENCE = pattern(
    r"(?:ip access-list resequence|resequence ip access-list|resequence access-list ipv4)"
    r" (\S+) (\d{1,9}) (0*[1-9]\d{0,8})"
)
_DELETION = pattern(r"(?:no|clear configure) access-list (\S+)")
_ALIAS = pattern(r"name (\d+\.\d+\.\d+\.\d+|[0-9a-f]*:[0-9a-f:.]+) (\S+).*")
_OLD_ASA_IPV6 = pattern(r"ipv6 access-list (\S+) ((?:permit|deny|remark) .*)")
_OTHER_LIST = pattern(r"(?!sh|do |ip(v6)? access-list (?!role)).*(list|role|policy).*")
_LOOKS_LIKE_ENTRY = pattern(
    r"(\d+ )?(?!logging )\w+ ((ip|tcp|udp|icmp|\d+) )?(any|host|\d+\.\d+\.).*"
)
_ENTRY_WORDS = ("permit", "deny", "remark", "evaluate", "dynamic", "fragments", "extension-header")
_HARMLESS_IN_ACL = ("statistics", "description", "counters", "ignore")
_MEMBER_WORDS = pattern(
    r"(\d.*|.*-object|[0-9a-f]*:[0-9a-f]*:.*|host|host-info|any|subnet|range|eq|neq|lt|gt|service|description|fqdn|nat"
    r"|tcp|udp|tcp-udp|icmp|gre|esp|ahp|ospf|eigrp|pim|igmp|ipinip|nos|pcp)"
)
_NO_COMMAND = Line(0, "", ())


def looks_like_cisco(text: str) -> bool:
    sign = r"access[ -]list|^[^\S\n]*(\d+[^\S\n]+)?(permit|deny)\s|^ipv4 acl|^object-group"
    return re.search(sign, text, re.IGNORECASE | re.MULTILINE) is not None


class CiscoConfig:
    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.acls: dict[str, Block] = {}
        self.ipv6_acls: dict[str, Block] = {}
        self.groups: dict[str, Block] = {}
        self.aliases: dict[str, str] = {}
        self._is_asa = re.search(r"^(ASA|PIX|FWSM) Version", text, re.MULTILINE) is not None
        self._is_asa_listing = "(hitcnt=" in text
        self._open: Block | None = None
        self._open_indent, self._open_has_indents = 0, False
        self._last_acl: Block | None = None
        self._last_command = _NO_COMMAND
        try:
            for number, indent, words in clean_lines(text):
                self._read(Line(number, words, tuple(words.split())), indent)
        except InputError as error:
            raise InputError(error.problem, file, error.line) from None

    def _read(self, line: Line, indent: int) -> None:
        if self._read_heading(line):
            self._open_indent, self._last_command = indent, _NO_COMMAND
            self._open_has_indents = False
        elif self._read_command(line):
            self._open, self._last_command = None, _NO_COMMAND
        elif not self._read_member(line, indent):
            self._refuse_misspelling(line)
            self._open, self._last_command = None, line

    def _read_heading(self, line: Line) -> bool:
        text = line.text
        negated = text.lower().startswith("no ")
        for form, kind, syntax in (*_HEADINGS, *_GROUP_HEADINGS):
            if heading := form.fullmatch(text[3:] if negated else text):
                blocks = {"ipv4": self.acls, "ipv6": self.ipv6_acls}.get(kind, self.groups)
                if negated:
                    blocks.pop(heading[1], None)
                    self._open = None
                    return True
                block = blocks.setdefault(heading[1], Block(heading[1], line.number, kind, syntax))
                if block.kind != kind:
                    block.faults.append((line.number, "two groups share this name; rename one"))
                block.syntax, self._open = syntax, block
                self._last_acl = block if kind in ("ipv4", "ipv6") else self._last_acl
                return True
        return False

    def _read_command(self, line: Line) -> bool:
        if deletion := _DELETION.fullmatch(line.text):
            self.acls.pop(deletion[1], None)
        elif (order := _RESEQUENCE.fullmatch(line.text)) and order[1] in self.acls:
            block = self.acls[order[1]]
            block.renumber(block.ordered(), int(order[2]), int(order[3]))
        elif old := _OLD_ASA_IPV6.fullmatch(line.text):
            block = self.ipv6_acls.setdefault(
                old[1], Block(old[1], line.number, "ipv6", Syntax.ASA)
            )
            block.add(Line(line.number, line.text, tuple(old[2].split()), Syntax.ASA))
        elif alias := _ALIAS.fullmatch(line.text):
            self.aliases[alias[2]] = alias[1]
        elif (parts := _ONE_LINE.fullmatch(line.text)) and not _ASA_SETTINGS.fullmatch(line.text):
            self._read_one_line_entry(line, parts)
        else:
            return False
        return True

    def _read_one_line_entry(self, line: Line, parts: re.Match[str]) -> None:
        negated, name, position, words = parts[1], parts[2], parts[3], parts[4].split()
        syntax = self._one_line_syntax(name, words[0].lower())
        if words[0].lower() in ("extended", "standard") and len(words) > 1:
            words = words[1:]
        if negated and syntax in (Syntax.STANDARD, Syntax.EXTENDED):
            self.acls.pop(name, None)  # IOS deletes the whole list, whatever follows its number
            return
        if syntax is None:
            return
        block = self._last_acl = self.acls.setdefault(name, Block(name, line.number, syntax=syntax))
        entry = Line(line.number, line.text, tuple(words), syntax)
        if negated:
            block.remove(entry)
        elif position is None:
            block.add(entry)
        else:
            self._insert(block, entry, int(position))

    def _one_line_syntax(self, name: str, first: str) -> Syntax | None:
        """None for the lists that filter something other than IP."""
        if first == "standard":
            return Syntax.ASA_STANDARD
        if first in ("ethertype", "webtype"):
            return None
        if first == "extended" or self._is_asa or not SEQUENCE.fullmatch(name):
            return Syntax.ASA
        if int(name) < 100 or 1300 <= int(name) < 2000:
            return Syntax.STANDARD
        return None if 200 <= int(name) < 1300 else Syntax.EXTENDED

    def _insert(self, block: Block, entry: Line, position: int) -> None:
        """ASA's `line N`. `show` repeats N for each expansion of an entry that uses groups."""
        last = block.lines.get(block.highest)
        if self._is_asa_listing and last is not None and f" line {position} " in last.text:
            if any(word in ("object", "object-group") for word in last.keywords):
                block.lines.pop(block.highest)
            block.add(entry)
        elif self._is_asa_listing or position > len(block.lines):
            block.add(entry)
        else:
            lines = block.ordered()
            lines.insert(max(position - 1, 0), entry)
            block.renumber(lines)

    def _read_member(self, line: Line, indent: int) -> bool:
        words = list(line.words)
        if (
            self._open
            and self._open.kind == "ipv6"
            and (parts := _IPV6_SEQUENCE.fullmatch(line.text))
        ):
            negation, *numbered_entry = (parts[at] or "" for at in (1, 2, 5, 3, 4))
            words = " ".join((negation, *numbered_entry)).split()
        negated = words[0].lower() == "no" and len(words) > 1
        words = words[negated:]
        numbered = SEQUENCE.fullmatch(words[0]) is not None
        first = words[numbered].lower() if len(words) > numbered else ""
        is_entry = first in _ENTRY_WORDS or (negated and numbered)
        block = self._open or (self._adopt(line) if first in ("permit", "deny") else None)
        if block is None or line.keywords[0] in ("exit", "end"):
            return False
        indented = indent > self._open_indent
        if block.kind in ("ipv4", "ipv6"):
            if first in _HARMLESS_IN_ACL:
                return True
            # With no indents to go by, a mistyped entry is known only by its looks.
            suspect = not self._open_has_indents and _LOOKS_LIKE_ENTRY.fullmatch(line.text)
            if not (
                is_entry or indented or suspect or get_close_matches(first, _ENTRY_WORDS, 1, 0.7)
            ):
                return False
        elif not (indented or _MEMBER_WORDS.fullmatch(words[0])):
            return False
        self._open_has_indents |= indented
        # In a service group a leading number is a protocol, not a sequence number.
        has_sequence = numbered and block.kind != "service" and len(words) > 1 and not negated
        member = Line(line.number, line.text, tuple(words[has_sequence:]), block.syntax)
        if negated:
            block.remove(member)
        else:
            block.add(member, int(words[0]) if has_sequence else None)
        return True

    def _adopt(self, line: Line) -> Block | None:
        """The ACL for a permit or deny that stands under no heading."""
        if _OTHER_LIST.fullmatch(self._last_command.text):
            return None  # a MAC list, a prefix list, or the like
        if self._last_acl is None:
            self._open = self._last_acl = self.acls.setdefault("", Block("", line.number))
            return self._open
        problem = "this entry stands outside any ACL; move it under its `ip access-list` heading"
        self._last_acl.faults.append((line.number, problem))
        return None

    def _refuse_misspelling(self, line: Line) -> None:
        """A mistyped `access-list` line must not pass for some unrelated command."""
        first, *rest = line.keywords
        has_verdict = "permit" in rest[:3] or "deny" in rest[:3]
        near = "access-list".startswith(first) or get_close_matches(first, ["access-list"], 1, 0.8)
        if (near and has_verdict) or (
            first == "access-list" and len(rest) == 1 and rest[0].isdigit()
        ):
            problem = f"cannot read {quoted(line.text)}; write `access-list NUMBER permit ...`"
            raise InputError(problem, line=line.number)
