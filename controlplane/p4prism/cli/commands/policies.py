"""`p4prism check` and `p4prism diff`."""

from dataclasses import asdict
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from p4prism.cli.options import PolicyFormat, StrictFragments
from p4prism.cli.output import JsonFlag, explained, progress, say, say_json, warn
from p4prism.model.errors import InputError, suggest

if TYPE_CHECKING:
    from p4prism.analysis.diff import Side
    from p4prism.model.policy import Acl, Policy

_LARGEST_SHOWN, _HIDERS_SHOWN = 5, 10

PolicyFile = Annotated[str, Argument(help="A Cisco config, a ClassBench set or a native policy.")]


def check_command(
    policy: PolicyFile,
    acl: Annotated[str | None, Option(help="Only this ACL.")] = None,
    strict_fragments: StrictFragments = False,
    policy_format: PolicyFormat = None,
    as_json: JsonFlag = False,
) -> None:
    """Find lines that can never match or change nothing, in every ACL of a file. Exits 1 if any.

    Example: p4prism check topo/campus.acl
    """
    from p4prism.formats.policy.load import each_acl
    from p4prism.formats.policy.source import ReadOptions

    reports: list[dict[str, Any]] = []
    with explained(as_json), progress() as stage:
        found = list(each_acl(policy, policy_format, ReadOptions(strict_fragments)))
        if acl is not None and acl not in dict(found):
            raise InputError(f"has no ACL named {acl!r}; {suggest(acl, dict(found))}", policy)
        for name, read in (item for item in found if acl in (None, item[0])):
            stage(f"checking {name}")
            if isinstance(read, InputError):
                reports.append({"name": name, "error": read.problem, "line": read.line})
            else:
                reports.append(_report(name, read))
    findings = sum(1 if "error" in r else len(r["never_match"] + r["redundant"]) for r in reports)
    if as_json:
        say_json({"findings": findings, "acls": reports})
    else:
        for report in reports:
            _say_report(report)
        say(f"{findings:,} findings in {len(reports):,} ACLs.")
    raise Exit(findings > 0)


def _report(name: str, policy: "Policy") -> dict[str, Any]:
    """A line of a list for both families is a finding only if it is one in both."""
    from p4prism.analysis.check import check_acl

    texts: dict[int, str] = {}
    entries: dict[int, int] = {}
    hiders: dict[int, set[int]] = {}
    matching, needed = set(), set()
    for acl in policy.acls:
        found, keys = check_acl(acl), _keys(acl)
        redundant = set(found.redundant)
        for at, (key, rule) in enumerate(zip(keys, acl.rules, strict=True)):
            texts[key], entries[key] = rule.text, entries.get(key, 0) + found.entries[at]
            if at in found.dead:
                hiders.setdefault(key, set()).update(
                    acl.rules[other].line for other in found.dead[at]
                )
            else:
                matching.add(key)
                needed |= set() if at in redundant else {key}
    for notice in policy.notices:
        warn(notice)

    def line(key: int, **more: object) -> dict[str, object]:
        return {"line": key >> 20, "text": texts[key], **more}

    largest = sorted((key for key in entries if entries[key] > 2), key=lambda key: -entries[key])
    return {
        "name": name,
        "rules": len(texts),
        "entries": sum(entries.values()),
        "never_match": [
            line(key, hidden_by=sorted(hiders[key])) for key in sorted(hiders.keys() - matching)
        ],
        "redundant": [line(key) for key in sorted(matching - needed)],
        "largest": [line(key, entries=entries[key]) for key in largest[:_LARGEST_SHOWN]],
    }


def _keys(acl: "Acl") -> list[int]:
    """Each rule's line, above its place on that line."""
    seen: dict[int, int] = {}
    keys = []
    for rule in acl.rules:
        seen[rule.line] = seen.get(rule.line, -1) + 1
        keys.append(rule.line << 20 | seen[rule.line])
    return keys


def _say_report(report: dict[str, Any]) -> None:
    title = f"ACL {report['name']}".strip()
    if "error" in report:
        say(f"{title}: cannot be compiled\n  line {report['line']}: {report['error']}")
        return
    say(f"{title}: {report['rules']:,} rules, {report['entries']:,} entries")
    for item in report["never_match"]:
        hiders = item["hidden_by"]
        listing = ", ".join(map(str, hiders[:_HIDERS_SHOWN])) + ", ..." * (
            len(hiders) > _HIDERS_SHOWN
        )
        why = (
            f"hidden by line{'s' * (len(hiders) > 1)} {listing}"
            if hiders
            else "as no packet is like that"
        )
        say(f"  line {item['line']} never matches, {why}: {item['text']}")
    for item in report["redundant"]:
        say(f"  line {item['line']} is redundant: {item['text']}")
    for item in report["largest"]:
        say(f"  line {item['line']} takes {item['entries']:,} entries: {item['text']}")


def diff_command(
    old: PolicyFile,
    new: PolicyFile,
    acl: Annotated[str | None, Option(help="Only this ACL, in each file that has it.")] = None,
    limit: Annotated[int, Option(min=1, help="Stop after this many differences.")] = 20,
    strict_fragments: StrictFragments = False,
    as_json: JsonFlag = False,
) -> None:
    """Tell whether two policies treat every packet alike. Exits 1, with packets, if they do not.

    Example: p4prism diff old.cfg new.cfg
    """
    from p4prism.analysis.diff import differences
    from p4prism.formats.policy.load import load_for_comparison
    from p4prism.formats.policy.source import ReadOptions

    with explained(as_json):
        options = ReadOptions(strict_fragments)
        sides = [load_for_comparison(file, acl, options) for file in (old, new)]
        if acl is not None and all(acl != one.name for side in sides for one in side.acls):
            raise InputError(
                f"neither file has an ACL named {acl!r}; `p4prism check FILE` lists them"
            )
        found = list(islice(differences(*sides), limit + 1))
    if as_json:
        say_json(
            {
                "equivalent": not found,
                "complete": len(found) <= limit,
                "differences": list(map(asdict, found[:limit])),
            }
        )
    else:
        for difference in found[:limit]:
            say(difference.subject + (f": {difference.packet}" if difference.packet else ""))
            say(f"  old  {_side(difference.old)}\n  new  {_side(difference.new)}")
        more = " There are more; raise --limit." * (len(found) > limit)
        say(f"Not equivalent.{more}" if found else "Equivalent: every packet is treated alike.")
    raise Exit(bool(found))


def _side(side: "Side") -> str:
    place = f"{side.file}:{side.line}" if side.line else side.file
    return "  ".join(filter(None, (side.verdict, place, side.text)))
