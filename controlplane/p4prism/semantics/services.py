"""What a policy's services must do to each packet on a path."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import combinations
from operator import or_
from typing import NamedTuple

from p4prism.model.addresses import Prefix
from p4prism.model.conditions import Clauses, matches_of, remembered_matches
from p4prism.model.packet import HEADER, address_match, family_match
from p4prism.model.services import (
    UNCHANGED,
    Act,
    Effect,
    Rewrite,
    Service,
    comes_before,
    is_marked_again,
)
from p4prism.semantics.header_space import Headers, HeaderSpace, Runs, address_matches
from p4prism.ternary.index import MatchIndex, members

_Cell = tuple[tuple[int, ...], Headers]  # the rewrites that apply to some packets, in order


class Clash(NamedTuple):
    """Two services that would set one field of these packets differently, in no order."""

    first: int
    second: int
    headers: Headers


class Meaning(NamedTuple):
    """The packets that get each effect, and those for which the services contradict each other."""

    effects: dict[Effect, Headers]  # by `observed`
    clashes: list[Clash]


class Concern(NamedTuple):
    """All that a meaning depends on. Sets of services are bitsets over their entries."""

    from_sender: int
    to_receiver: int
    path: tuple[str, ...]
    sender: int | None


def observed(effect: Effect, services: Sequence[Service]) -> Effect:
    """An effect as it shows: a mark or a rewrite is the same whichever service makes it."""
    if effect.act is Act.MARK:
        return Effect(Act.MARK, services[effect.service].mark or 0)
    return effect._replace(service=0) if effect.act is Act.REWRITE else effect


@lru_cache(maxsize=1 << 12)
def _fields_set_by(rewrite: Rewrite) -> Mapping[str, int]:
    values, masks = map(HEADER.unpack, rewrite.match)
    return {field: value for field, value in values.items() if masks[field]}


class ServiceMeaning:
    """The meaning of some services for the packets of one family, worked out as it is asked for."""

    def __init__(self, services: Sequence[Service], space: HeaderSpace) -> None:
        self._services = services
        self._space = space
        family = family_match(space.family)
        self._rows = [remembered_matches(service.clauses) for service in services]
        rows = [
            (number, match)
            for number, matches in enumerate(self._rows)
            for match in matches
            if match.overlaps(family)
        ]
        self._owners = [number for number, _ in rows]
        self._index = MatchIndex([match for _, match in rows])
        changes = any(s.switch and (s.rewrite or s.mark is not None) for s in services)
        self._named = {s.switch for s in services} if changes else set()
        self._by_sender = any(s.meter and s.meter.per_ingress for s in services)
        self._touching: dict[tuple[str, tuple[tuple[int, int], ...]], int] = {}
        self._matched: dict[tuple[int, Rewrite], Headers] = {}
        self._headers: dict[Clauses, Headers] = {}
        self._known: dict[Concern, Meaning] = {}

    def concern(
        self, sender: int, sources: Runs, destinations: Runs, path: Sequence[str]
    ) -> Concern | None:
        """What the meaning depends on for some addresses on a path; None if no service can apply.

        Headers outside these addresses get no true meaning.
        """
        to_receiver = self._rows_touching("dst", destinations)
        between = self._rows_touching("src", sources) & to_receiver
        if not between:
            return None
        named = tuple(switch for switch in path if switch in self._named)
        return Concern(between, to_receiver, named, sender if self._by_sender else None)

    def _rows_touching(self, end: str, runs: Runs) -> int:
        if (key := (end, tuple(runs))) not in self._touching:
            matches = address_matches(end, runs, self._space.family)
            self._touching[key] = reduce(or_, map(self._index.overlapping, matches), 0)
        return self._touching[key]

    def of(self, concern: Concern) -> Meaning:
        """The meaning for one concern."""
        if concern not in self._known:
            self._known[concern] = self._meaning(concern)
        return self._known[concern]

    def candidates(self, concern: Concern) -> list[int]:
        """In order, the services that match as the packet enters, or after a source rewrite."""
        rows = concern.from_sender
        before = 0
        while rows != before:
            before = rows
            found = {self._owners[number] for number in members(rows)}
            for rewrite in (self._services[number].rewrite for number in found):
                if rewrite is not None and rewrite.src is not None:
                    source = address_match("src", Prefix(rewrite.src, self._space.family.bits))
                    rows |= self._index.overlapping(source, concern.to_receiver)
        path = concern.path
        return sorted(
            found,
            key=lambda number: (
                path.index(s) if (s := self._services[number].switch) in path else -1,
                number,
            ),
        )

    def _meaning(self, concern: Concern) -> Meaning:
        services = self._services
        path = concern.path
        candidates = self.candidates(concern)
        effects: dict[Effect, Headers] = {}

        def note(effect: Effect, headers: Headers) -> None:
            key = observed(effect, services)
            effects[key] = effects[key] | headers if key in effects else headers

        cells: list[_Cell] = [((), self._space.real_packets)]
        for number in (number for number in candidates if services[number].rewrite):
            cells = list(self._split(cells, number, path))
        marks: dict[int, Headers] = {}
        for number in candidates:
            service = services[number]
            for seen, headers in self._applying(cells, number, path):
                if service.count:
                    note(Effect(Act.COUNT, number), headers)
                if service.meter:
                    sender = concern.sender if service.meter.per_ingress else None
                    note(Effect(Act.METER, number, sender=sender), headers)
                if service.mirror is not None:
                    note(Effect(Act.MIRROR, number, seen), headers)
                if service.mark is not None:
                    marks[number] = marks.get(number, self._space.nothing) | headers
        for number, headers in marks.items():
            later = (
                marks[other] for other in marks if is_marked_again(services, number, other, path)
            )
            note(Effect(Act.MARK, number), headers & ~self._space.union(later))
        for chain, headers in cells:
            if chain:
                note(Effect(Act.REWRITE, 0, self._combined(chain)), headers)
        return Meaning(
            effects, [*self._mark_clashes(marks, path), *self._rewrite_clashes(cells, path)]
        )

    def _combined(self, chain: Sequence[int]) -> Rewrite:
        return reduce(
            Rewrite.then,
            (self._services[number].rewrite or UNCHANGED for number in chain),
            UNCHANGED,
        )

    def _seen_by(self, number: int, chain: Sequence[int], path: Sequence[str]) -> Rewrite:
        return self._combined([r for r in chain if comes_before(self._services, r, number, path)])

    def _applying(
        self, cells: list[_Cell], number: int, path: Sequence[str]
    ) -> Iterator[tuple[Rewrite, Headers]]:
        """The packets that a service applies to, by the rewrites that it sees them after."""
        seen: dict[Rewrite, list[Headers]] = {}
        for chain, headers in cells if self._services[number].switch else cells[:1]:
            seen.setdefault(self._seen_by(number, chain, path) if chain else UNCHANGED, []).append(
                headers
            )
        for rewrite, parts in seen.items():
            zone = self._space.real_packets if len(seen) == 1 else self._space.union(parts)
            if (matched := zone & self._matches(number, rewrite)).satisfiable():
                yield rewrite, matched

    def _split(self, cells: list[_Cell], number: int, path: Sequence[str]) -> Iterator[_Cell]:
        for chain, headers in cells:
            matched = headers & self._matches(number, self._seen_by(number, chain, path))
            halves = ((*chain, number), matched), (chain, headers ^ matched)
            yield from (half for half in halves if half[1].satisfiable())

    def _matches(self, number: int, rewrite: Rewrite) -> Headers:
        """The packets, as they enter, that the service matches once they are rewritten so."""
        if (number, rewrite) not in self._matched and rewrite == UNCHANGED:
            self._matched[number, rewrite] = self._space.union(
                map(self._space.of, self._rows[number])
            )
        elif (number, rewrite) not in self._matched:
            fixed = _fields_set_by(rewrite)
            clauses = tuple(
                tuple(part for part in clause if part.field not in fixed)
                for clause in self._services[number].clauses
                if all(part.holds(fixed) for part in clause if part.field in fixed)
            )
            if clauses not in self._headers:
                self._headers[clauses] = self._space.union(map(self._space.of, matches_of(clauses)))
            self._matched[number, rewrite] = self._headers[clauses]
        return self._matched[number, rewrite]

    def _mark_clashes(self, marks: dict[int, Headers], path: Sequence[str]) -> Iterator[Clash]:
        services = self._services
        for a, b in combinations(marks, 2):
            ordered = any(is_marked_again(services, *pair, path) for pair in ((a, b), (b, a)))
            if services[a].mark != services[b].mark and not ordered:
                yield Clash(a, b, marks[a] & marks[b])

    def _rewrite_clashes(self, cells: list[_Cell], path: Sequence[str]) -> Iterator[Clash]:
        for chain, headers in cells:
            for a, b in combinations(chain, 2):
                differ = self._combined([a]).clashes(self._combined([b]))
                if differ and not comes_before(self._services, a, b, path):
                    yield Clash(a, b, headers)


def describe_clash(services: Sequence[Service], clash: Clash, packet: object) -> str:
    """A clash in words, to follow the file and line of its second service."""
    first = services[clash.first]
    second = services[clash.second]
    both_mark = None not in (first.mark, second.mark) and first.mark != second.mark
    return (
        f"{second.name} and {first.name} ({first.place}) {'mark' if both_mark else 'rewrite'}"
        f" one packet differently, in no order ({packet}); narrow one, or name a switch for"
        " each, one after the other"
    )
