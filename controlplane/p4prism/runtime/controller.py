"""The long-running controller: it installs a plan, carries the slow path, and mends restarts."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from finsy.proto import p4r

from p4prism.compiler.build import steer_again
from p4prism.model.errors import P4PrismError, SwitchError
from p4prism.model.plan import Plan
from p4prism.model.topology import Switch
from p4prism.runtime.apply import require_proof, synchronise
from p4prism.runtime.client import Client
from p4prism.runtime.rates import RateMeter
from p4prism.runtime.slow_path import SlowPath, packet_out

OUTCOMES = (
    "delivered",
    "denied",
    "discarded",
    "unroutable",
    "malformed",
    "queue_full",
    "switch_down",
)
_WATCH_SECONDS = 0.2


class Controller:
    """Runs on threads of its own while its `with` block lasts.

    Every packet-in ends up in exactly one of `OUTCOMES`. With `adapt_seconds`, flows are placed
    again that often, from measured rates.
    """

    def __init__(
        self,
        plan: Plan,
        connect: Callable[[Switch], Client],
        *,
        queue_size: int = 1000,
        adapt_seconds: float | None = None,
        replace_pipeline: bool = False,
        log: Callable[[str], object] = lambda message: None,
    ) -> None:
        self.plan, self._connect, self._log = plan, connect, log
        self._adapt_seconds, self._replace_pipeline = adapt_seconds, replace_pipeline
        self._slow_path = SlowPath(plan)
        self._meter = RateMeter(plan) if adapt_seconds and plan.steering else None
        self._queue: queue.Queue[bytes] = queue.Queue(queue_size)
        self._counts, self._counting = Counter[str](), threading.Lock()
        self._clients: dict[int, Client] = {}
        self._down: set[int] = set()
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._forward, self._watch)
        ]

    @property
    def counts(self) -> dict[str, int]:
        with self._counting:
            return {name: self._counts[name] for name in (*OUTCOMES, "repairs", "replans")}

    @property
    def is_running(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def __enter__(self) -> Self:
        require_proof(self.plan)
        try:
            for switch in range(len(self.plan.switches)):
                self._open(switch)
            synchronise(self.plan, self._clients, replace_pipeline=self._replace_pipeline)
        except BaseException:
            self.__exit__()
            raise
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        for client in self._clients.values():
            client.close()

    def _open(self, switch: int) -> Client:
        client = self._clients[switch] = self._connect(self.plan.topology.switches[switch])
        client.hand_packets_to(self._enqueue)
        return client

    def _count(self, name: str) -> None:
        with self._counting:
            self._counts[name] += 1

    def _enqueue(self, frame: bytes) -> None:
        try:
            self._queue.put_nowait(frame)
        except queue.Full:
            self._count("queue_full")

    def _forward(self) -> None:
        while not self._stopping.is_set():
            with suppress(queue.Empty):
                self._count(self._handle(self._queue.get(timeout=_WATCH_SECONDS)))

    def _handle(self, frame: bytes) -> str:
        decision = self._slow_path.decide(frame)
        if self._meter is not None and decision.sender is not None:
            self._meter.saw(decision.sender, decision.destination, len(frame))
        if decision.receiver is not None:
            host = self.plan.topology.hosts[decision.receiver]
            client = self._clients[host.switch]
            if host.switch in self._down or not client.is_streaming:
                return "switch_down"
            if client.backlog >= self._queue.maxsize:
                return "queue_full"
            client.send(p4r.StreamMessageRequest(packet=packet_out(frame, host.port)))
        return decision.outcome

    def _watch(self) -> None:
        next_plan = time.monotonic() + (self._adapt_seconds or 0)
        while not self._stopping.wait(_WATCH_SECONDS):
            for switch, client in list(self._clients.items()):
                if switch in self._down or not client.is_streaming:
                    self._mend(switch)
            if self._meter is not None and not self._down and time.monotonic() >= next_plan:
                try:
                    self._adapt(self._meter)
                except P4PrismError as error:
                    self._log(f"flows stay as they are: {error}")
                next_plan = time.monotonic() + (self._adapt_seconds or 0)

    def _mend(self, switch: int) -> None:
        label = self._clients[switch].label
        if switch not in self._down:
            self._down.add(switch)
            self._log(f"{label} is lost; trying again until it is back")
        self._clients[switch].close()
        with suppress(SwitchError):
            synchronise(
                self.plan, {switch: self._open(switch)}, replace_pipeline=self._replace_pipeline
            )
            self._down.discard(switch)
            self._count("repairs")
            self._log(f"{label} is back, and holds the plan")

    def _adapt(self, meter: RateMeter) -> None:
        if (demands := meter.measure(self.plan, self._clients)) is None:
            return
        plan = steer_again(self.plan, demands, time_limit=(self._adapt_seconds or 0) / 2)
        if plan.switches == self.plan.switches:
            return
        self.plan = plan
        try:
            writes = sum(change.writes for change in synchronise(plan, self._clients).values())
        except SwitchError:
            self._down.update(self._clients)  # so that each is brought to the new plan
            raise
        self._count("replans")
        self._log(f"placed the flows again for the measured rates, with {writes} writes")
