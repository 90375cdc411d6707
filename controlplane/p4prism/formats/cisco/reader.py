"""Turns one ACL of a Cisco config into rules."""

from dataclasses import dataclass, field, replace

from p4prism.formats.cisco import names
from p4prism.formats.cisco.config import Block, CiscoConfig, Line, Syntax
from p4prism.formats.cisco.operands import Operands, Words, uses_only
from p4prism.formats.text import located
from p4prism.formats.values import is_address, is_number, quoted
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import ICMP, TCP, TRANSPORT_FIELDS
from p4prism.model.policy import (
    FIRST_FRAGMENT,
    LATER_FRAGMENT,
    MAX_RULE_ENTRIES,
    Acl,
    Clause,
    Condition,
    Policy,
    Rule,
    Span,
    entries_at_most,
)

_LOG_LEVELS = "emergencies alerts critical errors warnings notifications informational debugging"
_OPTIONS = (
    *("log", "log-input", "dscp", "precedence", "fragments", "inactive"),
    *("established", "match-any", "match-all", *names.TCP_FLAGS),
)


def read_acl(config: CiscoConfig, name: str | None, strict_fragments: bool) -> Policy:
    block = _choose(config, name)
    for number, problem in block.faults:
        raise InputError(problem, config.file, number)
    operands = Operands(config)
    lines = [line for line in block.ordered() if line.keywords[0] != "remark"]
    rules = []
    for line in lines:
        with located(config.file, line.number):
            if rule := _rule(_with_syntax(line), operands, strict_fragments):
                rules.append(rule)
    notices = list(dict.fromkeys(operands.notices))
    if not lines:
        place = f"{config.file}:{block.line}"
        notices.append(f"{place}: ACL {block.name} has no entries, so it permits all, as on IOS")
    return Policy(Acl(tuple(rules), not lines, block.name, config.file), tuple(notices))


def _choose(config: CiscoConfig, name: str | None) -> Block:
    acls = config.acls
    if name is None and len(acls) == 1:
        return next(iter(acls.values()))
    if name in acls:
        return acls[name]
    if name in config.ipv6_acls or (config.ipv6_acls and not acls):
        block = config.ipv6_acls.get(name or "") or next(iter(config.ipv6_acls.values()))
        problem = f"ACL {quoted(block.name)} is IPv6, which p4prism does not carry; give IPv4"
        raise InputError(problem, config.file, block.line)
    if not acls:
        raise InputError("holds no IPv4 ACL; check the file", config.file)
    listing = ", ".join(f"{other} (line {block.line})" for other, block in acls.items())
    problem = f"holds {len(acls)} ACLs" if name is None else f"has no ACL named {quoted(name)}"
    raise InputError(f"{problem}; choose with --acl from: {listing}", config.file)


def _with_syntax(line: Line) -> Line:
    """Without a heading, an entry is standard if an address follows the verdict."""
    if line.syntax is not Syntax.UNKNOWN or len(line.words) < 2:
        return line
    second = line.keywords[1].rstrip(",")
    standard = second in ("any", "host") or is_address(second)
    return replace(line, syntax=Syntax.STANDARD if standard else Syntax.EXTENDED)


@dataclass
class _Options:
    conditions: list[Condition] = field(default_factory=list)
    flags: list[Span] = field(default_factory=list)
    counted: bool = False
    inactive: bool = False


def _rule(line: Line, operands: Operands, strict_fragments: bool) -> Rule | None:
    words = Words(line)
    words.refuse_unsupported()
    action = words.take("permit or deny").lower()
    if action not in ("permit", "deny"):
        raise InputError(f"unknown action {quoted(action)}; use permit, deny or remark")
    permit = action == "permit"
    if line.syntax in (Syntax.STANDARD, Syntax.ASA_STANDARD):
        # ASA's standard lists name destinations, where those of IOS name sources.
        side = "src" if line.syntax is Syntax.STANDARD else "dst"
        clauses = [_addresses(words, operands, side)]
    else:
        clauses = _extended(words, operands)
    options = _options(words, uses_only(clauses, (TCP,)))
    if options.inactive:
        return None
    if options.flags:
        options.conditions.append(Condition("tcp_flags", tuple(options.flags)))
    lets_fragments_through = permit and not strict_fragments
    complete = dict.fromkeys(
        variant
        for clause in clauses
        for variant in _by_fragment((*clause, *options.conditions), lets_fragments_through)
    )
    if (entries := sum(map(entries_at_most, complete))) > MAX_RULE_ENTRIES:
        problem = f"this entry expands to {entries} table entries; the limit is {MAX_RULE_ENTRIES}"
        raise InputError(f"{problem}, so use smaller groups")
    return Rule(tuple(complete), permit, line.number, line.text, options.counted)


