"""Reads what switches hold."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from finsy.proto import p4r

from p4prism.model.target import EPOCH_TABLE
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.entry import Contents, Epoch
from p4prism.pipeline.program import Program
from p4prism.runtime.p4rt.client import Client

_MAX_THREADS = 64

Each = Callable[..., list[Any]]


class ReadBack(NamedTuple):
    contents: Contents
    has_our_pipeline: bool
    foreign_entries: int = 0


@contextmanager
def concurrently(switches: int) -> Iterator[Each]:
    """A `map` that talks to all switches at once."""
    pool = ThreadPoolExecutor(min(switches, _MAX_THREADS) or 1)

    def each(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        futures = [pool.submit(function, *given) for given in zip(*arguments, strict=True)]
        for future in futures:  # so that no write is still on its way when a failure is told
            future.exception()
        return [future.result() for future in futures]

    try:
        yield each
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # closing the clients ends calls in flight


def read_back(client: Client, program: Program, codec: Codec, wanted: Contents) -> ReadBack:
    """Of the meters, only those that are wanted are read."""
    if (cookie := client.pipeline_cookie()) != program.cookie:
        return ReadBack(Contents(), False, 0 if cookie is None else len(client.table_entries()))
    held = Contents()
    for entry in map(codec.decode, client.table_entries()):
        if entry.table == EPOCH_TABLE and entry.key == Epoch(0).entry.key:
            held.epoch = Epoch(entry.arguments["version"], bool(entry.arguments["both"]))
        else:
            held.entries.append(entry)
    for found in client.clone_sessions():
        session = found.packet_replication_engine_entry.clone_session_entry
        replicas = sorted(session.replicas, key=lambda replica: replica.instance)
        in_order = [replica.instance for replica in replicas] == list(range(1, len(replicas) + 1))
        held.sessions[session.session_id] = (
            tuple(r.egress_port for r in replicas) if in_order else ()
        )
    queries = [p4r.Entity(meter_entry=codec.meter(cell)) for cell in wanted.meters]
    for (cell, limits), found in zip(wanted.meters.items(), client.read(*queries), strict=True):
        if found.meter_entry.HasField("config"):
            config = found.meter_entry.config
            read = config.cir, config.cburst, config.pir, config.pburst
            # BMv2 keeps a rate as a fraction for each microsecond, and so rounds it.
            same = all(
                math.isclose(a, b, rel_tol=1e-6, abs_tol=0)
                for a, b in zip(read, limits * 2, strict=True)
            )
            held.meters[cell] = limits if same else (-1, -1)
    return ReadBack(held, True)
