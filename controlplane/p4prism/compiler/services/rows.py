"""Each service as rows over the packet as it entered.

Rewrites wait for the last switch, so a service that comes after one is restated: it matches what
that rewrite would turn into its own traffic. The order is then kept wherever the rows are put.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, reduce

from p4prism.algorithms.compress import compress
from p4prism.algorithms.compress.redundancy import remove_redundant, remove_shadowed
from p4prism.algorithms.migrate import by_priority, naive_split
from p4prism.algorithms.migrate.compose import NOTHING
from p4prism.compiler.options import Options
from p4prism.compiler.services.paths import ServicePaths
from p4prism.model.addresses import family_of
from p4prism.model.conditions import MAX_RULE_ENTRIES, expand
from p4prism.model.errors import InputError
from p4prism.model.packet import HEADER, family_match
from p4prism.model.services import (
    UNCHANGED,
    Act,
    Effect,
    Rewrite,
    Service,
    ServiceEntry,
    comes_before,
    in_order,
    is_marked_again,
)
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Match, Row, Table, set_bits

Rows = tuple[Row, ...]
_Chain = tuple[int, ...]  # the services that apply to some packets, in order

_SOURCES = HEADER.pack({field: HEADER.ones(field) for field in ("src", "src6")})
_REWRITABLE = _SOURCES | HEADER.pack({"sport": 0xFFFF, "dport": 0xFFFF})


def _without(match: Match, bits: int) -> Match:
    return Match(match.value & ~bits, match.mask & ~bits)


class ServiceRows:
    """Sets of paths are bitsets over `paths`."""

    def __init__(self, services: Sequence[Service], paths: ServicePaths) -> None:
        self._services, self._paths = services, paths
        self.matches = [expand(service.clauses) for service in services]
        # No rewrite takes a packet into or out of a service's core.
        self._cores = [
            _without(reduce(Match.hull, matches), _REWRITABLE) if matches else Match(0, 0)
            for matches in self.matches
        ]
        self._changers = [at for at, s in enumerate(services) if s.rewrite or s.mark is not None]
        self._changer_index = MatchIndex([self._cores[at] for at in self._changers])
        self.carrying = [paths.carrying_any(matches) for matches in self.matches]
        self._widen_for_new_sources()

    def _widen_for_new_sources(self) -> None:
        """A service also concerns the paths on which a rewrite gives packets one of its sources."""
        sources = {
            at: service.rewrite._replace(sport=None, dport=None).match.narrowed(
                family_match(family_of(src))
            )
            for at, service in enumerate(self._services)
            if service.switch and service.rewrite and (src := service.rewrite.src) is not None
        }
        if not sources:
            return
        rows = [
            (at, m) for at, s in enumerate(self._services) if s.switch for m in self.matches[at]
        ]
        index = MatchIndex([match for _, match in rows])
        from_anywhere = cache(lambda match: self._paths.carrying(_without(match, _SOURCES)))
        pending = list(sources)
        while pending:
            rewrite = pending.pop()
            for at, match in (rows[row] for row in members(index.overlapping(sources[rewrite]))):
                gained = self.carrying[rewrite] & from_anywhere(match)
                if gained & ~self.carrying[at]:
                    self.carrying[at] |= gained
                    pending += [at] * (at in sources)

    def variants(self, at: int) -> dict[Rows, int]:
        """The service's rows on each set of paths. Those on which it never applies have none."""
        service, carrying = self._services[at], self.carrying[at]
        near = (
            self._changers[n] for n in members(self._changer_index.overlapping(self._cores[at]))
        )
        others = [
            o for o in near if o != at and self.carrying[o] & carrying and self._may_matter(o, at)
        ]
        per_ingress = service.meter is not None and service.meter.per_ingress
        if not others and not per_ingress:
            return {self._rows(at, (at,), (), None): carrying}
        rows_of = cache(self._rows)
        variants: dict[Rows, int] = defaultdict(int)
        named = {self._services[actor].switch for actor in (at, *others)}
        for pair in dict.fromkeys(self._paths.pairs[path] for path in set_bits(carrying)):
            paths = self._paths.of_pair(pair)
            order = tuple(name for name in self._paths.first_path(pair) if name in named)
            actors = self._actors(at, [o for o in others if self.carrying[o] & paths], order)
            variants[rows_of(at, actors, order, pair[0] if per_ingress else None)] |= paths
        return variants

    def _may_matter(self, other: int, at: int) -> bool:
        service, changer = self._services[at], self._services[other]
        if service.rewrite and changer.rewrite:
            return True
        both_mark = service.mark is not None and changer.mark is not None
        return bool(service.switch and changer.switch and (changer.rewrite or both_mark))

    def _actors(self, at: int, others: list[int], order: Sequence[str]) -> _Chain:
        """The service, the marks that replace its own, and the rewrites that bear on them."""
        services = self._services
        actors = [at]
        if services[at].mark is not None:
            marks = (other for other in others if services[other].mark is not None)
            actors += [other for other in marks if is_marked_again(services, at, other, order)]
        actors += [
            other
            for other in others
            if services[other].rewrite
            and other not in actors
            and (
                services[at].rewrite or any(comes_before(services, other, a, order) for a in actors)
            )
        ]
        places = {name: hop for hop, name in reversed(list(enumerate(order)))}
        return tuple(sorted(actors, key=lambda a: (places.get(services[a].switch or "", -1), a)))

    def _rows(self, at: int, actors: _Chain, order: Sequence[str], sender: int | None) -> Rows:
        if len(actors) == 1:
            effects = frozenset(self._effects(at, actors, order, sender))
            return tuple(Row(match, effects) for match in self.matches[at])
        table: list[tuple[Match, _Chain]] = [(self._cores[at], ())]
        for actor in actors:
            table = [row for before in table for row in self._split(before, actor, order)]
            if len(table) > MAX_RULE_ENTRIES:
                service = self._services[at]
                problem = f"too many rewrites overlap {service.name}; narrow some of them"
                raise InputError(problem, service.file, service.line)
        rows = [Row(m, frozenset(self._effects(at, chain, order, sender))) for m, chain in table]
        if not (acting := [row.match for row in rows if row.action]):
            return ()
        hull = reduce(Match.hull, acting)
        rows = [
            row._replace(match=row.match.narrowed(hull)) for row in rows if row.match.overlaps(hull)
        ]
        return tuple(remove_redundant(remove_shadowed(rows), NOTHING))

    def _split(
        self, row: tuple[Match, _Chain], actor: int, order: Sequence[str]
    ) -> Iterator[tuple[Match, _Chain]]:
        (region, chain), seen = row, self._seen_by(actor, row[1], order).match
        for match in (_without(m, seen.mask) for m in self.matches[actor] if m.overlaps(seen)):
            if match.overlaps(region):
                yield region.narrowed(match), (*chain, actor)
                if match.contains(region):
                    return
        yield row

    def _seen_by(self, actor: int, chain: _Chain, order: Sequence[str]) -> Rewrite:
        return self._combined([r for r in chain if comes_before(self._services, r, actor, order)])

    def _combined(self, chain: Sequence[int]) -> Rewrite:
        rewrites = (self._services[at].rewrite for at in chain)
        return reduce(Rewrite.then, filter(None, rewrites), UNCHANGED)

    def _effects(
        self, at: int, chain: _Chain, order: Sequence[str], sender: int | None
    ) -> Iterator[Effect]:
        """Of several marks or rewrites, only the last acts, and it does so for all."""
        if at not in chain:
            return
        services, service, later = self._services, self._services[at], chain[chain.index(at) + 1 :]
        if service.count:
            yield Effect(Act.COUNT, at)
        if service.meter:
            yield Effect(Act.METER, at, sender=sender)
        if service.mirror is not None:
            yield Effect(Act.MIRROR, at, self._seen_by(at, chain, order))
        if service.mark is not None and not any(
            services[other].mark is not None and is_marked_again(services, at, other, order)
            for other in later
        ):
            yield Effect(Act.MARK, at)
        if service.rewrite and not any(services[other].rewrite for other in later):
            yield Effect(Act.REWRITE, at, self._combined(chain))

    def may_clash(self) -> int:
        """The paths that carry two marks or two rewrites which might meet on one packet."""
        paths = 0
        for at in self._changers:
            for near in members(self._changer_index.overlapping(self._cores[at])):
                if self._changers[near] > at:
                    paths |= self.carrying[at] & self.carrying[self._changers[near]]
        return paths


