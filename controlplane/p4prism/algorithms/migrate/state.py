"""A placement whose cost is kept up to date as slices come and go.

A slice adds only intersections that lie inside it, so its cost depends on nothing but the rows
that overlap it. That is what makes a move cheap to try, and worth remembering.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import chain
from operator import or_
from random import Random

from p4prism.algorithms.migrate.compose import MAX_ENTRIES, meet_codes
from p4prism.algorithms.migrate.meets import Coding, TooManyEntriesError
from p4prism.algorithms.migrate.problem import Choice, Location, MigrationProblem, Slice
from p4prism.algorithms.solver import Deadline
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Match

# One integer orders the three aims: overflow, then entries, then the sum of squared loads.
_OVERFLOW_WEIGHT = 1 << 96
_ENTRY_WEIGHT = 1 << 56
_NO_LIMIT = MAX_ENTRIES << 8
_STEP_WORK = 3e-6  # in the units of a `Deadline`
_MAX_REMEMBERED = 500_000
_STEPS_A_MATCH = 4  # the work of pricing a match: so many steps,
_MEETS_A_STEP = 16  # and one more for so many intersections tried


class Site:
    """A location of one policy. `rows` and `near` are bitsets over its switch's possible rows."""

    __slots__ = ("costs", "matches", "near", "policy", "rows", "switch")

    def __init__(self, policy: int, switch: int, matches: list[Match], first_row: int) -> None:
        self.policy = policy
        self.switch = switch
        self.matches = matches
        self.rows = ((1 << len(matches)) - 1) << first_row
        self.near: int | None = None  # the other rows that overlap these, once it is known
        self.costs: dict[int, int] = {}  # the entries that it adds, by the near rows present


