"""Turns one ACL of a Cisco config into rules."""

from dataclasses import dataclass, field, replace

from p4prism.formats.policy.cisco.blocks import Block, Line, Syntax
from p4prism.formats.policy.cisco.config import CiscoConfig
from p4prism.formats.policy.cisco.operands import Operands, Words, uses_only
from p4prism.formats.syntax import names
from p4prism.formats.syntax.text import located
from p4prism.formats.syntax.values import is_address, is_number, quoted
from p4prism.model.addresses import FAMILIES, V4, V6, Family
from p4prism.model.conditions import (
    LATER_FRAGMENT,
    Clause,
    Condition,
    Span,
    with_ios_fragments,
)
from p4prism.model.errors import InputError, suggest
from p4prism.model.packet import TCP, TRANSPORT_FIELDS, WITH_PORTS
from p4prism.model.policy import Acl, Policy, Rule

_LOG_LEVELS = "emergencies alerts critical errors warnings notifications informational debugging"
_OPTIONS = (
    *("log", "log-input", "dscp", "precedence", "fragments", "inactive"),
    *("established", "match-any", "match-all", *names.TCP_FLAGS),
)


def acl_names(config: CiscoConfig) -> dict[str, int]:
    """With the line of each."""
    return {name: block.line for name, block in (config.ipv6_acls | config.acls).items()}


def read_chosen(config: CiscoConfig, names: list[str], strict_fragments: bool) -> Policy:
    """The ACLs of these names, in either family; or with no name, the only one."""
    acls, notices = list[Acl](), list[str]()
    for name in names or [_only_name(config)]:
        if name not in acl_names(config):
            raise _choice_error(config, f"has no ACL named {quoted(name)}")
        for block in filter(None, (config.acls.get(name), config.ipv6_acls.get(name))):
            try:
                part = read_acl(config, block, strict_fragments)
            except InputError as error:
                if block.kind == "ipv4" or name not in config.acls:
                    raise
                part = Policy(notices=(f"the IPv6 ACL of the same name is left out: {error}",))
            acls += part.acls
            notices += part.notices
    if not names and (others := [name for name in config.ipv6_acls if name != acls[0].name]):
        notices.append(
            f"{config.file}: left out the IPv6 ACLs {', '.join(others)}; add them with --acl"
        )
    return Policy(tuple(acls), notices=tuple(dict.fromkeys(notices)))


def _only_name(config: CiscoConfig) -> str:
    if len(candidates := config.acls or config.ipv6_acls) == 1:
        return next(iter(candidates))
    if not candidates:
        raise InputError("holds no IP ACL; check the file", config.file)
    raise _choice_error(config, f"holds {len(acl_names(config))} ACLs")


def _choice_error(config: CiscoConfig, problem: str) -> InputError:
    by_line = sorted(acl_names(config).items(), key=lambda item: item[1])
    listing = ", ".join(f"{name} (line {line})" for name, line in by_line)
    return InputError(f"{problem}; choose with --acl from: {listing or 'none'}", config.file)


def read_acl(config: CiscoConfig, block: Block, strict_fragments: bool) -> Policy:
    """An ASA's list judges both families, and so gives two ACLs."""
    for number, problem in block.faults:
        raise InputError(problem, config.file, number)
    lines, place = block.entries(), f"{config.file}:{block.line}"
    families: tuple[Family, ...] = (V6,) if block.kind == "ipv6" else (V4,)
    acls, notices = [], []
    if block.syntax is Syntax.ASA:
        families = FAMILIES if block.kind == "ipv4" else families
        notices.append(f"{place}: an ASA lets replies through by itself; here they need rules")
    elif block.kind == "ipv6":
        notices.append(
            f"{place}: neighbour discovery is answered at the gateway, and gets no implicit permit"
        )
    if not lines:
        notices.append(f"{place}: ACL {block.name} has no entries, so it permits all, as on IOS")
    for family in families:
        operands, rules = Operands(config, family, block.syntax), []
        for line in lines:
            with located(config.file, line.number):
                if rule := _rule(_with_syntax(line), operands, strict_fragments):
                    rules.append(rule)
        acls.append(Acl(tuple(rules), not lines, block.name, config.file, family, line=block.line))
        notices += operands.notices
    return Policy(tuple(acls), notices=tuple(dict.fromkeys(notices)))


