"""Local search: undo a little of a selection, fill the room again, and keep what is no worse."""

from collections.abc import Hashable
from itertools import islice

from p4prism.algorithms.solver import Deadline
from p4prism.algorithms.steer.fill import NO_PRICES, Filler
from p4prism.algorithms.steer.prices import Prices
from p4prism.algorithms.steer.problem import Slot
from p4prism.algorithms.steer.state import SelectionState
from p4prism.model.progress import report

_WORK = 1_500_000  # options looked at
_PATIENCE = 100  # steps without a new best, for each pattern
_CLOSE_ENOUGH = 0.9999  # of the bound
_FIRST_TEMPERATURE = 0.3  # of the mean value of an entry
_NOISES = (0.0, 0.2, 1.0, 4.0)
_SLOTS_IN_VIEW = 1000

# The most that one step touches.
_PATTERNS_UNDONE = 4
_SLOTS_UNDONE = 6
_SLOTS_BANNED = 3
_OTHER_PATTERNS = 25

_CHANCE_OF_PRICES = 0.5
_CHANCE_OF_CLEARING_SWITCHES = 0.6
_LEAST_GAIN = 1e-9  # of the best score; less is rounding


def anneal(filler: Filler, bound: float, prices: Prices, deadline: Deadline) -> None:
    """Improve the filler's selection by simulated annealing, for a fixed amount of work.

    A step that loses a little is kept at first, and the best selection is restored at the end.
    """
    state = filler.state
    patterns = list(filler.patterns)
    work_before = filler.work
    best = list(state.choices)
    best_score = filler.score()
    first_temperature = _FIRST_TEMPERATURE * state.value / max(len(state.users), 1)
    stale_steps = 0
    while stale_steps < _PATIENCE * len(patterns) and not deadline.has_passed:
        spent = (filler.work - work_before) / _WORK
        if spent >= 1:
            break
        report(spent, 1)
        before = filler.score()
        state.journal = []
        _step(filler, patterns, prices)
        stale_steps += 1
        temperature = first_temperature * (1 - spent)
        if filler.score() > best_score + abs(best_score) * _LEAST_GAIN:
            best = list(state.choices)
            best_score = filler.score()
            stale_steps = 0
            if filler.reaches(bound * _CLOSE_ENOUGH):
                break
        elif filler.score() < before - temperature * filler.random.expovariate(1):
            state.undo()
    filler.state = SelectionState(filler.problem, best)
    filler.noise = 0.0
    filler.fill(patterns, NO_PRICES)


def _step(filler: Filler, patterns: list[Hashable], prices: Prices) -> None:
    random = filler.random
    in_use = list(islice(filler.state.users, _SLOTS_IN_VIEW))
    undone = _undo_some(filler, patterns, in_use)
    others = random.sample(patterns, min(len(patterns), _OTHER_PATTERNS))
    refilled = dict.fromkeys(undone + others)
    filler.noise = random.choice(_NOISES)
    # Without a ban, the same entries would come straight back.
    gone = [slot for slot in in_use if slot not in filler.state.users]
    filler.banned = set(random.sample(gone, min(len(gone), random.randint(1, _SLOTS_BANNED))))
    filler.fill(refilled, prices if random.random() < _CHANCE_OF_PRICES else NO_PRICES)
    filler.banned = set()
    filler.fill(refilled, NO_PRICES)


def _undo_some(filler: Filler, patterns: list[Hashable], in_use: list[Slot]) -> list[Hashable]:
    """Send back to the controller some whole patterns, or the users of a few entries."""
    state = filler.state
    random = filler.random
    undone = random.sample(patterns, min(len(patterns), random.randint(1, _PATTERNS_UNDONE)))
    flows = [index for pattern in undone for index in filler.patterns[pattern]]
    placed = [index for index in flows if state.choices[index]]
    if random.random() < _CHANCE_OF_CLEARING_SWITCHES and placed:
        # Clear the switches that some flow could use, so that it gets a real choice.
        cleared = set(filler.switches[random.choice(flows)])
        cleared |= {switch for switch, _ in state.option(random.choice(placed)).entries}
        slots = [
            (pattern, switch, action) for pattern, switch, action in in_use if switch in cleared
        ]
        slots = random.sample(slots, min(len(slots), random.randint(1, _SLOTS_UNDONE)))
        undone += [pattern for pattern, _, _ in slots]
        flows = [
            index
            for pattern, switch, action in slots
            for index in filler.patterns[pattern]
            if (switch, action) in state.option(index).entries
        ]
    filler.work += len(flows) + 1
    for index in flows:
        state.take(index, 0)
    return undone
