"""`p4prism apply`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import p4prism
from p4prism.cli import options as shared
from p4prism.cli.output import JsonFlag, explained, say, say_json, say_table, warn

if TYPE_CHECKING:
    from p4prism.runtime.update.execute import SwitchChanges

_WRITES_SHOWN = 12


def apply_command(
    plan: shared.PlanArgument,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the writes, and make none.")] = False,
    link_down: shared.LinksDown = None,
    allow_drops: shared.AllowDrops = False,
    replace_pipeline: shared.ReplacePipeline = False,
    drain: shared.Drain = 1.0,
    election_id: shared.ElectionId = 1,
    timeout: shared.Timeout = 30,
    tls_ca: shared.TlsCa = None,
    tls_cert: shared.TlsCert = None,
    tls_key: shared.TlsKey = None,
    as_json: JsonFlag = False,
) -> None:
    """Install a plan over P4Runtime. Each packet is handled wholly by the old plan or the new.

    Example: p4prism apply plan.json --dry-run
    """
    from p4prism.runtime.update.failover import failed_over

    with explained(as_json):
        loaded, links_down = p4prism.load_plan(plan), shared.links(link_down)
        _, stranded = failed_over(loaded, links_down)
        changes = p4prism.apply_plan(
            loaded,
            dry_run=dry_run,
            replace_pipeline=replace_pipeline,
            election_id=election_id,
            timeout=timeout,
            allow_drops=allow_drops,
            links_down=links_down,
            drain=drain,
            tls=shared.tls(tls_ca, tls_cert, tls_key),
        )
    writes, flips = sum(c.writes for c in changes.values()), sum(c.flips for c in changes.values())
    if as_json:
        switches = {name: asdict(change) for name, change in changes.items()}
        say_json(
            {
                "dry_run": dry_run,
                "writes": writes,
                "flips": flips,
                "switches": switches,
                "stranded": stranded,
            }
        )
    else:
        _say_changes(changes)
        counts = f"{writes:,} writes" + (f" and {flips:,} version flips" if flips else "")
        say(f"{counts} are needed; none was made." if dry_run else f"{counts} made.")
    if interrupted := [name for name, change in changes.items() if change.interrupted]:
        warn(f"for want of room, packets are dropped for a moment on {', '.join(interrupted)}")
    if stranded:
        remedy = "" if loaded.survives_link_failure else "; compile with --backup"
        warn(
            f"{len(stranded)} routes have no way round, such as from"
            f" {' to '.join(stranded[0])}{remedy}",
            "error",
        )
        raise Exit(1)


def _say_changes(changes: dict[str, "SwitchChanges"]) -> None:
    for name, change in changes.items():
        listed = [line for line in change.details if " epoch [" not in line]
        if listed:
            say("\n  ".join([name, *listed[:_WRITES_SHOWN]]))
        if listed[_WRITES_SHOWN:]:
            say(f"  and {len(listed) - _WRITES_SHOWN:,} more; --json lists all")
    say_table(
        ("switch", "pipeline", "inserted", "modified", "deleted", "flips"),
        (
            (name, "set" if c.pipeline else "kept", c.inserted, c.modified, c.deleted, c.flips)
            for name, c in changes.items()
        ),
        words=2,
    )
