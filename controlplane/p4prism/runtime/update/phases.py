"""Orders the writes that take a network from what it holds to what it should. No I/O.

An ingress stamps each packet with a version, and a switch forwards only the versions that its
epoch entry accepts. Every write keeps one invariant: all the switches that accept a version hold
the same plan under it. So an update may stop anywhere, and the next starts from what is held.
"""

from collections import defaultdict
from collections.abc import Mapping

from p4prism.pipeline.entry import (
    Epoch,
)
from p4prism.runtime.update.diff import Difference
from p4prism.runtime.update.writes import (
    DELETE,
    INSERT,
    MODIFY,
    Batches,
    Phase,
    Transition,
    Write,
)


def transition(
    switches: Mapping[int, Difference], limits: Mapping[int, Mapping[str, int]]
) -> Transition:
    """Install, open, flip, drain, retire and clean up; or as much of that as is left to do."""
    if in_place := _only_paths(switches):
        return in_place
    epochs = {switch: difference.held.epoch for switch, difference in switches.items()}
    phases: dict[str, dict[int, Batches]] = defaultdict(lambda: defaultdict(list))

    def set_epoch(phase: str, switch: int, epoch: Epoch | None) -> None:
        if (old := epochs[switch]) != epoch:
            operation = INSERT if old is None else DELETE if epoch is None else MODIFY
            phases[phase][switch].append([Write(operation, (epoch or old or Epoch(0)).entry)])
            epochs[switch] = epoch

    users = [
        sum(difference.accepts(version) for difference in switches.values()) for version in (0, 1)
    ]
    usable = [
        v
        for v in (0, 1)
        if not any(d.accepts(v) and any(d.wrong_under(v)) for d in switches.values())
    ]
    target = max(usable, key=users.__getitem__) if usable else min((0, 1), key=users.__getitem__)
    base, overflows = 1 - target, []
    for switch, difference in switches.items():
        # Where both versions hold other plans, one must be freed first.
        if not usable and (epoch := epochs[switch]) and epoch.accepts(target):
            if epoch.both:
                set_epoch("settle", switch, Epoch(base, both=True))
            set_epoch("close", switch, Epoch(base) if epoch.both else None)
        if epochs[switch] is not None:
            install, cleanup = difference.seamless(target, difference.spare(limits[switch]))
            if overflow := difference.overflow(switch, limits[switch], install + cleanup):
                overflows.append(overflow)
                set_epoch("install", switch, None)
        if (epoch := epochs[switch]) is None:
            phases["install"][switch] += difference.rebuilt()
            set_epoch("open", switch, Epoch(target))
            continue
        phases["install"][switch] += install
        if epoch.version == base:
            set_epoch("open", switch, Epoch(base, both=True))
            set_epoch("flip", switch, Epoch(target, both=True))
        phases["flip"][switch].append(difference.meter_writes(True))
        set_epoch("retire", switch, Epoch(target))
        phases["clean up"][switch] += cleanup
    ordered = (
        Phase(name, _without_empty(phases[name]), name in ("close", "retire"))
        for name in ("settle", "close", "install", "open", "flip", "retire", "clean up")
    )
    return Transition(
        target, [phase for phase in ordered if phase.batches], overflows, bool(users[base])
    )


def _without_empty(batches: Mapping[int, Batches]) -> dict[int, Batches]:
    return {switch: list(filter(None, own)) for switch, own in batches.items() if any(own)}


def steady_version(switches: Mapping[int, Difference]) -> int | None:
    """The version of a network that is in no update, and whose meters and sessions are right."""
    epochs = {difference.held.epoch for difference in switches.values()}
    for difference in switches.values():
        tagged = any(copies.keys() - {None} for _, copies in difference.places)
        if (
            tagged
            or any(difference.session_writes())
            or difference.held.meters != difference.wanted.meters
        ):
            return None
    return next((version for version in (0, 1) if epochs == {Epoch(version)}), None)


def _only_paths(switches: Mapping[int, Difference]) -> Transition | None:
    """A packet reads one path entry, so where nothing else changes, they need no version."""
    places = (place for difference in switches.values() for place in difference.places)
    if not all(entry and copies and entry.table == "paths" for entry, copies in places):
        return None
    if (version := steady_version(switches)) is None:
        return None
    batches = {
        s: [[Write(MODIFY, entry) for entry, _ in d.places if entry]] for s, d in switches.items()
    }
    return Transition(version, [Phase("reroute", _without_empty(batches))])
