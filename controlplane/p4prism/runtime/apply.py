"""Brings every switch to the plan, with no packet ever handled by a mixture of two."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

from p4prism.model.errors import NotProvedError
from p4prism.model.plan import Plan
from p4prism.runtime.p4rt.client import Client
from p4prism.runtime.p4rt.connect import Access, Tls
from p4prism.runtime.serve.control_socket import Order, hand_over
from p4prism.runtime.update.execute import DRAIN_SECONDS, SwitchChanges, Update
from p4prism.runtime.update.failover import Link, failed_over
from p4prism.verify.proof import verify_plan


def apply_plan(
    plan: Plan,
    *,
    addresses: Mapping[str, str] | None = None,
    dry_run: bool = False,
    replace_pipeline: bool = False,
    election_id: int = 1,
    timeout: float = 30,
    allow_drops: bool = False,
    links_down: Sequence[Link] = (),
    drain: float = DRAIN_SECONDS,
    tls: Tls | None = None,
) -> dict[str, SwitchChanges]:
    """Prove `plan`, then bring every switch to it. Nothing is written until all have been read.

    `addresses` overrides the plan's, by switch name. `timeout` is for each call, in seconds.
    Traffic avoids `links_down`, pairs of switch names, where it has another path. Packets of the
    old plan get `drain` seconds to arrive. Raises DoesNotFitError if some switch has no room for
    both plans, unless `allow_drops` lets it stop for a moment. If `serve` runs these switches
    on this machine, it does the work.
    """
    access = Access(addresses or {}, election_id, timeout, tls)
    order = Order(
        dict(access.addresses), list(links_down), dry_run, replace_pipeline, allow_drops, drain
    )
    routed, _ = failed_over(plan, links_down)
    if (changes := hand_over(plan, access, order)) is not None:
        return changes
    require_proof(plan)
    with connected(plan, access) as clients:
        update = Update(routed, clients, as_primary=not dry_run)
        update.require_consent(replace_pipeline, allow_drops)
        if not dry_run:
            update.run(lambda: time.sleep(drain))
        return update.changes(details=dry_run)


def require_proof(plan: Plan) -> None:
    if not (proof := verify_plan(plan)).verified:
        raise NotProvedError(f"the plan is wrong, so nothing was written: {proof.problem}")


@contextmanager
def connected(plan: Plan, access: Access) -> Iterator[dict[int, Client]]:
    with ExitStack() as stack:
        clients = [stack.enter_context(access.connect(switch)) for switch in plan.topology.switches]
        for client in clients:  # so that their streams end together, and not one after another
            stack.callback(client.resign)
        yield dict(enumerate(clients))
