"""`p4prism demo`."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Exit, Option

from p4prism.cli.output import JsonFlag, explained, progress, say, say_json, say_table

if TYPE_CHECKING:
    from p4prism.lab.demo import DemoResult

_EXAMPLES_SHOWN = 2


def demo_command(
    target: Annotated[
        Literal["embedded", "bmv2"], Option(help="bmv2 needs simple_switch_grpc and root.")
    ] = "embedded",
    as_json: JsonFlag = False,
) -> None:
    """Compile a 1,000-rule ACL for a real backbone, install it, and check it with packets.

    Example: p4prism demo --target bmv2
    """
    from p4prism.cli.summary import plan_facts
    from p4prism.lab.demo import run_demo

    with explained(as_json), progress() as stage:
        result = run_demo(target, stage)
    if as_json:
        say_json(
            {
                "target": target,
                "packets": len(result.probes),
                "delivered": sum(bool(probe.received) for probe in result.probes),
                "mismatches": result.mismatches,
                "writes": result.writes,
                "installed": result.installed.summary.strategy,
                "plans": {name: plan_facts(plan) for name, plan in result.plans.items()},
            }
        )
    else:
        _say_demo(result, target)
    raise Exit(result.mismatches > 0)


def _say_demo(result: "DemoResult", target: str) -> None:
    plan, plans = result.installed, result.plans.values()
    topology, acl, whole = plan.topology, plan.policy.acls[0], plan.summary.policy_entries
    say(
        f"{topology.file}: {len(topology.switches)} switches, one ACL of {len(acl.rules):,} rules\n"
    )
    say_table(
        ("ternary entries", "whole ACL", *result.plans),
        [
            *((name, whole, *(other.tables[name] for other in plans)) for name in plan.tables),
            ("largest", whole, *(other.largest_table for other in plans)),
            ("total", whole * len(topology.hosts), *(other.total_entries for other in plans)),
        ],
    )
    say(f"\nAll three plans are proved. The lower bound is {plan.summary.lower_bound:,} entries.")
    say(
        f"Paths take at most {plan.label_bits} label bits,"
        f" and add {plan.header.added_bytes} bytes to a packet."
    )
    say(
        f"Installed {plan.summary.strategy} on {target} switches"
        f" with {result.writes:,} P4Runtime writes.\n"
    )
    delivered = [probe for probe in result.probes if probe.received]
    dropped = [probe for probe in result.probes if not probe.received]
    denied = [probe for probe in dropped if probe.rule is None or not acl.rules[probe.rule].permit]
    rows = [
        (
            str(probe.packet),
            "default" if probe.rule is None else f"line {acl.rules[probe.rule].line}",
            f"reached {topology.hosts[probe.received[0].host].name}"
            if probe.received
            else "dropped",
        )
        for probe in delivered[:_EXAMPLES_SHOWN] + denied[:_EXAMPLES_SHOWN]
    ]
    say_table(("packet", "rule", "verdict"), rows, words=3)
    say(
        f"\n{len(result.probes):,} packets: {len(delivered):,} delivered, {len(dropped):,} dropped,"
        f" {result.mismatches} mismatches."
    )
