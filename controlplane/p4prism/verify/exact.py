"""Decides one journey exactly, for all the packets of a region. Only doubts come this far."""

from collections.abc import Iterable, Iterator
from random import Random
from typing import NamedTuple, TypeVar

from p4prism.model.demands import DISCARDED
from p4prism.model.packet import IPV4, Packet
from p4prism.model.path_header import group_member
from p4prism.model.plan import Plan, denies
from p4prism.model.policy import Outcome
from p4prism.model.ternary import ANY, Match, Table
from p4prism.verify.forwarding import Ending, Forwarding, Journey
from p4prism.verify.space import Headers, Space

_Tag = TypeVar("_Tag")
_HASH_TRIES = 5000


class Fate(NamedTuple):
    receiver: int | None = None
    counter: int | None = None
    leaked: bool = False


class Disagreement(NamedTuple):
    packet: Packet
    expected: Fate
    actual: Fate
    takes_this_path: bool  # false for a backup, or if no flow was found that hashes to the path


class ExactCheck:
    def __init__(self, plan: Plan, forwarding: Forwarding, policy: Table, space: Space) -> None:
        self._plan, self._forwarding, self._policy, self._space = plan, forwarding, policy, space
        self._hosts = range(len(plan.topology.hosts))
        self._addresses: dict[tuple[str, tuple[tuple[int, int], ...]], Headers] = {}

    def disagreement(self, journey: Journey, region: Match) -> Disagreement | None:
        forwarding = self._forwarding
        owned = self._within("src", forwarding.owned[journey.source])
        accepted = self._within("src", forwarding.accepted[journey.source])
        runs = forwarding.routed[journey.destination] if journey.runs is None else journey.runs
        zone = self._space.of(region) & self._within("dst", runs)
        zone &= (owned | accepted) & self._space.real_packets
        if not zone.satisfiable():
            return None
        expected = self._by_fate(zone, self._expected(journey, region, zone & owned))
        actual = self._by_fate(zone, self._actual(journey, region, zone & accepted))
        # A packet that should arrive is the clearest example, so look at those first.
        for wanted in sorted(expected, key=lambda fate: fate.receiver is None):
            if (wrong := expected[wanted] & ~actual.get(wanted, self._space.nothing)).satisfiable():
                got = next(
                    fate for fate, headers in actual.items() if (headers & wrong).satisfiable()
                )
                packet, takes_this_path = self._example(wrong & actual[got], journey)
                return Disagreement(packet, wanted, got, takes_this_path)
        return None

    def _within(self, field: str, runs: list[tuple[int, int]]) -> Headers:
        key = (field, tuple(runs))
        if key not in self._addresses:
            self._addresses[key] = self._space.addresses(field, runs)
        return self._addresses[key]

    def _by_fate(self, zone: Headers, parts: Iterable[tuple[Fate, Headers]]) -> dict[Fate, Headers]:
        """Whatever `parts` leave out of the zone is dropped."""
        fates: dict[Fate, Headers] = {}
        for fate, headers in parts:
            if fate != Fate():
                fates[fate] = fates.get(fate, self._space.nothing) | headers
                zone &= ~headers
        return fates | {Fate(): zone}

    def _winners(
        self, rows: Iterable[tuple[Match, _Tag]], region: Match, headers: Headers
    ) -> Iterator[tuple[_Tag, Headers]]:
        for match, tag in rows:
            if match.overlaps(region) and (won := headers & self._space.of(match)).satisfiable():
                yield tag, won
                headers ^= won

    def _expected(
        self, journey: Journey, region: Match, zone: Headers
    ) -> Iterator[tuple[Fate, Headers]]:
        rows = [(row.match, row.action) for row in self._policy]
        rows.append((ANY, self._plan.policy.acl.outcome(None)))
        shares: dict[int | None, Headers] = {journey.destination: zone}
        if journey.runs is None:
            shares = {h: zone & self._within("dst", self._forwarding.owned[h]) for h in self._hosts}
        for host, bound_there in shares.items():
            if host not in (None, journey.source) and bound_there.satisfiable():
                for outcome, headers in self._winners(rows, region, bound_there):
                    assert isinstance(outcome, Outcome)
                    arrives = outcome.permit and host != DISCARDED
                    yield Fate(host if arrives else None, outcome.counter), headers

    def _actual(
        self, journey: Journey, region: Match, zone: Headers
    ) -> Iterator[tuple[Fate, Headers]]:
        """Up to any switch, the carried rank is that of the best entry met so far."""
        met = [(self._plan.initial_rank, False, ANY)]
        for position, switch in enumerate(journey.switches, start=1):
            tables = self._plan.switches[switch]
            here = [(e.rank, e.final and denies(e.rank), e.match) for e in tables.acl]
            exits = position == len(journey.switches) and journey.ending is Ending.EXITS
            if exits or any(final for _, final, _ in here):
                rows = [
                    (match, (rank, final))
                    for rank, final, match in sorted(met + here, reverse=True)
                ]
                for (rank, final), headers in list(self._winners(rows, region, zone)):
                    if final or exits:
                        receiver = None if denies(rank) else journey.receiver
                        yield Fate(receiver, tables.counters.get(rank)), headers
                        zone &= ~headers
            met += [(rank, False, match) for rank, _, match in here]
        if journey.ending is Ending.LEAKS:
            yield Fate(journey.receiver, leaked=True), zone

    def _example(self, headers: Headers, journey: Journey) -> tuple[Packet, bool]:
        sender = self._plan.topology.hosts[journey.source].name
        plain_tcp = IPV4.pack({"proto": 6}), IPV4.pack({"proto": 255, "fragment": 1})
        if (familiar := headers & self._space.of(Match(*plain_tcp))).satisfiable():
            headers = familiar
        filler, random = IPV4.pack({"src": 1, "dst": 1, "sport": 1024, "dport": 80}), Random(0)
        for _ in range(1 if journey.is_backup else _HASH_TRIES):
            packet = Packet.from_header(self._space.example(headers, filler) or 0, sender)
            if group_member(packet, journey.members) == journey.member:
                return packet, True
            filler = random.getrandbits(IPV4.width)
        return packet, False
