"""Writes ACLs in the native policy format."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml

from p4prism.formats.syntax.names import TCP_FLAGS
from p4prism.formats.syntax.notation import format_clause
from p4prism.model.conditions import Clause, Condition, Span, expand, with_ios_fragments
from p4prism.model.packet import (
    ADDRESS_FIELDS,
    HEADER,
    PROTOCOL_NAMES,
    TRANSPORT_FIELDS,
    WITH_PORTS,
)
from p4prism.model.policy import Acl, Rule

_KEYS = {"src6": "src", "dst6": "dst", "proto": "protocol", "tcp_flags": "flags"}


class _OneLine(dict[str, Any]):
    pass


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    _OneLine, lambda dumper, data: dumper.represent_mapping("tag:yaml.org,2002:map", data, True)
)


def dump_yaml(document: object) -> str:
    return yaml.dump(
        document,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        width=1000,
        allow_unicode=True,
    )


def policy_text(acls: Iterable[Acl], as_on_ios: bool) -> str:
    """With `as_on_ios`, the entries that pass later fragments are left to `fragments: ios`."""
    bodies = {}
    for acl in acls:
        body: dict[str, Any] = {"family": acl.family.name.lower()}
        body |= {
            key: list(hosts)
            for key, hosts in (("from", acl.senders), ("to", acl.receivers))
            if hosts
        }
        body |= {"default": "permit" if acl.default_permit else "deny"} | (
            {"fragments": "ios"} if as_on_ios else {}
        )
        bodies[acl.name] = body | {
            "rules": [r for rule in acl.rules for r in _rule(acl, rule, as_on_ios)]
        }
    return dump_yaml({"acls": bodies})


def _rule(acl: Acl, rule: Rule, as_on_ios: bool) -> Iterator[_OneLine]:
    """Nothing, for a rule that can match nothing."""
    clauses = [clause for clause in rule.clauses if expand([clause])]
    implied = {
        with_ios_fragments(c[:-1], True)[-1]
        for c in clauses
        if as_on_ios and rule.permit and _has_layer4(c)
    }
    if matches := [_match(clause) or "any" for clause in clauses if clause not in implied]:
        verdict = {
            "permit" if rule.permit else "deny": matches[0]
            if len(matches) == 1
            else [m if m != "any" else {} for m in matches]
        }
        remark = f"{Path(acl.file).name}:{rule.line}: {rule.text}"
        yield _OneLine(verdict | ({"count": True} if rule.counted else {}) | {"remark": remark})


def _has_layer4(clause: Clause) -> bool:
    return any(part.field in TRANSPORT_FIELDS for part in clause)


def _match(clause: Clause) -> dict[str, Any]:
    match: dict[str, Any] = {}
    for field in dict.fromkeys(part.field for part in clause):
        parts = tuple(part for part in clause if part.field == field)
        spans = parts[0].spans
        if len(parts) > 1:  # a match names each field once, so take what they have in common
            spans = tuple(
                Span(v, v, mask) for v, mask in (HEADER.part(field, m) for m in expand([parts]))
            )
        if field != "fragment":
            values = [value for span in spans for value in _values(field, span)]
            match[_KEYS.get(field, field)] = values[0] if len(values) == 1 else values
        elif not _has_layer4(clause):
            match["fragment"] = bool(spans[0].low)
    return match


def _values(field: str, span: Span) -> list[str | int]:
    if field in ADDRESS_FIELDS:
        return [format_clause((Condition(field, (span,)),)).partition("=")[2]]
    if field == "tcp_flags":
        return [
            " ".join(
                "-" * (not span.low & bit) + name
                for name, bit in TCP_FLAGS.items()
                if span.mask & bit
            )
        ]
    low, high = span.low, span.high | HEADER.ones(field) ^ span.mask
    if (low, high) == (0, 65535):  # which would name no port at all, and so match later fragments
        return ["0-32767", "32768-65535"]
    if low != high:
        return [f"{low}-{high}"]
    return [PROTOCOL_NAMES[low] if field == "proto" and low in WITH_PORTS else low]