class PlacementState:
    """The policies placed so far, each switch's load, and the cost of it all."""

    def __init__(self, problem: MigrationProblem, deadline: Deadline | None = None) -> None:
        """Its work is charged to `deadline`."""
        self.problem = problem
        self._deadline = deadline
        switches = range(problem.switches)
        # The rows that each switch might hold, and the policy of each.
        self._matches: list[list[Match]] = [[] for _ in switches]
        self._owners: list[list[int]] = [[] for _ in switches]
        self.layouts = [
            [self._sites_of(number, layout) for layout in policy.layouts]
            for number, policy in enumerate(problem.policies)
        ]
        self._coding = Coding(chain.from_iterable(self._matches))
        self._encode = cache(self._coding.encode)
        self._indexes: dict[int, MatchIndex] = {}
        self._present = [0 for _ in switches]
        self._limits = [problem.capacities.get(switch, _NO_LIMIT) for switch in switches]
        self._remembered = 0
        self.loads = [problem.taken.get(switch, 0) for switch in switches]
        self.choices: dict[int, Choice] = {}
        self.cost = sum(self._switch_cost(switch, load) for switch, load in enumerate(self.loads))
        self.work = 0  # a clock that reads the same on every machine

    def _sites_of(self, policy: int, layout: Sequence[Slice]) -> list[list[Site]]:
        return [[self._site(policy, location) for location in slice_] for slice_ in layout]

    def _site(self, policy: int, location: Location) -> Site:
        switch, rows = location
        matches = [row.match for row in rows]
        site = Site(policy, switch, matches, len(self._matches[switch]))
        self._matches[switch] += matches
        self._owners[switch] += [policy] * len(matches)
        return site

    def _index(self, switch: int) -> MatchIndex:
        if switch not in self._indexes:
            self._indexes[switch] = MatchIndex(self._matches[switch])
        return self._indexes[switch]

    def _switch_cost(self, switch: int, load: int) -> int:
        over = max(0, load - self._limits[switch])
        return over * _OVERFLOW_WEIGHT + load * _ENTRY_WEIGHT + load * load

    def is_overfull(self, switch: int) -> bool:
        """Whether a switch holds more than its capacity."""
        return self.loads[switch] > self._limits[switch]

    def _neighbours(self, site: Site) -> int:
        if site.near is None:
            index = self._index(site.switch)
            near = reduce(or_, map(index.overlapping, site.matches), 0)
            site.near = near & ~site.rows
        return site.near & self._present[site.switch]

    def conflicts(self, site: Site) -> set[int]:
        """The policies that overlap a site on its switch, as things stand."""
        owners = self._owners[site.switch]
        return {owners[row] for row in members(self._neighbours(site))}

    def random_policy_on(self, switch: int, random: Random) -> set[int]:
        """One of the policies on a switch, if it has any."""
        present = members(self._present[switch])
        return {self._owners[switch][random.choice(present)]} if present else set()

    def entries(self, site: Site, limit: int = MAX_ENTRIES) -> int:
        """The entries that a site adds to its switch's table, beside the others there.

        Raises TooManyEntriesError past `limit`.
        """
        neighbours = self._neighbours(site)
        steps = 1
        if (known := site.costs.get(neighbours)) is None:
            matches = self._matches[site.switch]
            site_codes = list(map(self._encode, site.matches))
            others = [self._encode(matches[row]) for row in members(neighbours)]
            fresh: set[int] = set()
            for position, code in enumerate(site_codes):
                meets = self._coding.meets_inside(code, site_codes[:position], others, limit)
                fresh.update(meet for meet, around in meets.items() if meet != around)
                steps += _STEPS_A_MATCH + (len(meets) + 2) * len(others) // _MEETS_A_STEP
            known = len(fresh)
            if self._remembered < _MAX_REMEMBERED:
                site.costs[neighbours] = known
                self._remembered += 1
        self.work += steps
        if self._deadline:
            self._deadline.spend(steps * _STEP_WORK)
        return known

    def price(self, site: Site, limit: int = MAX_ENTRIES) -> int:
        """How much `cost` would rise if the site were put in."""
        load = self.loads[site.switch]
        after = self._switch_cost(site.switch, load + self.entries(site, limit))
        return after - self._switch_cost(site.switch, load)

    def toggle(self, site: Site) -> None:
        """Put a site in if it is out, and take it out if it is in."""
        switch = site.switch
        load = self.loads[switch]
        entries = self.entries(site)
        self._present[switch] ^= site.rows
        self.loads[switch] += entries if self._present[switch] & site.rows else -entries
        self.cost += self._switch_cost(switch, self.loads[switch]) - self._switch_cost(switch, load)
        if self.loads[switch] - self.problem.taken.get(switch, 0) > MAX_ENTRIES:
            raise TooManyEntriesError

    def sites(self, policy: int, choice: Choice | None = None) -> Iterator[Site]:
        """The sites of a policy's choice; by default, of its present one."""
        choice = choice or self.choices[policy]
        slices = self.layouts[policy][choice.layout]
        return (sites[index] for sites, index in zip(slices, choice.spots, strict=True))

    def put(self, policy: int, choice: Choice) -> None:
        """Place a policy that is not placed."""
        self.choices[policy] = choice
        self._toggle_all(self.sites(policy))

    def start_from(self, choices: Mapping[int, Choice]) -> None:
        """Place these policies in an empty state, as `put` would but much more quickly.

        It looks only at the rows that are present, so a switch that no later move touches never
        has its other possible rows indexed.
        """
        for policy, choice in choices.items():
            self.choices[policy] = choice
            for site in self.sites(policy):
                self._present[site.switch] |= site.rows
        for switch, present in enumerate(self._present):
            if present:
                matches = [self._matches[switch][row] for row in members(present)]
                self.loads[switch] += len(meet_codes(matches, self._coding))
        self.cost = sum(self._switch_cost(switch, load) for switch, load in enumerate(self.loads))

    def take(self, policy: int) -> Choice:
        """Remove a policy, and give the choice that it had."""
        self._toggle_all(self.sites(policy))
        return self.choices.pop(policy)

    def _toggle_all(self, sites: Iterable[Site]) -> None:
        for site in sites:
            self.toggle(site)

    def listed(self) -> list[Choice]:
        """Each policy's choice, once all are placed."""
        return [self.choices[policy] for policy in range(len(self.layouts))]