def composed(tables: Sequence[Table], options: Options) -> list[Row]:
    rows = (naive_split if options.composition == "naive" else by_priority)(tables)
    rows = [row._replace(action=_possible(row.action)) for row in rows]  # type: ignore[arg-type]
    return compress(rows, NOTHING) if options.compress and len(rows) > 1 else rows


def _possible(effects: frozenset[Effect]) -> frozenset[Effect]:
    """No packet gets two marks or two rewrites, so an entry that has them matches no traffic."""
    changes = [effect for effect in effects if effect.act in (Act.MARK, Act.REWRITE)]
    if len(changes) < 2:
        return effects
    return effects.difference(changes).union(
        {e.act: e for e in in_order(frozenset(changes))}.values()
    )


def service_entries(rows: Table) -> tuple[ServiceEntry, ...]:
    """A priority is just above those of the later rows that overlap, so an edit stays local."""
    index, priorities = MatchIndex([row.match for row in rows]), [0] * len(rows)
    for at in reversed(range(len(rows))):
        later = members(index.overlapping(rows[at].match) >> at + 1)
        priorities[at] = 1 + max((priorities[at + 1 + step] for step in later), default=0)
    return tuple(
        ServiceEntry(row.match, priority, row.action)  # type: ignore[arg-type]
        for row, priority in zip(rows, priorities, strict=True)
    )
