"""A plan's service entries, with the counters, meters, copies and rewrites that they name."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from p4prism.model.addresses import family_of
from p4prism.model.errors import DoesNotFitError
from p4prism.model.plan import EncodedPath, Plan
from p4prism.model.services import SERVICE_KEY, UNCHANGED, Act, Effect, Rewrite, in_order
from p4prism.model.target import REWRITE_BITS
from p4prism.pipeline.entry import Contents, TableEntry, fingerprint, numbered
from p4prism.pipeline.keys import path_arguments, ternary_key

METER_CELLS = 4096
_LAST_SESSION = 32767


class _Copy(NamedTuple):
    port: int
    rest: EncodedPath  # after that first hop
    leaves: bool
    rewrite: int


class ServiceContents:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._services = plan, plan.policy.services
        effects = {
            e for tables in plan.switches for entry in tables.services for e in entry.effects
        }
        rewrites = {effect.rewrite for effect in effects}.union(
            *(t.rewrites for t in plan.switches)
        )
        numbers = numbered((repr(tuple(r)) for r in rewrites - {UNCHANGED}), 1, 1 << REWRITE_BITS)
        self._rewrites = {
            rewrite: numbers.get(repr(tuple(rewrite)), 0) for rewrite in (UNCHANGED, *rewrites)
        }

    def of(self, switch: int) -> Contents:
        tables, contents = self._plan.switches[switch], Contents()
        kinds = {entry.effects: in_order(entry.effects) for entry in tables.services}
        meters = self._meters(switch, frozenset[Effect]().union(*kinds), contents)
        copies = {effects: self._copies(switch, listed) for effects, listed in kinds.items()}
        sessions = numbered(
            (tuple(c.port for c in made) for made in copies.values() if made), 1, _LAST_SESSION
        )
        contents.sessions = {number: ports for ports, number in sessions.items()}
        arguments, tallies = {}, dict[int, tuple[int, ...]]()
        for effects, listed in kinds.items():
            counted = tuple(effect.service for effect in listed if effect.act is Act.COUNT)
            tally = fingerprint(sorted(self._services[at].name for at in counted)) if counted else 0
            tallies[tally] = counted
            last = {effect.act: effect for effect in listed}
            cells = sorted(meters[effect] for effect in listed if effect.act is Act.METER)
            arguments[effects] = {
                "tally": tally,
                "meters": sum(cell << 16 * slot for slot, cell in enumerate(cells)),
                "session": sessions.get(tuple(copy.port for copy in copies[effects]), 0),
                "copies": _name(copies[effects]),
                "mark": 64 | (self._services[last[Act.MARK].service].mark or 0)
                if Act.MARK in last
                else 0,
                "rewrite": self._rewrites[last[Act.REWRITE].rewrite] if Act.REWRITE in last else 0,
            }
        for entry in tables.services:
            key = ternary_key(SERVICE_KEY, entry.match)
            contents.entries.append(
                TableEntry(
                    "services", key, "serve", arguments[entry.effects], entry.priority, entry
                )
            )
        contents.entries += [
            TableEntry(
                "counted_services",
                {"tally": tally, "format": code},
                "count_services",
                {},
                source=counted,
            )
            for tally, counted in tallies.items()
            for code in {0, self._plan.header.code}
            if counted
        ]
        for made in dict.fromkeys(copies.values()):
            contents.entries += self._copy_entries(made)
        contents.entries += map(
            self._rewrite_entry, sorted(tables.rewrites - {UNCHANGED}, key=repr)
        )
        return contents

    def _meters(
        self, switch: int, effects: frozenset[Effect], contents: Contents
    ) -> dict[Effect, int]:
        """The 16 bits that name each. A cell goes by the service's name, so a new rate keeps it."""
        hosts = self._plan.topology.hosts
        names = {
            effect: (
                self._services[effect.service].name,
                "" if effect.sender is None else hosts[effect.sender].name,
            )
            for effect in effects
            if effect.act is Act.METER
        }
        if len(names) > METER_CELLS:
            name = self._plan.topology.switches[switch].name
            raise DoesNotFitError(
                f"switch {name} needs {len(names)} meters; the pipeline's limit is {METER_CELLS}"
            )
        cells, codes = numbered(names.values(), 0, METER_CELLS), {}
        for effect in in_order(frozenset(names)):
            meter, cell = self._services[effect.service].meter, cells[names[effect]]
            assert meter is not None
            contents.meters["byte_meters" if meter.in_bytes else "packet_meters", cell] = meter[:2]
            codes[effect] = 1 << 15 | meter.in_bytes << 14 | cell
        return codes

    def _copies(self, switch: int, effects: Sequence[Effect]) -> tuple[_Copy, ...]:
        tables, copies = self._plan.switches[switch], []
        for effect in (effect for effect in effects if effect.act is Act.MIRROR):
            host = self._plan.topology.host_named[self._services[effect.service].mirror or ""]
            path, rewrite = tables.mirrors[host].paths[0], self._rewrites[effect.rewrite]
            if path.hops:
                port, bits = tables.follow(path.bits)
                copies.append(
                    _Copy(
                        port or 0, EncodedPath(bits, path.hops - 1, path.exit_port), False, rewrite
                    )
                )
            else:
                copies.append(_Copy(path.exit_port, path, True, rewrite))
        return tuple(sorted(copies))

    def _copy_entries(self, copies: tuple[_Copy, ...]) -> Iterator[TableEntry]:
        for number, copy in enumerate(copies, start=1):
            arguments = {"format": self._plan.header.code, **path_arguments(copy.rest)}
            arguments |= {"rewrite": copy.rewrite, "leaving": int(copy.leaves)}
            yield TableEntry(
                "copies", {"copies": _name(copies), "copy": number}, "send_copy", arguments
            )

    def _rewrite_entry(self, rewrite: Rewrite) -> TableEntry:
        src, sport, dport = rewrite
        ones = 0 if src is None else family_of(src).ones
        arguments = {
            "src": (src or 0) & ones,
            "src_mask": ones,
            "ports": (sport or 0) << 16 | (dport or 0),
            "port_mask": 0xFFFF0000 * (sport is not None) | 0xFFFF * (dport is not None),
        }
        return TableEntry(
            "rewrites", {"rewrite": self._rewrites[rewrite]}, "rewrite", arguments, source=rewrite
        )


def _name(copies: tuple[_Copy, ...]) -> int:
    return fingerprint([(copy.port, *copy.rest, copy.rewrite) for copy in copies]) if copies else 0
