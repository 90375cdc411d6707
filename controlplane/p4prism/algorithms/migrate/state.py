"""A placement whose cost is kept up to date as slices come and go.

A slice adds only intersections that lie inside it, so its cost depends on nothing but the rows
that overlap it. That is what makes a move cheap to try, and worth remembering.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from random import Random

from p4prism.algorithms.migrate.compose import MAX_ENTRIES, Coding, TooManyEntriesError
from p4prism.algorithms.migrate.problem import Choice, MigrationProblem
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Match

_OVERFLOW_WEIGHT, _ENTRY_WEIGHT = 1 << 96, 1 << 56  # so that one integer orders three aims
_MAX_REMEMBERED = 500_000


class Site:
    """A spot of one policy. `rows` and `near` are bitsets over its switch's possible rows."""

    __slots__ = ("costs", "matches", "near", "policy", "rows", "switch")

    def __init__(self, policy: int, switch: int, matches: list[Match], first_row: int) -> None:
        self.policy, self.switch, self.matches = policy, switch, matches
        self.rows = (1 << len(matches)) - 1 << first_row
        self.near: int | None = None
        self.costs: dict[int, int] = {}


class State:
    def __init__(self, problem: MigrationProblem) -> None:
        self.problem, switches = problem, range(problem.switches)
        self._rows: list[list[tuple[Match, Site]]] = [[] for _ in switches]
        self.layouts = [
            [
                [
                    [self._site(at, s.switch, [row.match for row in s.rows]) for s in spots]
                    for spots in slices
                ]
                for slices in policy.layouts
            ]
            for at, policy in enumerate(problem.policies)
        ]
        self._coding = Coding(match for rows in self._rows for match, _ in rows)
        self._indexes: dict[int, tuple[MatchIndex, list[int]]] = {}
        self._present = [0 for _ in switches]
        self._limits = [problem.capacities.get(switch, MAX_ENTRIES << 8) for switch in switches]
        self._remembered = 0
        self.loads = [problem.taken.get(switch, 0) for switch in switches]
        self.choices: dict[int, Choice] = {}
        self.cost = sum(self._switch_cost(switch, load) for switch, load in enumerate(self.loads))
        self.work = 0  # a clock that reads the same on every machine

    def _site(self, policy: int, switch: int, matches: list[Match]) -> Site:
        site = Site(policy, switch, matches, len(self._rows[switch]))
        self._rows[switch] += [(match, site) for match in matches]
        return site

    def _index(self, switch: int) -> tuple[MatchIndex, list[int]]:
        if switch not in self._indexes:
            matches = [match for match, _ in self._rows[switch]]
            self._indexes[switch] = MatchIndex(matches), list(map(self._coding.encode, matches))
        return self._indexes[switch]

    def _switch_cost(self, switch: int, load: int) -> int:
        over = max(0, load - self._limits[switch])
        return over * _OVERFLOW_WEIGHT + load * _ENTRY_WEIGHT + load * load

    def is_overfull(self, switch: int) -> bool:
        return self.loads[switch] > self._limits[switch]

    def _neighbours(self, site: Site) -> int:
        if site.near is None:
            near = reduce(or_, map(self._index(site.switch)[0].overlapping, site.matches), 0)
            site.near = near & ~site.rows
        return site.near & self._present[site.switch]

    def rivals(self, site: Site) -> set[int]:
        """The policies that overlap it on its switch, as things stand."""
        rows = self._rows[site.switch]
        return {rows[at][1].policy for at in members(self._neighbours(site))}

    def tenant(self, switch: int, random: Random) -> set[int]:
        """One of the policies on a switch, if it has any."""
        present = members(self._present[switch])
        return {self._rows[switch][random.choice(present)][1].policy} if present else set()

    def entries(self, site: Site, limit: int = MAX_ENTRIES) -> int:
        """What the switch's table gains by it, beside the others there. Raises past `limit`."""
        neighbours = self._neighbours(site)
        self.work += 1
        if (known := site.costs.get(neighbours)) is None:
            codes = self._index(site.switch)[1]
            own = list(map(self._coding.encode, site.matches))
            others, fresh = [codes[at] for at in members(neighbours)], set[int]()
            for at, code in enumerate(own):
                meets = self._coding.meets_inside(code, own[:at], others, limit)
                fresh.update(meet for meet, around in meets.items() if meet != around)
                self.work += 4 + (len(meets) + 2) * len(others) // 16
            known = len(fresh)
            if self._remembered < _MAX_REMEMBERED:
                site.costs[neighbours] = known
                self._remembered += 1
        return known

    def price(self, site: Site, limit: int = MAX_ENTRIES) -> int:
        load = self.loads[site.switch]
        after = self._switch_cost(site.switch, load + self.entries(site, limit))
        return after - self._switch_cost(site.switch, load)

    def toggle(self, site: Site) -> None:
        """Put it in, or take it out."""
        switch, load = site.switch, self.loads[site.switch]
        entries = self.entries(site)
        self._present[switch] ^= site.rows
        self.loads[switch] += entries if self._present[switch] & site.rows else -entries
        self.cost += self._switch_cost(switch, self.loads[switch]) - self._switch_cost(switch, load)
        if self.loads[switch] - self.problem.taken.get(switch, 0) > MAX_ENTRIES:
            raise TooManyEntriesError

    def sites(self, policy: int, choice: Choice | None = None) -> Iterator[Site]:
        layout, spots = choice or self.choices[policy]
        return (sites[at] for sites, at in zip(self.layouts[policy][layout], spots, strict=True))

    def put(self, policy: int, choice: Choice) -> None:
        self.choices[policy] = choice
        self._toggle_all(self.sites(policy))

    def take(self, policy: int) -> Choice:
        self._toggle_all(self.sites(policy))
        return self.choices.pop(policy)

    def _toggle_all(self, sites: Iterable[Site]) -> None:
        for site in sites:
            self.toggle(site)

    def listed(self) -> list[Choice]:
        return [self.choices[policy] for policy in range(len(self.layouts))]
