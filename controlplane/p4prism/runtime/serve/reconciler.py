"""The one thread of `serve` that writes to switches.

It brings the switches that answer to the plan, less whatever is out of use: when a link or a switch
fails or returns, when a detour has been compiled, and every so often in case of drift. Between
those it runs jobs, such as taking a new plan. Each pass starts from what the switches hold, so one
that fails is simply made again, without the switch that it failed on.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from p4prism.model.errors import P4PrismError, SwitchError
from p4prism.model.plan import Plan
from p4prism.model.topology import Outage, Topology
from p4prism.runtime.p4rt.client import Client, TakenOverError
from p4prism.runtime.p4rt.connect import Access, Device
from p4prism.runtime.request import Applied, ApplyRequest
from p4prism.runtime.serve.detours import Detour, Detours
from p4prism.runtime.serve.probes import Prober, cable
from p4prism.runtime.serve.sessions import Sessions, wait_for_answers
from p4prism.runtime.update.execute import SwitchFailedError, Update
from p4prism.runtime.update.outage import outage_named
from p4prism.runtime.update.resteer import by_way_of_the_controller

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 0.25

Result = TypeVar("Result")


@dataclass(frozen=True)
class Intent:
    """What `serve` keeps the switches to: a plan as it was `given`, and its `apply`'s options.

    `detours.plan` is that plan, or under --adapt the one that it has become.
    """

    given: Plan
    fingerprint: str
    request: ApplyRequest
    access: Access
    detours: Detours

    @property
    def topology(self) -> Topology:
        """The plan's topology."""
        return self.given.topology

    @property
    def devices(self) -> list[Device]:
        """Where each switch is."""
        return self.access.devices(self.topology)

    @property
    def declared(self) -> Outage:
        """What the operator has taken out of use."""
        return outage_named(self.topology, self.request.links_down, self.request.switches_down)

    def target(self, outage: Outage, clients: Mapping[int, Client]) -> "Target":
        """How it can be met at once, in an outage."""
        return Target(self, outage, self.detours.choose(outage), clients)


@dataclass(frozen=True)
class Target:
    """An intent as it can be met now: with this outage, by this detour, on these switches."""

    intent: Intent
    outage: Outage
    detour: Detour
    clients: Mapping[int, Client]

    def update(self, as_primary: bool = True) -> Update:
        """Read the switches, and work out the way here."""
        return Update(
            self.detour.rerouted.plan,
            self.clients,
            as_primary=as_primary,
            links_down=self.outage.links,
            declared=self.intent.declared.links,
        )


class StoppingError(SwitchError):
    """`serve` was stopped before it had done something."""

    def __init__(self) -> None:
        super().__init__("`serve` is stopping; apply again")


