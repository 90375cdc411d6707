"""The migration problem's terms, and its checker."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from p4prism.algorithms.migrate.compose import by_priority, intersections
from p4prism.ternary.match import Table


class Spot(NamedTuple):
    """A switch that can hold a slice of a policy, and the rows that it would take there."""

    switch: int
    rows: Table


Slice = Sequence[Spot]  # its alternatives, in path order


class Choice(NamedTuple):
    layout: int
    spots: tuple[int, ...]  # one for each slice of that layout


class Movable(NamedTuple):
    """A policy. Each layout is one way to slice it; every slice of it needs one spot."""

    layouts: Sequence[Sequence[Slice]]
    today: Choice

    def spots(self, choice: Choice) -> Iterator[Spot]:
        slices = self.layouts[choice.layout]
        return (spots[at] for spots, at in zip(slices, choice.spots, strict=True))


@dataclass(frozen=True)
class MigrationProblem:
    """Minimise the entries beyond capacity, then all entries, then their deviation.

    `taken` counts the entries that a switch holds already for other ends.
    """

    switches: int
    policies: Sequence[Movable]
    capacities: Mapping[int, int] = field(default_factory=dict)
    taken: Mapping[int, int] = field(default_factory=dict)

    def tables(self, choices: Sequence[Choice]) -> dict[int, list[Table]]:
        held: dict[int, list[Table]] = defaultdict(list)
        for policy, choice in zip(self.policies, choices, strict=True):
            for spot in policy.spots(choice):
                held[spot.switch].append(spot.rows)
        return held


def entries_today(problem: MigrationProblem) -> int:
    tables = problem.tables([policy.today for policy in problem.policies]).values()
    return sum(len(intersections([row.match for rows in held for row in rows])) for held in tables)


def entries_by_switch(problem: MigrationProblem, choices: Sequence[Choice]) -> Counter[int]:
    """Found by composing each switch's table in full, with the priority method."""
    tables = problem.tables(choices)
    return Counter({switch: len(by_priority(held)) for switch, held in tables.items()})
