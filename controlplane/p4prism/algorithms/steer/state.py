"""A selection that is being changed one flow at a time, and always fits the tables."""

import math
from collections import defaultdict
from collections.abc import Sequence

from p4prism.algorithms.steer.problem import EXCEPTION, SLACK, Option, Slot, SteeringProblem

# No limit is a large one, so that the emptier of two such switches still has more room.
NO_LIMIT = 1 << 40


class SelectionState:
    """Each flow's option, with the entries in use, the room left and the spare bandwidth."""

    def __init__(self, problem: SteeringProblem, choices: Sequence[int] = ()) -> None:
        self.flows = problem.flows
        self.choices = [0] * len(self.flows)
        self.users: dict[Slot, int] = {}  # how many flows need each entry
        self.room: dict[int, int] = defaultdict(lambda: NO_LIMIT, problem.capacities)
        self.spare: dict[int, float] = defaultdict(
            lambda: math.inf, {k: b * (1 + SLACK / 2) for k, b in problem.bandwidths.items()}
        )
        self._limited_links = list(problem.bandwidths)
        self.value = 0.0
        self.journal: list[tuple[int, int]] | None = None  # (flow, earlier choice), for `undo`
        self._parents = {
            child: index for index, flow in enumerate(self.flows) for child in flow.children
        }
        for index in range(len(self.flows)):
            self._book(index, 1)
        for index, choice in enumerate(choices):
            self._set(index, choice)

    def option(self, index: int) -> Option:
        """A flow's present option."""
        return self.flows[index].options[self.choices[index]]

    @property
    def overload(self) -> float:
        """The rate beyond their bandwidth, summed over the links."""
        return sum(max(0.0, -self.spare[link]) for link in self._limited_links)

    def overload_change(self, index: int, option: Option) -> float:
        """How much `overload` would rise if a flow took this option."""
        changes: dict[int, float] = defaultdict(float)
        for links, sign in ((self.option(index).links, 1), (option.links, -1)):
            for link in links:
                changes[link] += sign * self.flows[index].rate
        spare = self.spare
        return sum(
            max(0.0, -spare[k] - change) - max(0.0, -spare[k]) for k, change in changes.items()
        )

    def take(self, index: int, choice: int) -> bool:
        """Switch a flow to another option, unless that would overfill a table."""
        earlier = self.choices[index]
        self._set(index, choice)
        touched = (*self.option(index).entries, *self.flows[index].options[earlier].entries)
        if any(self.room[switch] < 0 for switch, _ in touched):
            self._set(index, earlier)
            return False
        if self.journal is not None:
            self.journal.append((index, earlier))
        return True

    def undo(self) -> None:
        """Take back every change in the journal."""
        while self.journal:
            self._set(*self.journal.pop())

    def _set(self, index: int, choice: int) -> None:
        self._book_with_exceptions(index, -1)
        self.choices[index] = choice
        self._book_with_exceptions(index, 1)

    def _book_with_exceptions(self, index: int, sign: int) -> None:
        self._book(index, sign)
        for child in self.flows[index].children:
            self._book_exceptions(child, sign)
        if index in self._parents:
            self._book_exceptions(index, sign)

    def _book(self, index: int, sign: int) -> None:
        """Add what a flow's option uses, or with a `sign` of -1 take it away."""
        flow = self.flows[index]
        option = self.option(index)
        self.value += sign * flow.rate * option.weight
        for link in option.links:
            self.spare[link] -= sign * flow.rate
        for switch, action in option.entries:
            self._count((flow.pattern, switch, action), sign)

    def _book_exceptions(self, child: int, sign: int) -> None:
        has_own_entry = {switch for switch, _ in self.option(child).entries}
        for switch, _ in self.option(self._parents[child]).entries:
            if switch not in has_own_entry:
                self._count((self.flows[child].pattern, switch, EXCEPTION), sign)

    def _count(self, slot: Slot, sign: int) -> None:
        users = self.users.pop(slot, 0)
        if users + sign:
            self.users[slot] = users + sign
        if not users or not users + sign:
            _, switch, _ = slot
            self.room[switch] -= sign
