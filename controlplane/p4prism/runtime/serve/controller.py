"""The long-running controller: it keeps the switches to a plan, and carries the slow path."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self

from finsy.proto import p4r

from p4prism.compiler.build import steer_again
from p4prism.model.errors import P4PrismError, SwitchError
from p4prism.model.plan import Plan
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.program import Program
from p4prism.runtime.apply import connected, require_proof
from p4prism.runtime.p4rt.client import Client
from p4prism.runtime.p4rt.connect import Access
from p4prism.runtime.serve.control_socket import ControlServer, Order
from p4prism.runtime.serve.rates import RateMeter
from p4prism.runtime.serve.slow_path import SlowPath
from p4prism.runtime.update.execute import DRAIN_SECONDS, SwitchChanges, Update
from p4prism.runtime.update.failover import Link, failed_over
from p4prism.runtime.update.resteer import by_way_of_the_controller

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

_Device = tuple[str, int]


class Controller:
    """Runs on threads of its own while its `with` block lasts.

    Every packet-in ends up in exactly one of `OUTCOMES`. The tables are compared with the plan
    every `check_seconds`. With `adapt_seconds`, flows are placed again that often, from measured
    rates.
    """

    def __init__(
        self,
        plan: Plan,
        access: Access,
        *,
        queue_size: int = 1000,
        adapt_seconds: float | None = None,
        check_seconds: float = 10,
        replace_pipeline: bool = False,
        allow_drops: bool = False,
        links_down: Sequence[Link] = (),
        drain: float = DRAIN_SECONDS,
        log: Callable[[str], object] = lambda message: None,
    ) -> None:
        self.plan, self._access, self._log = plan, access, log
        self._order = Order(
            dict(access.addresses), list(links_down), False, replace_pipeline, allow_drops, drain
        )
        self._adapt_seconds, self._check_seconds = adapt_seconds, check_seconds
        self._given = plan  # as it was before any flow moved
        self._meter: RateMeter | None = None
        self._codec = Codec(Program.load().p4info)
        # A packet is handled by the plan that it entered under.
        self._slow_paths: dict[int, tuple[SlowPath, Access]] = {}
        self._queue: queue.Queue[p4r.PacketIn] = queue.Queue(queue_size)
        self._counts, self._counting = Counter[str](), threading.Lock()
        self._clients: dict[_Device, Client] = {}
        self._down: set[_Device] = set()
        self._desk: ControlServer | None = None
        self._writing, self._stopping = threading.Lock(), threading.Event()
        self._threads = [
            threading.Thread(target=context, daemon=True)
            for context in (self._forward, self._watch)
        ]

    @property
    def counts(self) -> dict[str, int]:
        with self._counting:
            return {
                name: self._counts[name] for name in (*OUTCOMES, "repairs", "replans", "updates")
            }

    @property
    def is_running(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def __enter__(self) -> Self:
        try:
            self._threads[0].start()
            self._adopt(self.plan, self._order)
            self._desk = ControlServer(self._take, self._state)
            self._desk.answer_for(self._clients)
        except BaseException:
            self.__exit__()
            raise
        self._threads[1].start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        if self._desk is not None:
            self._desk.close()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        for client in self._clients.values():
            client.close()

    def _count(self, name: str) -> None:
        with self._counting:
            self._counts[name] += 1

    def _state(self) -> tuple[list[Link], Plan | None]:
        adapted = replace(self.plan, steering=self._given.steering)
        return self._order.links_down, None if self.plan is self._given else adapted

    def _take(self, plan: Plan, order: Order) -> dict[str, SwitchChanges]:
        """An `apply` that has been handed over."""
        with self._writing:
            if order.dry_run:
                require_proof(plan)
                with connected(plan, replace(self._access, addresses=order.addresses)) as clients:
                    update = Update(
                        failed_over(plan, order.links_down)[0], clients, as_primary=False
                    )
                update.require_consent(order.replace_pipeline, order.allow_drops)
                return update.changes(details=True)
            changes = self._adopt(plan, order)
        self._count("updates")
        self._log(
            f"took a plan from `apply`, with {sum(c.writes for c in changes.values())} writes"
        )
        return changes

    def _adopt(self, plan: Plan, order: Order) -> dict[str, SwitchChanges]:
        """From its first write on, the new plan is the one to keep to, even if that write fails."""
        require_proof(plan)
        access = replace(self._access, addresses=order.addresses)
        try:
            update = Update(failed_over(plan, order.links_down)[0], self._connected(plan, access))
            update.require_consent(order.replace_pipeline, order.allow_drops)
            self.plan, self._given, self._order, self._access = plan, plan, order, access
            self._meter = RateMeter(plan) if self._adapt_seconds and plan.steering else None
            self._run(update)
        finally:
            wanted = set(map(self._access.device, self.plan.topology.switches))
            for device in self._clients.keys() - wanted:
                self._clients.pop(device).close()
            self._down &= wanted
            if self._desk is not None:
                self._desk.answer_for(wanted)
        return update.changes()

    def _connected(self, plan: Plan, access: Access) -> dict[int, Client]:
        for switch in plan.topology.switches:
            client = self._clients.get(access.device(switch))
            if client is None or client.has_lost_its_stream:
                if client is not None:
                    client.close()
                client = self._clients[access.device(switch)] = access.connect(switch)
                client.hand_packets_to(self._enqueue)
        return {
            at: self._clients[access.device(switch)]
            for at, switch in enumerate(plan.topology.switches)
        }

    def _run(self, update: Update) -> None:
        self._slow_paths[update.transition.version] = SlowPath(self.plan), self._access
        update.run(lambda: time.sleep(self._order.drain))

    def _enqueue(self, packet: p4r.PacketIn) -> None:
        try:
            self._queue.put_nowait(packet)
        except queue.Full:
            self._count("queue_full")

    def _forward(self) -> None:
        while not self._stopping.is_set():
            with suppress(queue.Empty):
                self._count(self._handle(self._queue.get(timeout=_WATCH_SECONDS)))

    def _handle(self, packet: p4r.PacketIn) -> str:
        fields = self._codec.packet_in_fields(packet)
        if fields["version"] not in self._slow_paths:
            # It entered under a plan from before our time.
            return "unroutable"
        slow_path, access = self._slow_paths[fields["version"]]
        decision = slow_path.decide(packet.payload)
        topology = slow_path.plan.topology
        meter = self._meter
        if meter is not None and decision.sender is not None and topology is self.plan.topology:
            meter.saw(decision.sender, decision.destination, len(packet.payload))
        if decision.receiver is not None:
            device = access.device(topology.switches[topology.hosts[decision.receiver].switch])
            client = self._clients.get(device)
            if client is None or device in self._down or not client.is_streaming:
                return "switch_down"
            if client.backlog >= self._queue.maxsize:
                return "queue_full"
            returned = self._codec.packet_out(packet.payload, {**fields, **decision.fields})
            client.send(p4r.StreamMessageRequest(packet=returned))
        return decision.outcome

    def _watch(self) -> None:
        last_check = last_plan = time.monotonic()
        complaint = None
        while not self._stopping.wait(_WATCH_SECONDS):
            with self._writing:
                try:
                    lost = self._down or not all(c.is_streaming for c in self._clients.values())
                    due = time.monotonic() - last_check >= self._check_seconds
                    if (lost and self._reconnect()) or due:
                        last_check = time.monotonic()
                        self._repair()
                    if (
                        self._meter
                        and not self._down
                        and time.monotonic() - last_plan >= (self._adapt_seconds or 0)
                    ):
                        try:
                            self._adapt(self._meter)
                        finally:
                            last_plan = time.monotonic()
                except P4PrismError as error:
                    if complaint != (complaint := str(error)):
                        self._log(f"{error}; trying again later")

    def _reconnect(self) -> bool:
        """Whether some switch that was lost answers again."""
        for device, client in self._clients.items():
            if not client.is_streaming and device not in self._down:
                self._down.add(device)
                self._log(f"{client.label} is lost; trying again until it is back")
        self._connected(self.plan, self._access)
        for device in self._down:
            with suppress(SwitchError):
                self._clients[device].become_primary()
        return any(self._clients[device].is_primary for device in self._down)

    def _repair(self) -> None:
        """Drift may be leaking, so a switch with no room for the repair is stopped for it."""
        switches = self.plan.topology.switches
        devices = {at: self._access.device(switch) for at, switch in enumerate(switches)}
        clients = {at: self._clients[d] for at, d in devices.items() if self._clients[d].is_primary}
        update = Update(failed_over(self.plan, self._order.links_down)[0], clients)
        # One that we cannot reach may still be forwarding, so it must not miss a change of version.
        if len(clients) < len(switches) and (
            update.transition.flips or not update.knows_the_version
        ):
            raise SwitchError("the repair needs every switch, and some are away")
        update.require_consent(self._order.replace_pipeline, allow_drops=True)
        back = self._down.intersection(devices[at] for at in clients)
        if update.is_needed:
            self._run(update)
        self._down -= back
        if update.is_needed or back:
            self._count("repairs")
            names = [name for name, change in update.changes().items() if change.writes]
            self._log(
                f"repaired {', '.join(names)}"
                if names
                else "every switch that answers holds the plan"
            )

    def _adapt(self, meter: RateMeter) -> None:
        clients = self._connected(self.plan, self._access)
        if (demands := meter.measure(self.plan, clients)) is None:
            return
        plan = steer_again(self.plan, demands, time_limit=(self._adapt_seconds or 0) / 2)
        if plan.switches == self.plan.switches:
            return
        update = Update(plan, clients)
        if update.transition.overflows:
            update.transition = by_way_of_the_controller(update.differences) or update.transition
        self.plan = plan
        self._run(update)
        self._count("replans")
        writes = sum(change.writes for change in update.changes().values())
        self._log(f"placed the flows again for the measured rates, with {writes} writes")
