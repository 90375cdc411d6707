"""A selection that is being changed one flow at a time, and always fits the tables."""

import math
from collections import defaultdict
from collections.abc import Sequence

from p4prism.algorithms.steer.problem import SHIELD, SLACK, Option, Slot, SteeringProblem


class State:
    def __init__(self, problem: SteeringProblem, choices: Sequence[int] = ()) -> None:
        self.flows = problem.flows
        self.choices = [0] * len(self.flows)
        self.users: dict[Slot, int] = {}
        # No limit is a large one, so that the emptier of two such switches still has more room.
        self.room: dict[int, int] = defaultdict(lambda: 1 << 40, problem.capacities)
        self.spare: dict[int, float] = defaultdict(
            lambda: math.inf, {k: b * (1 + SLACK / 2) for k, b in problem.bandwidths.items()}
        )
        self._limited_links = list(problem.bandwidths)
        self.value = 0.0
        self.journal: list[tuple[int, int]] | None = None  # (flow, earlier choice), for `undo`
        self._parents = {child: at for at, flow in enumerate(self.flows) for child in flow.children}
        for at in range(len(self.flows)):
            self._book(at, 1)
        for at, choice in enumerate(choices):
            self._set(at, choice)

    def option(self, at: int) -> Option:
        return self.flows[at].options[self.choices[at]]

    @property
    def overload(self) -> float:
        return sum(max(0.0, -self.spare[link]) for link in self._limited_links)

    def overload_change(self, at: int, option: Option) -> float:
        changes: dict[int, float] = defaultdict(float)
        for links, sign in ((self.option(at).links, 1), (option.links, -1)):
            for link in links:
                changes[link] += sign * self.flows[at].rate
        spare = self.spare
        return sum(
            max(0.0, -spare[k] - change) - max(0.0, -spare[k]) for k, change in changes.items()
        )

    def take(self, at: int, choice: int) -> bool:
        """Switch a flow to another option, unless that would overfill a table."""
        earlier = self.choices[at]
        self._set(at, choice)
        touched = (*self.option(at).entries, *self.flows[at].options[earlier].entries)
        if any(self.room[switch] < 0 for switch, _ in touched):
            self._set(at, earlier)
            return False
        if self.journal is not None:
            self.journal.append((at, earlier))
        return True

    def undo(self) -> None:
        while self.journal:
            self._set(*self.journal.pop())

    def _set(self, at: int, choice: int) -> None:
        for sign in (-1, 1):
            if sign > 0:
                self.choices[at] = choice
            self._book(at, sign)
            for child in self.flows[at].children:
                self._book_shields(child, sign)
            if at in self._parents:
                self._book_shields(at, sign)

    def _book(self, at: int, sign: int) -> None:
        flow, option = self.flows[at], self.option(at)
        self.value += sign * flow.rate * option.weight
        for link in option.links:
            self.spare[link] -= sign * flow.rate
        for switch, action in option.entries:
            self._count((flow.pattern, switch, action), sign)

    def _book_shields(self, child: int, sign: int) -> None:
        own = {switch for switch, _ in self.option(child).entries}
        for switch, _ in self.option(self._parents[child]).entries:
            if switch not in own:
                self._count((self.flows[child].pattern, switch, SHIELD), sign)

    def _count(self, slot: Slot, sign: int) -> None:
        users = self.users.pop(slot, 0)
        if users + sign:
            self.users[slot] = users + sign
        if not users or not users + sign:
            self.room[slot[1]] -= sign
