"""`p4prism serve`."""

import time
from contextlib import suppress
from typing import Annotated

from typer import Option

import p4prism
from p4prism.cli import options as shared
from p4prism.cli.output import JsonFlag, explained, say_json, say_table, warn
from p4prism.model.errors import InputError, SwitchError


def serve_command(
    plan: shared.PlanArgument,
    adapt: Annotated[
        bool, Option("--adapt", help="Place flows again from measured rates.")
    ] = False,
    interval: Annotated[float, Option(min=0.1, max=86400, help="Seconds between such plans.")] = 10,
    queue_size: Annotated[
        int, Option(min=1, help="Packets that may wait; more are dropped.")
    ] = 1000,
    check_interval: Annotated[
        float, Option(min=0.1, max=86400, help="Seconds between checks for drift.")
    ] = 10,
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
    """Install a plan, keep the switches to it, and carry the slow path, until Ctrl-C.

    Example: p4prism serve plan.json --adapt
    """
    from p4prism.runtime.p4rt.connect import Access
    from p4prism.runtime.serve.controller import Controller

    with explained(as_json):
        loaded = p4prism.load_plan(plan)
        if adapt and loaded.steering is None:
            raise InputError("has no demands to adapt; compile it with --demands", plan)
        controller = Controller(
            loaded,
            Access({}, election_id, timeout, shared.tls(tls_ca, tls_cert, tls_key)),
            queue_size=queue_size,
            adapt_seconds=interval if adapt else None,
            check_seconds=check_interval,
            replace_pipeline=replace_pipeline,
            allow_drops=allow_drops,
            links_down=shared.links(link_down),
            drain=drain,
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
