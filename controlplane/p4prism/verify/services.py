"""Holds each path's service entries to what the services mean."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

from p4prism.model.packet import HEADER, family_match
from p4prism.model.plan import Plan
from p4prism.model.services import (
    MAX_METERS_AT_ONCE,
    SERVICE_KEY,
    UNCHANGED,
    Act,
    Effect,
    ServiceEntry,
    in_order,
)
from p4prism.semantics.forwarding import Ending, Forwarding, PathTrace
from p4prism.semantics.header_space import Headers, HeaderSpace, Runs, address_matches
from p4prism.semantics.services import Concern, ServiceMeaning, describe_clash, observed
from p4prism.ternary.index import MatchIndex, bitset, members
from p4prism.ternary.match import Match
from p4prism.verify.exact import Disagreement, ExactCheck
from p4prism.verify.merged_table import MergedTable

_HEADER_BITS = (1 << HEADER.width) - 1
_SLICE_BITS = (1 << SERVICE_KEY.width) - 1 ^ _HEADER_BITS
_NOT_WITH_DEMANDS = SERVICE_KEY.pack({"receiver": 0xFFFF, "hops_left": 0xFF})

_Fault = tuple[Headers, str, str]  # the packets, what should be done to them, and what is


def _header_part(entry: ServiceEntry) -> Match:
    return Match(entry.match.value & _HEADER_BITS, entry.match.mask & _HEADER_BITS)


def entry_fault(plan: Plan, forwarding: Forwarding) -> str | None:
    """What is wrong with the service entries, whichever packets come."""
    meters: dict[Effect, set[int]] = defaultdict(set)
    for switch, tables in enumerate(plan.switches):
        name, entries = plan.topology.switches[switch].name, tables.services
        index = MatchIndex([entry.match for entry in entries])
        equals: dict[int, list[int]] = defaultdict(list)
        for at, entry in enumerate(entries):
            equals[entry.priority].append(at)
        peers = {priority: bitset(positions) for priority, positions in equals.items()}
        for entry in entries:
            tied = members(index.overlapping(entry.match, peers[entry.priority]))
            if any(entries[at].effects != entry.effects for at in tied):
                return f"on {name}, two service entries of one priority overlap"
            if not _fits_one_action(plan, entry):
                return f"on {name}, a service entry asks more than the pipeline can do"
        for effect in in_order(frozenset().union(*(entry.effects for entry in entries))):
            service = plan.policy.services[effect.service]
            if effect.act is Act.METER:
                meters[effect].add(switch)
                if len(meters[effect]) > 1:
                    return f"the meter of {service.name} is on two switches, which doubles its rate"
            if service.pinned and service.switch != name:
                return f"{service.name} is pinned to {service.switch}, but is on {name}"
            if effect.act is Act.MIRROR and not _copies_arrive(plan, forwarding, switch, effect):
                return f"from {name}, the copies of {service.name} do not reach {service.mirror}"
    return None


def _fits_one_action(plan: Plan, entry: ServiceEntry) -> bool:
    acts = [effect.act for effect in {observed(e, plan.policy.services) for e in entry.effects}]
    return (
        acts.count(Act.METER) <= MAX_METERS_AT_ONCE
        and max(acts.count(Act.MARK), acts.count(Act.REWRITE)) <= 1
        and not (plan.steering and entry.match.mask & _NOT_WITH_DEMANDS)
    )


def _copies_arrive(plan: Plan, forwarding: Forwarding, switch: int, effect: Effect) -> bool:
    host = plan.topology.host_named.get(plan.policy.services[effect.service].mirror or "")
    if host is None or (route := plan.switches[switch].mirrors.get(host)) is None:
        return False
    known = plan.switches[plan.topology.hosts[host].switch].rewrites | {UNCHANGED}
    walks = (forwarding.walk(switch, path)[2:] for path in route.paths + route.backups)
    arrive = len(route.paths) == 1 and all(walk == (Ending.EXITS, host) for walk in walks)
    return arrive and effect.rewrite in known


class _SwitchEntries:
    """Sets of entries are bitsets over `entries`, the highest first."""

    def __init__(self, entries: Sequence[ServiceEntry], space: HeaderSpace) -> None:
        family, self._space = family_match(space.family), space
        own = (entry for entry in entries if entry.match.overlaps(family))
        self.entries = sorted(own, key=lambda entry: -entry.priority)
        self._by_header = MatchIndex(list(map(_header_part, self.entries)))
        self._by_slice = MatchIndex(
            [Match(e.match.value & _SLICE_BITS, e.match.mask & _SLICE_BITS) for e in self.entries]
        )
        self._is_sliced = any(entry.match.mask & _SLICE_BITS for entry in self.entries)
        self._touching: dict[tuple[str, tuple[tuple[int, int], ...]], int] = {}
        self._effects: dict[int, dict[Effect, Headers]] = {}

    def meeting(self, sources: Runs, destinations: Runs, whereabouts: dict[str, int]) -> int:
        found = self._with("src", sources) & self._with("dst", destinations) if self.entries else 0
        if found and self._is_sliced:
            return self._by_slice.containing(Match(SERVICE_KEY.pack(whereabouts), -1), found)
        return found

    def _with(self, end: str, runs: Runs) -> int:
        if (key := (end, tuple(runs))) not in self._touching:
            matches = address_matches(end, runs, self._space.family)
            self._touching[key] = reduce(or_, map(self._by_header.overlapping, matches), 0)
        return self._touching[key]

    def effects(self, chosen: int) -> dict[Effect, Headers]:
        if chosen not in self._effects:
            found = self._effects[chosen] = {}
            left = self._space.real_packets
            for entry in (self.entries[at] for at in members(chosen)):
                won = left & self._space.of(_header_part(entry))
                left ^= won
                for effect in in_order(entry.effects):
                    found[effect] = found[effect] | won if effect in found else won
        return self._effects[chosen]


class ServiceCheck:
    """For the packets of one family. Traces that meet the same entries share their work."""

    def __init__(
        self, plan: Plan, forwarding: Forwarding, merged: MergedTable, space: HeaderSpace
    ) -> None:
        self._plan, self._forwarding, self._merged, self._space = plan, forwarding, merged, space
        self._meaning = ServiceMeaning(plan.policy.services, space)
        self._exact = ExactCheck(plan, forwarding, space)
        self._switches = [_SwitchEntries(tables.services, space) for tables in plan.switches]
        self._faults: dict[object, list[_Fault]] = {}
        self._drops_over: dict[tuple[int, int], int] = {}

    def disagreement(self, trace: PathTrace, first_path: Sequence[int]) -> Disagreement | None:
        """`trace` is regular. The order of services goes by `first_path`."""
        assert trace.destination is not None
        owned, last = self._forwarding.owned, len(trace.switches) - 1
        ends = owned[trace.source], trace.runs or owned[trace.destination]
        names = self._plan.topology.names(first_path)
        concern = self._meaning.concern(trace.source, *ends, names)
        hosts = {"sender": trace.source, "receiver": max(trace.destination, 0)}
        met = [
            self._switches[switch].meeting(
                *ends, {**hosts, "first": not hop, "hops_left": last - hop & 255}
            )
            for hop, switch in enumerate(trace.switches)
        ]
        if concern is None and not any(met):
            return None
        visits = tuple(visit for visit in zip(trace.switches, met, strict=True) if visit[1])
        if (concern, visits) not in self._faults:
            faults = self._compare(concern, visits)
            self._faults[concern, visits] = [fault for fault in faults if fault[0].satisfiable()]
        zone = self._space.addresses("src", ends[0]) & self._space.addresses("dst", ends[1])
        for headers, expected, actual in (
            *self._faults[concern, visits],
            *self._unknown_rewrites(trace, concern),
            *self._hidden(trace, met, zone),
        ):
            if (headers := headers & zone).satisfiable():
                return self._exact.example(trace, headers, expected, actual)
        return None

    def _compare(
        self, concern: Concern | None, visits: Sequence[tuple[int, int]]
    ) -> Iterator[_Fault]:
        services, nothing = self._plan.policy.services, self._space.nothing
        expected, clashes = self._meaning.of(concern) if concern else ({}, [])
        for clash in clashes:
            yield clash.headers, "changed one way", describe_clash(services, clash, "this one")
        actual: dict[Effect, Headers] = {}
        for switch, chosen in visits:
            for effect, headers in self._switches[switch].effects(chosen).items():
                key = observed(effect, services)
                if key.act in (Act.MARK, Act.REWRITE):  # a later one replaces an earlier one
                    actual |= {k: h & ~headers for k, h in actual.items() if k.act is key.act}
                elif key in actual:
                    yield actual[key] & headers, f"{self._words(key)} once", "so twice"
                actual[key] = actual[key] | headers if key in actual else headers
        for key in expected | actual:
            wanted, got = expected.get(key, nothing), actual.get(key, nothing)
            if wanted != got:
                yield wanted & ~got, self._words(key), "not"
                yield got & ~wanted, f"not {self._words(key)}", self._words(key)

    def _unknown_rewrites(self, trace: PathTrace, concern: Concern | None) -> Iterator[_Fault]:
        """The controller may send a packet to any host, and a discarded one goes to none."""
        topology = self._plan.topology
        lasts = trace.switches[-1:] if trace.runs is None else [h.switch for h in topology.hosts]
        for effect, headers in self._meaning.of(concern).effects.items() if concern else ():
            if effect.act is Act.REWRITE and any(
                effect.rewrite not in self._plan.switches[switch].rewrites for switch in lasts
            ):
                yield headers, self._words(effect), "dropped by a last switch that cannot do that"

    def _hidden(self, trace: PathTrace, met: list[int], zone: Headers) -> Iterator[_Fault]:
        """Packets that an ACL drops before they reach an entry that has an effect on them."""
        merged, behind = self._merged, 0
        for hop, (switch, chosen) in enumerate(zip(trace.switches, met, strict=True)):
            if chosen and behind:
                drops = behind & self._drops_overlapping(switch, chosen)
                for at in members(drops and drops & merged.matchable(trace)):
                    region = merged.rows[at].match
                    dispositions = self._exact.dispositions(
                        trace, region, zone & self._space.of(region)
                    )
                    gone = self._space.union(
                        headers for when, _, headers in dispositions if when < hop
                    )
                    for effect, headers in self._switches[switch].effects(chosen).items():
                        words = self._words(observed(effect, self._plan.policy.services))
                        yield gone & headers, words, "dropped by the ACL before that"
            behind |= merged.final_on[switch]

    def _drops_overlapping(self, switch: int, chosen: int) -> int:
        if (switch, chosen) not in self._drops_over:
            entries = (self._switches[switch].entries[at] for at in members(chosen))
            each = (self._merged.index.overlapping(_header_part(e)) for e in entries if e.effects)
            self._drops_over[switch, chosen] = reduce(or_, each, 0)
        return self._drops_over[switch, chosen]

    def _words(self, effect: Effect) -> str:
        fields = str(effect.rewrite)
        if effect.act is Act.MARK:
            return f"marked with DSCP {effect.service}"
        if effect.act is Act.REWRITE:
            return f"rewritten to {fields}"
        verb = ("counted", "metered", "mirrored")[effect.act]
        return f"{verb} by {self._plan.policy.services[effect.service].name}" + (
            fields and f" as {fields}"
        )
