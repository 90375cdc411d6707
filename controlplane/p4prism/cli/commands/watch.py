"""`p4prism status` and `p4prism counters`, which only read the switches."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Exit, Option

import p4prism
from p4prism.cli import options as shared
from p4prism.cli.output import JsonFlag, explained, say, say_json, say_table

if TYPE_CHECKING:
    from p4prism.runtime.counters import Count


def status_command(
    plan: shared.PlanArgument,
    link_down: shared.LinksDown = None,
    timeout: shared.Timeout = 30,
    tls_ca: shared.TlsCa = None,
    tls_cert: shared.TlsCert = None,
    tls_key: shared.TlsKey = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the live tables with a plan, without taking mastership. Exits 1 on drift.

    Example: p4prism status plan.json
    """
    from p4prism.runtime.status import IN_SYNC, UNREACHABLE

    with explained(as_json):
        found = p4prism.read_status(
            p4prism.load_plan(plan),
            timeout=timeout,
            links_down=shared.links(link_down),
            tls=shared.tls(tls_ca, tls_cert, tls_key),
        )
    states = {one.state for one in found.values()}
    if as_json:
        say_json(
            {
                "in_sync": states == {IN_SYNC},
                "switches": {n: asdict(one) for n, one in found.items()},
            }
        )
    else:
        rows = (
            (name, one.state, one.missing, one.changed, one.extra) for name, one in found.items()
        )
        say_table(("switch", "state", "missing", "changed", "extra"), rows, words=2)
        for name, one in found.items():
            for line in one.details:
                say(f"{name}: {line}")
        say(
            "Every switch holds the plan."
            if states == {IN_SYNC}
            else "Some do not hold the plan; apply it again."
        )
    raise Exit(3 if UNREACHABLE in states else states != {IN_SYNC})


def counters_command(
    plan: shared.PlanArgument,
    format: Annotated[
        Literal["table", "json", "prometheus"], Option(help="The form of the output.")
    ] = "table",
    timeout: shared.Timeout = 30,
    tls_ca: shared.TlsCa = None,
    tls_cert: shared.TlsCert = None,
    tls_key: shared.TlsKey = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the packets and bytes of each counted rule and service, summed over the network.

    Example: p4prism counters plan.json --format prometheus
    """
    as_json = as_json or format == "json"
    with explained(as_json):
        counts = p4prism.read_counters(
            p4prism.load_plan(plan), timeout=timeout, tls=shared.tls(tls_ca, tls_cert, tls_key)
        )
    if as_json:
        say_json({"counters": [asdict(count) for count in counts]})
    elif format == "prometheus":
        print(prometheus_text(counts), end="")
    elif counts:
        rows = (
            (f"{c.file}:{c.line}", c.text or f"service {c.name}", c.packets, c.bytes)
            for c in counts
        )
        say_table(("place", "rule or service", "packets", "bytes"), rows, words=2)
    else:
        say("Nothing is counted; mark rules with `log` or `count`, or compile with --count-all.")


def prometheus_text(counts: list["Count"]) -> str:
    """The counts in Prometheus's text format."""

    def escaped(value: object) -> str:
        return str(value).replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")

    lines = []
    for kind, unit in (
        (kind, unit) for kind in ("rule", "service") for unit in ("packets", "bytes")
    ):
        metric, totals = f"p4prism_{kind}_{unit}_total", dict[str, int]()
        for count in (count for count in counts if count.kind == kind):
            labels = (
                {"acl": count.name, "file": count.file, "line": count.line}
                if kind == "rule"
                else {"service": count.name}
            )
            series = ",".join(f'{name}="{escaped(value)}"' for name, value in labels.items())
            totals[series] = totals.get(series, 0) + getattr(count, unit)
        lines += [
            f"# HELP {metric} The {unit} that a {kind} has counted.",
            f"# TYPE {metric} counter",
        ]
        lines += [f"{metric}{{{series}}} {total}" for series, total in totals.items()]
    return "\n".join([*lines, ""])
