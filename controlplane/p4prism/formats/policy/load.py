"""Recognises a policy file by its content, and joins several into one policy."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from p4prism.formats.policy.cisco.config import CiscoConfig, looks_like_cisco
from p4prism.formats.policy.cisco.reader import acl_names, read_acl, read_chosen
from p4prism.formats.policy.classbench import read_classbench
from p4prism.formats.policy.native import NativePolicy, looks_like_native_policy
from p4prism.formats.syntax.text import FilePath, read_text
from p4prism.formats.syntax.values import quoted
from p4prism.model.errors import InputError, suggest
from p4prism.model.policy import Acl, Policy
from p4prism.model.services import Service

FORMATS = ("cisco", "classbench", "yaml")

_BINDING = re.compile(r"(.*?):(from|in|to|out):(.+)", re.DOTALL)


def load_policy(
    path: FilePath,
    *more: FilePath,
    acl: str | Sequence[str] | None = None,
    bind: Sequence[str] = (),
    format: str | None = None,
    strict_fragments: bool = False,
    count_all: bool = False,
) -> Policy:
    """Read native YAML policies, Cisco configs and ClassBench sets, as one policy.

    `acl` names the ACLs to take from files with several. Each of `bind`, like `EDGE:from:h1` or
    `EDGE:to:h2`, takes an ACL and confines it to a host's traffic. With `strict_fragments`, a
    Cisco layer-4 permit does not let later fragments through. With `count_all`, every rule gets a
    counter.
    """
    bindings = list(map(_binding, [bind] if isinstance(bind, str) else bind))
    wanted = [acl] if isinstance(acl, str) else list(acl or ())
    wanted += [name for name, _, _ in bindings]
    files = list(dict.fromkeys(os.fspath(file) for file in (path, *more)))
    parts = [_read(file, format, wanted, strict_fragments, alone=len(files) == 1) for file in files]
    acls = [one for part in parts for one in part.acls]
    for name in wanted:
        if all(name != one.name for one in acls):
            raise InputError(
                f"no file has an ACL named {quoted(name)}; `p4prism check FILE` lists them"
            )
    acls = [
        _bound(one, [binding for binding in bindings if binding[0] == one.name]) for one in acls
    ]
    if count_all:
        acls = [
            replace(a, rules=tuple(replace(rule, counted=True) for rule in a.rules)) for a in acls
        ]
    return Policy(
        tuple(acls),
        _distinct(service for part in parts for service in part.services),
        tuple(expectation for part in parts for expectation in part.expectations),
        tuple(notice for part in parts for notice in part.notices),
    )


def each_acl(
    path: FilePath, format: str | None, strict_fragments: bool
) -> Iterator[tuple[str, Policy | InputError]]:
    """Every ACL of a file by itself, or why it cannot be read."""
    file, text = os.fspath(path), read_text(path)
    format = _format(format, text, file)
    if format == "classbench":
        yield "", read_classbench(text, file)
        return
    source = CiscoConfig(text, file) if format == "cisco" else NativePolicy(text, file)
    if isinstance(source, NativePolicy):
        source.policy([])  # its services and expectations must be sound too
        for name in source.acls:
            try:
                yield name, Policy(tuple(source.acl(name)))
            except InputError as error:
                yield name, error
        return
    for block in sorted((*source.acls.values(), *source.ipv6_acls.values()), key=lambda b: b.line):
        try:
            yield block.name, read_acl(source, block, strict_fragments)
        except InputError as error:
            yield block.name, error


def load_for_comparison(path: FilePath, acl: str | None, strict_fragments: bool) -> Policy:
    """All of a file; or the ACL of that name, or the file's only one."""
    found = list(each_acl(path, None, strict_fragments))
    if acl is not None and len(found) > 1:
        found = [item for item in found if item[0] == acl]
    acls: list[Acl] = []
    for _, read in found:
        if isinstance(read, InputError):
            raise (
                read
                if acl
                else InputError(
                    f"{read.problem}, or compare one ACL with --acl", read.file, read.line
                )
            )
        acls += read.acls
    file, text = os.fspath(path), read_text(path)
    has_services = acl is None and _format(None, text, file) == "yaml"
    return Policy(tuple(acls), NativePolicy(text, file).policy([]).services if has_services else ())


def _read(
    file: str, format: str | None, wanted: list[str], strict_fragments: bool, alone: bool
) -> Policy:
    """Among several files, one with none of the wanted ACLs is read as if none were named."""
    text = read_text(file)
    format = _format(format, text, file)
    if format == "cisco":
        config = CiscoConfig(text, file)
        held = [name for name in wanted if alone or name in acl_names(config)]
        return read_chosen(config, list(dict.fromkeys(held)), strict_fragments)
    if format == "yaml":
        native = NativePolicy(text, file)
        return native.policy([name for name in native.acls if name in wanted] or list(native.acls))
    if wanted and alone and wanted != [""] * len(wanted):
        raise InputError("is a ClassBench set, which has no named ACLs; leave out --acl", file)
    return read_classbench(text, file)


def _format(given: str | None, text: str, file: str) -> str:
    if given is not None and given not in FORMATS:
        raise InputError(f"unknown format {quoted(given)}; {suggest(given, FORMATS)}")
    if given is not None:
        return given
    if re.search(r"^[^\S\n]*@ ?\d+\.", text, re.MULTILINE):
        return "classbench"
    if looks_like_native_policy(text):
        return "yaml"
    if looks_like_cisco(text):
        return "cisco"
    problem = "holds no Cisco ACL, ClassBench rule or native policy"
    raise InputError(f"{problem}; check the file, or give --policy-format", file, 1)


def _binding(text: str) -> tuple[str, bool, str]:
    """(ACL, whether it is on the traffic to the host, host)."""
    if (parts := _BINDING.fullmatch(text)) is None:
        raise InputError(f"{quoted(text)} is not a binding; write ACL:from:HOST or ACL:to:HOST")
    return parts[1], parts[2] in ("to", "out"), parts[3]


def _bound(acl: Acl, bindings: Sequence[tuple[str, bool, str]]) -> Acl:
    senders, receivers = ([host for _, to, host in bindings if to == end] for end in (False, True))
    return replace(
        acl,
        senders=tuple(dict.fromkeys((*acl.senders, *senders))),
        receivers=tuple(dict.fromkeys((*acl.receivers, *receivers))),
    )


def _distinct(services: Iterable[Service]) -> tuple[Service, ...]:
    named: dict[str, Service] = {}
    for service in services:
        if (first := named.setdefault(service.name, service)) is not service:
            problem = f"a service named {quoted(service.name)} is at {first.place} too; rename one"
            raise InputError(problem, service.file, service.line)
    return tuple(named.values())
