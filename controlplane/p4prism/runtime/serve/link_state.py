"""Whether one link is fit for use, from the fate of its probes. No I/O, and no clock of its own.

A link fails when one direction misses `MISSES_TO_FAIL` rounds in a row. A round counts as missed
only if both switches have promptly answered an echo. So a busy controller, or a busy switch, makes
detection slower, and never makes it wrong.
"""

from collections.abc import Sequence

MISSES_TO_FAIL = 4
_BURST = 3  # probes a round where one is overdue, since a congested link loses some
_LONGEST_HOLD = 32  # times the hold-down
_STABLE_HOLDS = 30  # a link that has been up for this many hold-downs is forgiven its past

DIRECTIONS = (0, 1)


class LinkState:
    """One link. After a failure it must work for a hold-down, which each new failure doubles."""

    def __init__(self, hold_down: float) -> None:
        self.is_up = True
        self.hold = hold_down
        self._hold_down = hold_down
        self._restored_at: float | None = None
        self._working_since: float | None = None  # while it is down
        self._awaited = [False, False]
        self._misses = [0, 0]
        self._has_passed = [False, False]

    @property
    def needs_echoes(self) -> bool:
        """Whether a probe is overdue, so that its switches must show that they are awake."""
        return any(self._awaited) and (self.is_up or self._working_since is not None)

    def judge(self, arrived: Sequence[bool], ends_echoed: bool, now: float) -> None:
        """End a round, given the directions in which a probe has arrived."""
        for direction in DIRECTIONS:
            if arrived[direction]:
                self._awaited[direction] = False
                self._misses[direction] = 0
                self._has_passed[direction] = True
            elif self._awaited[direction] and ends_echoed:
                self._misses[direction] += 1
        if max(self._misses) >= MISSES_TO_FAIL:
            self.fail(now)
        elif not self.is_up and all(self._has_passed) and self._working_since is None:
            self._working_since = now

    def probes(self, round_number: int) -> list[int]:
        """Begin a round: the direction of each probe to send. A sound link takes them in turn."""
        if not self.is_up:
            directions = list(DIRECTIONS)
        elif any(self._awaited):
            directions = list(DIRECTIONS) * _BURST
        else:
            directions = [round_number % 2]
        for direction in directions:
            self._awaited[direction] = True
        return directions

    def fail(self, now: float) -> None:
        """Take it out of use, or start its hold-down again."""
        if self.is_up and self._restored_at is not None:
            is_flapping = now - self._restored_at < _STABLE_HOLDS * self._hold_down
            doubled = min(2 * self.hold, _LONGEST_HOLD * self._hold_down)
            self.hold = doubled if is_flapping else self._hold_down
        self.is_up = False
        self.forget()

    def forget(self) -> None:
        """Drop what probes have shown, as when one of its switches is away."""
        self._working_since = None
        self._awaited = [False, False]
        self._misses = [0, 0]
        self._has_passed = [False, False]

    def hold_left(self, now: float) -> float | None:
        """Seconds until it may be restored; None if it is up, or is not working."""
        if self._working_since is None or any(self._misses):
            return None
        return self._working_since + self.hold - now

    def restore(self, now: float) -> None:
        """Take it back into use."""
        self.is_up = True
        self._restored_at = now
        self._working_since = None
