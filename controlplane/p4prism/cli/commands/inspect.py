"""`p4prism verify` and `p4prism trace`."""

from dataclasses import asdict
from typing import Annotated

from typer import Argument, Exit, Option

import p4prism
from p4prism.cli.options import PlanArgument
from p4prism.cli.output import JsonFlag, explained, say, say_json
from p4prism.model.errors import InputError


def verify_command(plan: PlanArgument, as_json: JsonFlag = False) -> None:
    """Prove, from its table entries alone, that a plan does what its policy says.

    Example: p4prism verify plan.json
    """
    with explained(as_json, verified=False):
        proof = p4prism.verify_plan(p4prism.load_plan(plan))
    if as_json:
        say_json(asdict(proof))
    elif proof.verified:
        paths = "its one path" if proof.paths == 1 else f"all {proof.paths:,} paths"
        say(f"Proved equal to the policy for every packet on {paths}.")
    else:
        say(f"Not verified: {proof.problem}.")
        if example := proof.counterexample:
            say(f"  packet  {example.packet}\n  path    {' > '.join(example.path)}")
    raise Exit(0 if proof.verified else 1)


def trace_command(
    plan: PlanArgument,
    packet: Annotated[
        str | None,
        Argument(
            help="PROTOCOL SRC[:PORT] DST[:PORT], then any of"
            " flags=SA type=N code=N dscp=N fragment from=HOST. SRC and DST are addresses or hosts."
        ),
    ] = None,
    packets: Annotated[str | None, Option(metavar="FILE", help="One packet a line.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run packets through the compiled pipeline, and show each hop.

    Example: p4prism trace plan.json "tcp 10.0.1.5:1234 10.0.2.9:80"
    """
    from p4prism.cli.trace_text import say_trace
    from p4prism.formats.packets import read_packets
    from p4prism.formats.syntax.text import located
    from p4prism.lab.trace import Tracer

    with explained(as_json):
        if packet is not None and packets is None:
            loaded = p4prism.load_plan(plan)
            traces = p4prism.trace_packets(loaded, [packet])
        elif packets is not None and packet is None:
            loaded = p4prism.load_plan(plan)
            tracer = Tracer(loaded)
            traces = []
            for line, parsed in read_packets(packets, loaded.topology):
                with located(packets, line):
                    traces.append(tracer.trace(parsed))
        else:
            raise InputError("give either one packet in quotes, or --packets FILE")
    for number, trace in enumerate(traces):
        if as_json:
            say_json({**vars(trace), "hops": [vars(hop) for hop in trace.hops]})
            continue
        if number:
            say()
        say_trace(trace, loaded.policy)