def _with_syntax(line: Line) -> Line:
    """Without a heading, and on IOS-XR, an entry is standard if an address follows the verdict."""
    if line.syntax not in (Syntax.UNKNOWN, Syntax.NEXUS) or len(line.words) < 2:
        return line
    second = line.keywords[1].rstrip(",")
    if second in ("any", "host") or is_address(second.partition("/")[0]):
        return replace(line, syntax=Syntax.STANDARD)
    return replace(line, syntax=Syntax.EXTENDED) if line.syntax is Syntax.UNKNOWN else line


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
    if action == "fragments":
        raise InputError(
            "a list-wide rule for fragments is not read; write entries with `fragments`"
        )
    if action not in ("permit", "deny"):
        raise InputError(f"unknown action {quoted(action)}; use permit, deny or remark")
    permit = action == "permit"
    if line.syntax in (Syntax.STANDARD, Syntax.ASA_STANDARD):
        # ASA's standard lists name destinations, where those of IOS name sources.
        side = "src" if line.syntax is Syntax.STANDARD else "dst"
        clauses = [_addresses(words, operands, side)]
    else:
        clauses = _extended(words, operands)
    options = _options(words, uses_only(clauses, (TCP,)), operands.family)
    if options.inactive:
        return None
    if options.flags:
        options.conditions.append(Condition("tcp_flags", tuple(options.flags)))
    clauses = [(*clause, *options.conditions) for clause in clauses]
    if any(
        LATER_FRAGMENT in c and any(part.field in TRANSPORT_FIELDS for part in c) for c in clauses
    ):
        raise InputError("`fragments` cannot go with ports, flags or ICMP types; remove one")
    possible = [clause for clause in clauses if operands.is_of_its_family(clause)]
    if not possible:
        return None
    complete = dict.fromkeys(
        variant
        for clause in possible
        for variant in with_ios_fragments(clause, permit and not strict_fragments)
    )
    operands.budget.spend(complete)
    return Rule(tuple(complete), permit, line.number, line.text, options.counted)


def _addresses(words: Words, operands: Operands, side: str) -> Clause:
    spans, field = operands.addresses(words), getattr(operands.family, side)
    return () if any(not span.mask for span in spans) else (Condition(field, tuple(spans)),)


def _extended(words: Words, operands: Operands) -> list[Clause]:
    services = operands.services(words)
    common: Clause = ()
    for side, port in (("src", "sport"), ("dst", "dport")):
        common += _addresses(words, operands, side)
        if operands.has_ports(words):
            if not uses_only(services, WITH_PORTS):
                raise InputError("only tcp, udp and sctp have ports; change the protocol")
            common += (operands.ports(words, port),)
    messages = operands.icmp_messages(words, services)
    return [service + common + message for service in services for message in messages]


def _options(words: Words, is_tcp: bool, family: Family) -> _Options:
    options, bare_flags = _Options(), 0
    while words.peek():
        words.refuse_unsupported()
        word = words.take("an option").lower()
        if word in ("log", "log-input"):
            options.counted = _read_log(words)
        elif word == "counter":
            options.counted = bool(words.take("the counter's name"))
        elif word in ("icmp-off", "capture"):  # these change no verdict
            pass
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
            known = {*_OPTIONS, *names.icmp_types(family), *names.icmp_messages(family)} - {word}
            raise InputError(f"unknown keyword {quoted(word)}; {suggest(word, sorted(known))}")
        elif not is_tcp:
            raise InputError(f"`{word}` applies to tcp only; change the protocol")
        else:
            options.flags += _flag_spans(word, words)
            bare_flags += 1
    if bare_flags > 1 and words.line.syntax is Syntax.NEXUS:
        raise InputError(
            "platforms differ on several TCP flags; give one an entry, or match-any or match-all"
        )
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
    elif words.line.syntax is not Syntax.NEXUS and words.peek() and not words.peek(1):
        known = (*_OPTIONS, *names.UNSUPPORTED, *names.ICMP_TYPES, *names.ICMP_MESSAGES)
        if not any(word.startswith(words.keyword) for word in known):
            words.take("a tag for the log's lines")
    return True