def _addresses(words: Words, operands: Operands, side: str) -> Clause:
    spans = operands.addresses(words)
    return () if any(not span.mask for span in spans) else (Condition(side, tuple(spans)),)


def _extended(words: Words, operands: Operands) -> list[Clause]:
    services = operands.services(words)
    common: Clause = ()
    for side, port in (("src", "sport"), ("dst", "dport")):
        common += _addresses(words, operands, side)
        if operands.has_ports(words):
            if not uses_only(services, TRANSPORT_FIELDS[port]):
                raise InputError("only tcp, udp and sctp have ports; change the protocol")
            common += (operands.ports(words, port),)
    messages = operands.icmp_messages(words) if uses_only(services, (ICMP,)) else [()]
    return [service + common + message for service in services for message in messages]


def _by_fragment(clause: Clause, lets_fragments_through: bool) -> list[Clause]:
    """A later fragment has no layer 4. IOS skips a layer-4 deny for it and applies a permit."""
    layer3 = tuple(part for part in clause if part.field not in TRANSPORT_FIELDS)
    if layer3 == clause:
        return [clause]
    if LATER_FRAGMENT in clause:
        raise InputError("`fragments` cannot go with ports, flags or ICMP types; remove one")
    later = [(*layer3, LATER_FRAGMENT)] if lets_fragments_through else []
    return [(*clause, FIRST_FRAGMENT), *later]


def _options(words: Words, is_tcp: bool) -> _Options:
    options, bare_flags = _Options(), 0
    while words.peek():
        words.refuse_unsupported()
        word = words.take("an option").lower()
        if word in ("log", "log-input"):
            options.counted = _read_log(words)
        elif word == "inactive":
            options.inactive = True
        elif word == "fragments":
            options.conditions.append(LATER_FRAGMENT)
        elif word == "dscp":
            dscp = words.named_number("DSCP", names.DSCPS, 63)
            options.conditions.append(Condition.equal("dscp", dscp))
        elif word == "precedence":
            precedence = words.named_number("precedence", names.PRECEDENCES, 7)
            options.conditions.append(Condition.masked("dscp", precedence << 3, 0b111000))
        elif word not in _OPTIONS:
            known = (*_OPTIONS, *names.ICMP_TYPES, *names.ICMP_MESSAGES)
            raise InputError(f"unknown keyword {quoted(word)}; {suggest(word, known)}")
        elif not is_tcp:
            raise InputError(f"`{word}` applies to tcp only; change the protocol")
        else:
            options.flags += _flag_spans(word, words)
            bare_flags += 1
    if bare_flags > 1 and words.line.syntax is Syntax.NEXUS:
        raise InputError("platforms differ on several TCP flags; use match-any or match-all")
    return options


def _flag_spans(word: str, words: Words) -> list[Span]:
    """Alternatives: IOS matches a packet that has any one of the flags listed."""
    if word in ("match-any", "match-all"):
        tests = []
        while words.peek()[:1] in ("+", "-") and words.keyword[1:] in names.TCP_FLAGS:
            flag = words.take("a flag").lower()
            bit = names.TCP_FLAGS[flag[1:]]
            tests.append((bit if flag[0] == "+" else 0, bit))
        if not tests or len({bit for _, bit in tests}) < len(tests):
            raise InputError(f"`{word}` needs flags, each once; write them like +syn -ack")
        if word == "match-all":
            tests = [(sum(value for value, _ in tests), sum(bit for _, bit in tests))]
    else:
        flags = ("ack", "rst") if word == "established" else (word,)
        tests = [(names.TCP_FLAGS[flag], names.TCP_FLAGS[flag]) for flag in flags]
    return [Span(value, value, mask) for value, mask in tests]


def _read_log(words: Words) -> bool:
    """Pass over what follows `log`; false if it turns logging off."""
    if words.skip("disable", "default"):
        return False
    if words.line.syntax is Syntax.ASA:
        if is_number(words.peek()) or words.keyword in _LOG_LEVELS.split():
            words.take("a level")
        if words.skip("interval"):
            words.named_number("interval", {}, 600)
    return True
