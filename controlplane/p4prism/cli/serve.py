"""`p4prism serve`."""

import time
from contextlib import suppress
from functools import partial
from typing import Annotated

from typer import Option

import p4prism
from p4prism.cli.inspect import PlanArgument
from p4prism.cli.output import JsonFlag, explained, say_json, say_table, warn
from p4prism.cli.switches import ElectionId, ReplacePipeline, Timeout
from p4prism.model.errors import InputError, SwitchError


def serve_command(
    plan: PlanArgument,
    adapt: Annotated[
        bool, Option("--adapt", help="Place flows again from measured rates.")
    ] = False,
    interval: Annotated[float, Option(min=0.1, max=86400, help="Seconds between such plans.")] = 10,
    queue_size: Annotated[
        int, Option(min=1, help="Packets that may wait; more are dropped.")
    ] = 1000,
    replace_pipeline: ReplacePipeline = False,
    election_id: ElectionId = 1,
    timeout: Timeout = 30,
    as_json: JsonFlag = False,
) -> None:
    """Install a plan, then deliver the packets that reach the controller, until Ctrl-C.

    Example: p4prism serve plan.json --adapt
    """
    from p4prism.runtime.apply import connect
    from p4prism.runtime.controller import Controller

    with explained(as_json):
        loaded = p4prism.load_plan(plan)
        if adapt and loaded.steering is None:
            raise InputError("has no demands to adapt; compile it with --demands", plan)
        controller = Controller(
            loaded,
            partial(connect, addresses=None, election_id=election_id, timeout=timeout),
            queue_size=queue_size,
            adapt_seconds=interval if adapt else None,
            replace_pipeline=replace_pipeline,
            log=warn,
        )
        with controller, suppress(KeyboardInterrupt):
            warn(f"serving {len(loaded.switches)} switches; Ctrl-C stops")
            while controller.is_running:
                time.sleep(0.2)
            raise SwitchError("the controller has stopped by itself; start it again")
    if as_json:
        say_json(controller.counts)
    else:
        say_table(("event", "count"), controller.counts.items())
