"""The writes that take one switch from what it holds to what it should. No I/O."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

from p4prism.pipeline.entry import (
    CAPACITY_TABLES,
    COUNTER_TABLES,
    Contents,
    TableEntry,
)
from p4prism.runtime.update.writes import (
    DELETE,
    INSERT,
    MODIFY,
    Batches,
    MeterRate,
    Session,
    TableOverflow,
    Write,
)

CAPACITY = "its capacity"  # among a switch's limits, that on the ternary tables together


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

    def overflow(
        self, switch: int, limits: Mapping[str, int], batches: Batches
    ) -> TableOverflow | None:
        used = _use(self.held.entries)
        most = Counter(used)
        for batch in batches:
            for operation, change in ((INSERT, used.update), (DELETE, used.subtract)):
                change(_use([w.item for w in batch if w.operation is operation]))
                most |= used
        held = _use(self.held.entries)  # what is there evidently fits
        for name, limit in limits.items():
            if most[name] > max(limit, held[name]):
                return TableOverflow(switch, name, most[name], limit)
        clashes = sum(write.operation is MODIFY for write in self.session_writes()[0])
        return TableOverflow(switch, "a clone session", 2, 1) if clashes else None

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
