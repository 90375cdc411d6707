"""`p4prism verify` and `p4prism trace`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import p4prism
from p4prism.cli.options import PlanArgument
from p4prism.cli.output import JsonFlag, explained, say, say_json, say_table
from p4prism.model.errors import InputError
from p4prism.model.target import CPU_PORT

if TYPE_CHECKING:
    from p4prism.lab.trace import Trace

_PORT_NAMES = {None: "drop", CPU_PORT: "controller"}


def verify_command(plan: PlanArgument, as_json: JsonFlag = False) -> None:
    """Prove, from its table entries alone, that a plan does what its policy says.

    Example: p4prism verify plan.json
    """
    with explained(as_json, verified=False):
        proof = p4prism.verify_plan(p4prism.load_plan(plan))
    if as_json:
        say_json(asdict(proof))
    elif proof.verified:
        say(f"Proved equal to the policy for every packet on all {proof.paths:,} paths.")
    else:
        say(f"Not verified: {proof.problem}.")
        if example := proof.counterexample:
            say(f"  packet  {example.packet}\n  path    {' > '.join(example.path)}")
    raise Exit(not proof.verified)


def trace_command(
    plan: PlanArgument,
    packet: Annotated[
        str | None,
        Argument(
            help="PROTOCOL SRC[:PORT] DST[:PORT], then any of"
            " flags=SA type=N code=N dscp=N fragment from=HOST."
        ),
    ] = None,
    packets: Annotated[str | None, Option(metavar="FILE", help="One packet a line.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run packets through the compiled pipeline, and show each hop.

    Example: p4prism trace plan.json "tcp 10.0.1.5:1234 10.0.2.9:80"
    """
    from p4prism.formats.packets import read_packets
    from p4prism.formats.syntax.text import located
    from p4prism.lab.trace import Tracer

    with explained(as_json):
        if packet is not None and packets is None:
            traces = p4prism.trace_packets(p4prism.load_plan(plan), [packet])
        elif packets is not None and packet is None:
            loaded = p4prism.load_plan(plan)
            tracer = Tracer(loaded)
            traces = []
            for line, parsed in read_packets(packets, loaded.topology):
                with located(packets, line):
                    traces.append(tracer.trace(parsed))
        else:
            raise InputError("give either one packet in quotes, or --packets FILE")
    for trace in traces:
        if as_json:
            say_json({**vars(trace), "hops": [vars(hop) for hop in trace.hops]})
        else:
            _say_trace(trace)


def _say_trace(trace: "Trace") -> None:
    say(trace.packet)
    rows = [
        (
            hop.switch,
            " > ".join(_PORT_NAMES.get(port, str(port)) for port in (hop.in_port, hop.out_port)),
            "-" if hop.label is None else hop.label or "(empty)",
            ",".join(map(str, hop.lines)) or "-",
            f"{hop.verdict} {hop.entry}" if hop.entry else "-",
            ", ".join([*hop.services, *[f"steered as {hop.steered_by}"] * bool(hop.steered_by)]),
        )
        for hop in trace.hops
    ]
    if rows:
        say_table(("switch", "ports", "label", "line", "entry matched", ""), rows, words=6)
    for host, packet in trace.copies:
        say(f"Copied to {host}: {packet}")
    say(
        f"Delivered to {trace.delivered_to}"
        + (f" as {trace.delivered_as}" if trace.delivered_as else ".")
        if trace.delivered_to
        else f"Dropped: {trace.dropped_because}."
    )
    say(f"Policy line {trace.rule}: {trace.rule_text}" if trace.rule else "No policy line matches.")
