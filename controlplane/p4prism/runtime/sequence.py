"""Orders the writes that take a network from what it holds to what it should. No I/O.

An ingress stamps each packet with a version, and a switch forwards only the versions that its
epoch entry accepts. Every write keeps one invariant: all the switches that accept a version hold
the same plan under it. So an update may stop anywhere, and the next starts from what is held.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from p4prism.pipeline.contents import (
    CAPACITY_TABLES,
    COUNTER_TABLES,
    Cell,
    Contents,
    Epoch,
    TableEntry,
)

CAPACITY = "its capacity"  # among a switch's limits, that on the ternary tables together


class Operation(IntEnum):
    """As P4Runtime numbers them."""

    INSERT = 1
    MODIFY = 2
    DELETE = 3


INSERT, MODIFY, DELETE = Operation


class MeterRate(NamedTuple):
    cell: Cell
    limits: tuple[int, int]

    def __str__(self) -> str:
        return "{}[{}] with rate {} and burst {}".format(*self.cell, *self.limits)


class Session(NamedTuple):
    number: int
    ports: tuple[int, ...]

    def __str__(self) -> str:
        return f"clone session {self.number} to ports {list(self.ports)}"


class Write(NamedTuple):
    operation: Operation
    item: TableEntry | MeterRate | Session


Batches = list[list[Write]]  # in order; a switch may reorder the writes within one


class Phase(NamedTuple):
    """Every switch finishes one before any starts the next."""

    name: str
    batches: dict[int, Batches]
    after_drain: bool = False  # packets of the other version must have left the network first


class Shortage(NamedTuple):
    switch: int
    limit_name: str
    need: int
    limit: int


@dataclass
class Transition:
    version: int
    phases: list[Phase]
    shortages: list[Shortage] = field(default_factory=list)  # these switches drop for a moment
    flips: bool = False

    def writes(self, switch: int) -> Iterator[tuple[str, Write]]:
        for phase in self.phases:
            yield from ((phase.name, w) for batch in phase.batches.get(switch, ()) for w in batch)


class Difference:
    """Between what one switch holds and what it should, entry by entry."""

    def __init__(self, held: Contents, wanted: Contents) -> None:
        self.held, self.wanted = held, wanted
        # For each place that needs work: the wanted entry, and the held ones by version.
        self.places: list[tuple[TableEntry | None, dict[int | None, TableEntry]]] = []
        found: dict[Hashable, dict[int | None, TableEntry]] = defaultdict(dict)
        for entry in held.entries:
            found[entry.place][entry.version] = entry
        for entry in wanted.entries:
            copies = found.pop(entry.place, {}) if found else {}
            at_rest = copies.keys() == {None} or (
                entry.table in COUNTER_TABLES and copies.keys() == {0, 1}
            )
            if not at_rest or not all(map(entry.acts_as, copies.values())):
                self.places.append((entry, copies))
        self.places += [(None, copies) for copies in found.values()]

    def wrong_under(self, version: int) -> Iterator[tuple[TableEntry | None, list[TableEntry]]]:
        """What a packet of this version should meet and what it does, where those differ."""
        for entry, copies in self.places:
            met = [copies[tag] for tag in (None, version) if tag in copies]
            if bool(met) != bool(entry) or not all(other.acts_as(entry) for other in met):
                yield entry, met

    def accepts(self, version: int) -> bool:
        return self.held.epoch is not None and self.held.epoch.accepts(version)

    def meter_writes(self, configured: bool) -> list[Write]:
        held = self.held.meters
        return [
            Write(MODIFY, MeterRate(cell, limits))
            for cell, limits in self.wanted.meters.items()
            if (cell in held) == configured and held.get(cell) != limits
        ]

    def session_writes(self) -> tuple[list[Write], list[Write]]:
        """Those that come before the entries, and those that come after."""
        held, wanted = self.held.sessions, self.wanted.sessions
        changed = (item for item in wanted.items() if held.get(item[0]) != item[1])
        return (
            [
                Write(MODIFY if number in held else INSERT, Session(number, ports))
                for number, ports in changed
            ],
            [Write(DELETE, Session(*item)) for item in held.items() if item[0] not in wanted],
        )

    def rebuilt(self) -> Batches:
        """For a switch that forwards nothing meanwhile, so that no order matters."""
        (sessions, stale), removals, additions = self.session_writes(), [], []
        for entry, copies in self.places:
            removals += [
                Write(DELETE, copy) for tag, copy in copies.items() if tag is not None or not entry
            ]
            if entry and not entry.acts_as(copies.get(None)):
                additions.append(Write(MODIFY if None in copies else INSERT, entry))
        return [
            removals + stale,
            additions + sessions + self.meter_writes(False) + self.meter_writes(True),
        ]

    def seamless(self, target: int, chunk: int) -> tuple[Batches, Batches]:
        """The writes that build `target` beside the other version, and those that clear that away.

        A key cannot be modified, so entries change version by way of twins, `chunk` at a time.
        """
        base, (sessions, stale_sessions) = 1 - target, self.session_writes()
        early, pins, added, removed = [], [], [], []
        shares: list[tuple[list[Write], Write | None]] = []
        for entry, copies in self.places:
            shared, old, new = copies.get(None), copies.get(base), copies.get(target)
            if shared and not shared.acts_as(entry):
                twin = shared._replace(version=base)
                pins.append(([] if old else [Write(INSERT, twin)], Write(DELETE, shared)))
                shared, old = None, old or twin
            if new and (shared or not new.acts_as(entry)):
                early.append(Write(DELETE, new))
                new = None
            keeps_count = entry is not None and entry.table in COUNTER_TABLES and not shared
            if old and not (keeps_count and old.acts_as(entry)):
                removed.append(Write(DELETE, old))
                old = None
            if entry and not shared:
                tagged = entry._replace(version=target)
                added += [] if new else [Write(INSERT, tagged)]
                if not keeps_count:
                    shares.append(([Write(INSERT, entry)], Write(DELETE, tagged)))
                elif not old:  # a twin would lose the count, so each version keeps an entry
                    shares.append(([Write(INSERT, entry._replace(version=base))], None))
        install = [early, *_in_chunks(pins, chunk), added + sessions + self.meter_writes(False)]
        return install, [removed + stale_sessions, *_in_chunks(shares, chunk)]

    def shortage(self, switch: int, limits: Mapping[str, int], batches: Batches) -> Shortage | None:
        used = _use(self.held.entries)
        most = Counter(used)
        for batch in batches:
            for operation, change in ((INSERT, used.update), (DELETE, used.subtract)):
                change(_use([w.item for w in batch if w.operation is operation]))
                most |= used
        held = _use(self.held.entries)  # what is there evidently fits
        for name, limit in limits.items():
            if most[name] > max(limit, held[name]):
                return Shortage(switch, name, most[name], limit)
        clashes = sum(write.operation is MODIFY for write in self.session_writes()[0])
        return Shortage(switch, "a clone session", 2, 1) if clashes else None

    def spare(self, limits: Mapping[str, int]) -> int:
        """The room for twins, in the tables that change."""
        changing = _use([entry or next(iter(copies.values())) for entry, copies in self.places])
        used = _use(self.held.entries) | _use(self.wanted.entries)
        return max(
            1,
            min(
                (limits[name] - used[name] for name in changing if name in limits), default=1 << 30
            ),
        )


def _use(items: Sequence[object]) -> Counter[str]:
    used = Counter(item.table for item in items if isinstance(item, TableEntry))
    if ternary := sum(used[table] for table in CAPACITY_TABLES):
        used[CAPACITY] = ternary
    return used


def _in_chunks(
    swaps: Sequence[tuple[list[Write], Write | None]], size: int
) -> Iterator[list[Write]]:
    for start in range(0, len(swaps), size):
        yield [write for inserts, _ in swaps[start : start + size] for write in inserts]
        yield [delete for _, delete in swaps[start : start + size] if delete]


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
    base, shortages = 1 - target, []
    for switch, difference in switches.items():
        if (
            not usable and (epoch := epochs[switch]) and epoch.accepts(target)
        ):  # free one of the two
            if epoch.both:
                set_epoch("settle", switch, Epoch(base, both=True))
            set_epoch("close", switch, Epoch(base) if epoch.both else None)
        if epochs[switch] is not None:
            install, cleanup = difference.seamless(target, difference.spare(limits[switch]))
            if shortage := difference.shortage(switch, limits[switch], install + cleanup):
                shortages.append(shortage)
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
        target, [phase for phase in ordered if phase.batches], shortages, bool(users[base])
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
