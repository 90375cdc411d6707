"""Compares the live tables with a plan. It only reads, so it needs no mastership."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from p4prism.model.errors import SwitchError
from p4prism.model.plan import Plan
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.describe import describe
from p4prism.pipeline.lower import PlanContents
from p4prism.pipeline.program import Program
from p4prism.runtime.apply import connected
from p4prism.runtime.p4rt.client import Client
from p4prism.runtime.p4rt.connect import Access, Tls
from p4prism.runtime.p4rt.readback import concurrently, read_back
from p4prism.runtime.serve.control_socket import served_state
from p4prism.runtime.update.diff import Difference, stamped_version
from p4prism.runtime.update.failover import Link, failed_over

IN_SYNC, UNREACHABLE = "in sync", "unreachable"
_EXAMPLES = 5


@dataclass(frozen=True)
class SwitchStatus:
    """`state` is `in sync`, or says what is wrong. `details` has the first few differences."""

    state: str
    version: int | None = None
    missing: int = 0
    changed: int = 0
    extra: int = 0
    details: tuple[str, ...] = ()


def read_status(
    plan: Plan,
    *,
    addresses: Mapping[str, str] | None = None,
    timeout: float = 30,
    links_down: Sequence[Link] = (),
    tls: Tls | None = None,
) -> dict[str, SwitchStatus]:
    """How each switch differs from the plan. A running `serve` is asked which links are down."""
    access, program = Access(addresses or {}, timeout=timeout, tls=tls), Program.load()
    served_down, adapted = served_state(plan, access)
    if adapted is not None and (adapted.policy, adapted.steering) == (plan.policy, plan.steering):
        plan = adapted
    contents = PlanContents(failed_over(plan, links_down or served_down)[0])
    codec = Codec(program.p4info)

    def status(switch: int, client: Client) -> SwitchStatus | Difference:
        wanted = contents.of(switch)
        try:
            held = read_back(client, program, codec, wanted)
        except SwitchError as error:
            return SwitchStatus(UNREACHABLE, details=(str(error),))
        if not held.has_our_pipeline:
            return SwitchStatus(
                "another pipeline" if held.foreign_entries else "no pipeline",
                missing=len(wanted.entries),
            )
        return Difference(held.contents, wanted)

    with connected(plan, access) as clients, concurrently(len(clients)) as each:
        read = each(status, clients, clients.values())
    stamped = stamped_version(one for one in read if isinstance(one, Difference))
    found = [
        _compared(one, contents, stamped) if isinstance(one, Difference) else one for one in read
    ]
    if len({one.version for one in found} - {None}) > 1:
        found = [
            replace(one, state="in an update") if one.state == IN_SYNC else one for one in found
        ]
    return dict(zip(plan.tables, found, strict=True))


def _compared(difference: Difference, contents: PlanContents, stamped: int) -> SwitchStatus:
    epoch = difference.held.epoch
    version = difference.version_in_use(stamped)
    kinds: dict[str, list[str]] = {"missing": [], "changed": [], "extra": []}
    for entry, met in difference.wrong_under(version):
        listed = kinds["extra" if entry is None else "changed" if met else "missing"]
        origin = contents.origin(entry) if entry and len(listed) < _EXAMPLES else ""
        listed.append(
            describe(entry or met[0]) + (origin and f" (for {origin})")
            if len(listed) < _EXAMPLES
            else ""
        )
    sessions, stale = difference.session_writes()
    kinds["changed"] += [
        str(w.item)
        for w in (*sessions, *difference.meter_writes(True), *difference.meter_writes(False))
    ]
    kinds["extra"] += [str(write.item) for write in stale]
    if epoch is None:
        state = "closed"
    elif difference.places and not any(kinds.values()):
        state = "in an update"
    else:
        state = "drifted" if any(kinds.values()) else IN_SYNC
    details = tuple(
        f"{kind}: {words}" for kind, listed in kinds.items() for words in listed[:_EXAMPLES]
    )
    missing, changed, extra = map(len, kinds.values())
    return SwitchStatus(state, version if epoch else None, missing, changed, extra, details)
