"""The ways to slice a service where its traffic divides, and the switches for each slice."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from p4prism.algorithms.migrate import Choice, Movable, Spot
from p4prism.compiler.context import CompileContext
from p4prism.compiler.services.paths import ServicePaths
from p4prism.compiler.services.rows import Rows
from p4prism.model.errors import InputError
from p4prism.model.services import Service
from p4prism.ternary.match import Row, lowest_bit

_MAX_FINE_SLICES = 16

_Layout = list[list[Spot]]


class Slicer:
    """For one service. A slice is a set of paths, as a bitset, that holds whole pairs of hosts."""

    def __init__(
        self,
        context: CompileContext,
        paths: ServicePaths,
        service: Service,
        variants: Mapping[Rows, int],
    ) -> None:
        self._context, self._paths, self._service = context, paths, service
        self._parts = [
            part for rows, taking in variants.items() for part in self._parts_of(rows, taking)
        ]
        self._active = 0
        for _, taking, _ in self._parts:
            self._active |= taking
        self._home = context.topology.switch_named.get(service.switch or "")
        self.leaves_home = False  # some of its traffic never passes the switch that it names

    def _parts_of(self, rows: Rows, taking: int) -> Iterator[tuple[Rows, int, int]]:
        """(rows, the paths that need them, the paths that could match them)."""
        groups: dict[int, list[Row]] = defaultdict(list)
        if len({row.action for row in rows}) > 1:  # their order matters, so they stay together
            groups[self._paths.carrying_any(row.match for row in rows)] += rows
        else:
            for row in rows:
                groups[self._paths.carrying(row.match)].append(row)
        yield from (
            (tuple(group), taking & near, near) for near, group in groups.items() if taking & near
        )

    def movable(self) -> tuple[list[str], Movable]:
        """Each layout has a name, by which a later compile finds it again."""
        layouts = dict(self._layouts()) if self._active else {"whole": []}
        first = next(iter(layouts.values()))
        at_home = (
            next((at for at, s in enumerate(spots) if s.switch == self._home), 0) for spots in first
        )
        return list(layouts), Movable(list(layouts.values()), Choice(0, tuple(at_home)))

    def _layouts(self) -> Iterator[tuple[str, _Layout]]:
        service, active, home = self._service, self._active, self._home
        passing = 0 if home is None else self._paths.whole_pairs_through(home, active)
        if passing and home is not None and self._spot(home, passing) is None:
            passing = 0
        self.leaves_home = home is not None and passing != active
        if service.pinned and self.leaves_home:
            raise self._refusal(
                active ^ passing,
                f"is pinned to {service.switch}, but its traffic {{}} does not pass there once"
                f" on every path",
                "add a `via` path to the topology, or narrow the match",
            )
        stays = home is not None and (service.pinned or service.rewrite is not None)
        if service.meter:
            yield "whole", self._metered(stays)
        elif stays and home is not None and passing:
            rest = self._ends(self._paths.starting, active ^ passing)
            yield "named", [self._spots(passing, [home]), *map(self._spots, rest)]
        else:
            yield from self._free_layouts(passing)

    def _free_layouts(self, passing: int) -> Iterator[tuple[str, _Layout]]:
        active, starting, ending = self._active, self._paths.starting, self._paths.ending
        by_ingress = self._ends(starting, active)
        ways = {"named": [passing, *self._ends(starting, active ^ passing)]} if passing else {}
        if not self._context.is_steered:
            ways |= {"whole": [active], "by egress": self._ends(ending, active)}
        ways["by ingress"] = by_ingress
        if not self._context.is_steered and len(by_ingress) <= _MAX_FINE_SLICES:
            fine = [part for paths in by_ingress for part in self._ends(ending, paths)]
            ways |= {"by both ends": fine} if len(fine) <= _MAX_FINE_SLICES else {}
        seen: list[set[int]] = []
        for name, slices in ways.items():
            if set(slices) not in seen and all(layout := list(map(self._spots, slices))):
                seen.append(set(slices))
                yield name, layout

    def _metered(self, stays: bool) -> _Layout:
        """A meter is one bucket on one switch, so its traffic is never sliced further."""
        assert self._service.meter is not None
        buckets = [self._active]
        if self._service.meter.per_ingress:
            by_sender: dict[int, int] = defaultdict(int)
            for _, taking, _ in self._parts:
                by_sender[self._paths.pairs[lowest_bit(taking)][0]] |= taking
            buckets = list(by_sender.values())
        layout = []
        for paths in buckets:
            shared = self._paths.shared_switches(paths)
            if stays and self._home is not None and self._home in shared:
                shared = [self._home]
            if not (spots := self._spots(paths, shared)):
                raise self._refusal(
                    paths,
                    "has a meter, but its paths, backups included, share no switch (one is {})",
                    "narrow the match, or add `per: ingress` to give each sender its own",
                )
            layout.append(spots[:1] if self._context.is_steered else spots)
        return layout

    @staticmethod
    def _ends(by_switch: Mapping[int, int], paths: int) -> list[int]:
        return [part for ending in by_switch.values() if (part := ending & paths)] if paths else []

    def _spots(self, paths: int, switches: Sequence[int] | None = None) -> list[Spot]:
        if switches is None:
            switches = self._paths.shared_switches(paths)
            if self._context.is_steered:  # any other switch would tie down the flows' routes
                ingress = [s for s in switches if self._paths.starting.get(s, 0) & paths == paths]
                keeps_home = self._context.options.migration == "none" and self._home in switches
                switches = [s for s in switches if s == self._home] if keeps_home else ingress
        return [spot for switch in switches if (spot := self._spot(switch, paths)) is not None]

    def _spot(self, switch: int, paths: int) -> Spot | None:
        placed: list[Row] = []
        for rows, taking, near in self._parts:
            if wanted := taking & paths:
                if (keys := self._paths.keys(switch, wanted, near)) is None:
                    return None
                for key in keys:
                    placed += (
                        [Row(r.match.narrowed(key), r.action) for r in rows] if key.mask else rows
                    )
        return Spot(switch, placed)

    def _refusal(self, paths: int, problem: str, remedy: str) -> InputError:
        hosts, (sender, receiver) = (
            self._context.topology.hosts,
            self._paths.pairs[lowest_bit(paths)],
        )
        ends = (
            f"from {hosts[sender].name} to"
            f" {hosts[receiver].name if receiver >= 0 else 'the controller'}"
        )
        service = self._service
        before, _, after = problem.rpartition("{}")
        return InputError(
            f"{service.name} {before}{ends}{after}; {remedy}", service.file, service.line
        )