class Reconciler:
    """Keeps the switches to an `Intent`. `installed` is the target that they last reached.

    The functions in `before_update` and `after_update` are called on the writing thread, so they
    may write too. The second kind is also called after a check that found nothing to change.
    """

    def __init__(
        self, sessions: Sessions, prober: Prober, check_seconds: float, stopping: threading.Event
    ) -> None:
        self.intent: Intent | None = None
        self.installed: Target | None = None
        self.before_update: list[Callable[[Target, Update], object]] = []
        self.after_update: list[Callable[[Target, Update], object]] = []
        self._sessions = sessions
        self._prober = prober
        self._check_seconds = check_seconds
        self._stopping = stopping
        self._wake = threading.Event()
        self._jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]()
        self._next_check = 0.0
        self._is_over = False
        self._complaint = ""

    def wake(self) -> None:
        """Have it look at the network again."""
        self._wake.set()

    def call(
        self, job: Callable[[], Result], on_wait: Callable[[], object] | None = None
    ) -> Result:
        """Run a job on the writing thread, and return its result.

        `on_wait` is called once, if the job's turn does not come soon.
        """
        patience = time.monotonic() + _PATIENCE_SECONDS
        future = Future[Result]()
        self._jobs.put((job, future))
        self.wake()
        while not (self._is_over and future.cancel()):
            try:
                return future.result(_POLL_SECONDS)
            except TimeoutError:
                if on_wait and not future.running() and time.monotonic() > patience:
                    on_wait()
                    on_wait = None
        self._sessions.mastership.require()
        raise StoppingError

    def run(self) -> None:
        """Reconcile and run jobs until told to stop, or until another controller takes over."""
        try:
            while not self._stopping.is_set() and self._sessions.mastership.lost_on is None:
                self._wake.clear()
                self._reconcile()
                self._run_a_job()
                if self._jobs.empty():
                    self._wake.wait(max(0, self._next_check - time.monotonic()))
        finally:
            self._is_over = True

    def outage(self, intent: Intent) -> Outage:
        """What is out of use now: by the operator's word, by probes, or for want of a session."""
        topology = intent.topology
        devices = intent.devices
        declared = intent.declared
        failed = self._prober.failed()
        links = (i for i in range(len(topology.links)) if cable(topology, devices, i) in failed)
        away = (i for i, device in enumerate(devices) if self._sessions.client(device) is None)
        return Outage(declared.links.union(links), declared.switches.union(away))

    def target(self, intent: Intent) -> Target:
        """How an intent can be met now."""
        outage = self.outage(intent)
        found = {i: self._sessions.client(device) for i, device in enumerate(intent.devices)}
        clients = {i: client for i, client in found.items() if client and i not in outage.switches}
        return intent.target(Outage(outage.links, frozenset(found).difference(clients)), clients)

    def adopt(self, intent: Intent, approve: Callable[[Update], object]) -> Applied:
        """Take the switches to a new intent; on the writing thread, or before that has started.

        `approve` may refuse, before the first write, by raising an error. If this fails, the old
        intent stays, and the switches are taken back to it.
        """
        is_approved = False
        try:
            self._reach_new_switches(intent)
            while True:
                target = self.target(intent)
                if not target.clients:
                    raise SwitchError("no switch answers; see the log of `serve`")
                try:
                    update = target.update()
                    update.require_consent(
                        intent.request.replace_pipeline, intent.request.allow_drops
                    )
                    if not is_approved:
                        approve(update)
                        is_approved = True
                    self._install(target, update)
                except SwitchFailedError as failure:
                    if target.clients[failure.switch].is_primary:  # it is there, and refuses
                        raise
                    continue
                self.intent = intent
                self._sessions.may_replace_pipeline = intent.request.replace_pipeline
                return Applied.of(update, target.detour.rerouted)
        except P4PrismError:
            self._next_check = 0
            raise
        finally:
            self._sessions.keep_only(set(self.intent.devices if self.intent else ()))
            self.wake()

    def resteer(self, intent: Intent) -> Update:
        """Take the switches to an intent that differs only in where flows are steered."""
        target = self.target(intent)
        update = target.update()
        if update.transition.overflows:
            update.transition = by_way_of_the_controller(update.differences) or update.transition
        self.intent = intent
        self._install(target, update)
        return update

    def _reach_new_switches(self, intent: Intent) -> None:
        """A switch that has never answered is more likely a wrong address than a failure."""
        if self.intent is None:
            return
        new = [
            session
            for session in self._sessions.open(intent.topology, intent.access)
            if not session.is_managed and session.name not in intent.request.switches_down
        ]
        wait_for_answers(new)
        for session in new:
            if session.client is None:
                raise session.problem or SwitchError(f"switch {session.name} does not answer")

    def _run_a_job(self) -> None:
        if self._jobs.empty() or self._stopping.is_set():
            return
        job, future = self._jobs.get()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

    def _reconcile(self) -> None:
        assert self.intent is not None
        target = self.target(self.intent)
        if target.clients and self.installed and not self._has_any_left(self.installed):
            # We were cut off, and the network may be whole. Fence nothing for a slow reconnection.
            sessions = self._sessions.open(self.intent.topology, self.intent.access)
            wait_for_answers(sessions, failures_count=False)
            target = self.target(self.intent)
        if self._is_installed(target) and time.monotonic() < self._next_check:
            return
        self._next_check = time.monotonic() + _RETRY_SECONDS
        if not target.clients:
            return
        before = self.installed
        try:
            # Drift may be leaking and a failure is losing packets, so no consent is asked.
            update = target.update()
            self._install(target, update)
        except (TakenOverError, StoppingError):
            return
        except SwitchFailedError as failure:
            if session := self._sessions.get(self.intent.devices[failure.switch]):
                session.drop(str(failure))
            self._next_check = 0
        except P4PrismError as error:
            if str(error) != self._complaint:
                log.error("%s; trying again later", error)
            self._complaint = str(error)
        else:
            self._complaint = ""
            self._report(before, target, update)

    @staticmethod
    def _has_any_left(target: Target) -> bool:
        return any(client.is_primary for client in target.clients.values())

    def _is_installed(self, target: Target) -> bool:
        installed = self.installed
        return (
            installed is not None
            and installed.detour.proved is target.detour.proved
            and installed.outage == target.outage
            and installed.clients == target.clients
        )

    def _install(self, target: Target, update: Update) -> None:
        intent = target.intent
        topology = intent.topology
        devices = intent.devices
        # A switch that is fenced off gets its links back only after they have passed probes.
        to_absent = Outage(switches=target.outage.switches).dead_links(topology)
        self._prober.hold_down(cable(topology, devices, link) for link in to_absent)
        for call in self.before_update:
            call(target, update)
        update.run(lambda: self._drain(intent), self._sessions.writer, intent.fingerprint)
        for index, device in enumerate(devices):
            if session := self._sessions.get(device):
                session.is_managed = True
                if index in target.clients:
                    session.is_claimed = True
                    session.has_our_pipeline = True
        self._prober.watch(topology, devices)
        self._prober.note_installed(target.clients.values())
        self.installed = target
        self._next_check = time.monotonic() + self._check_seconds
        for call in self.after_update:
            call(target, update)

    def _drain(self, intent: Intent) -> None:
        """An update may stop at any point, so neither a stop nor a takeover waits for a drain."""
        end = time.monotonic() + intent.request.drain
        while (left := end - time.monotonic()) > 0:
            if self._stopping.wait(min(left, _POLL_SECONDS)):
                raise StoppingError
            self._sessions.mastership.require()

    def _report(self, before: Target | None, target: Target, update: Update) -> None:
        if before is None or not update.is_needed:
            return
        topology = target.intent.topology
        events = self._sessions.events
        changes = update.changes()
        writes = sum(change.writes for change in changes.values())
        dead = target.outage.dead_links(topology)
        is_same_plan = before.detour.proved is target.detour.proved
        has_moved = dead != before.outage.dead_links(before.intent.topology) or not is_same_plan
        if has_moved:
            events.count("failovers")
            log.info("%s, with %d writes", _move_in_words(target, len(dead)), writes)
        returned = [
            i for i, client in target.clients.items() if before.clients.get(i) is not client
        ]
        drifted = [name for name, change in changes.items() if change.writes or change.flips]
        if repaired := topology.names(returned) or (() if has_moved else drifted):
            events.count("repairs")
            log.info("repaired %s", ", ".join(repaired))
        if stopped := [name for name, change in changes.items() if change.interrupted]:
            log.warning("for want of room, %s dropped packets for a moment", ", ".join(stopped))
        if has_moved and target.intent.detours.is_compiling:
            log.info("some traffic has no backup path, and waits for a compile")
        elif has_moved:
            for loss in target.detour.rerouted.losses():
                log.warning("dropping traffic: %s", loss)


def _move_in_words(target: Target, dead: int) -> str:
    if not dead:
        return "moved traffic back to the plan's own paths"
    is_compiled = target.detour.proved is not target.intent.detours.plan
    paths = "a plan compiled for that" if is_compiled else "what backups there are"
    return f"took {dead} links out of use, and moved traffic to {paths}"
