"""A small front for HiGHS, for programs that are built a row at a time."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from threading import Thread
from typing import Any, TypeVar

import highspy
import numpy as np
from numpy.typing import NDArray

TOLERANCE = 1e-6

Result = TypeVar("Result")
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def ceiling(value: float) -> int:
    """Round up, but read 1.0000001 as the 1 that it stands for."""
    return math.ceil(value - TOLERANCE * math.sqrt(max(1.0, abs(value))))


class Deadline:
    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._end - time.monotonic())


def in_background(work: Callable[[], Result]) -> Callable[[], Result]:
    """Start `work` on a thread, and give the function that waits for it.

    HiGHS lets Python run meanwhile, so the other core is used, and Ctrl-C ends the wait.
    """
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future.result


def new_highs() -> Any:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # the same answer on every machine
    return highs


@dataclass(frozen=True)
class Solution:
    values: Floats | None
    duals: Floats
    bound: float  # no solution is below it; infinite if there is none
    finished: bool
    timed_out: bool


class Program:
    """A minimisation over non-negative variables."""

    def __init__(self) -> None:
        self._highs = new_highs()
        self._has_integers = False
        self._starts: list[int] = []
        self._columns: list[int] = []
        self._factors: list[float] = []
        self._lows: list[float] = []
        self._highs_of_rows: list[float] = []
        self.variable_count = self.row_count = 0

    def variables(
        self,
        count: int,
        cost: float | Sequence[float] = 0.0,
        highest: float = math.inf,
        integer: bool = False,
    ) -> range:
        added = range(self.variable_count, self.variable_count + count)
        self.variable_count += count
        self._highs.addVars(count, np.zeros(count), np.full(count, float(highest)))
        positions = np.array(added, np.int32)
        self._highs.changeColsCost(count, positions, np.zeros(count) + cost)
        if integer and count:
            self._has_integers = True
            self._highs.changeColsIntegrality(count, positions, np.ones(count, np.uint8))
        return added

    def constrain(
        self,
        variables: Sequence[int],
        factors: Iterable[float] | None = None,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> int:
        """Require `low <= sum of factor * variable <= high`. Factors are 1 by default."""
        self._starts.append(len(self._columns))
        self._columns += variables
        self._factors += [1.0] * len(variables) if factors is None else factors
        self._lows.append(low)
        self._highs_of_rows.append(high)
        self.row_count += 1
        return self.row_count - 1

    def solve(self, deadline: Deadline | None = None, **options: float | str) -> Solution:
        """Rows may be added afterwards, and the program solved again."""
        self._flush_rows()
        highs = self._highs
        seconds = math.inf if deadline is None else deadline.seconds_left
        for name, value in {"time_limit": seconds, "mip_rel_gap": 0.0, **options}.items():
            highs.setOptionValue(name, value)
        in_background(highs.run)()
        status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return Solution(None, np.zeros(0), math.inf, finished=True, timed_out=False)
        finished, solution = status == statuses.kOptimal, highs.getSolution()
        bound = info.objective_function_value if finished else -math.inf
        if self._has_integers and not finished and info.valid:
            bound = info.mip_dual_bound
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(solution.col_value) if feasible else None
        timed_out = status == statuses.kTimeLimit
        return Solution(values, np.array(solution.row_dual), bound, finished, timed_out)

    def _flush_rows(self) -> None:
        self._highs.addRows(
            len(self._starts),
            np.array(self._lows, np.float64),
            np.array(self._highs_of_rows, np.float64),
            len(self._columns),
            np.array(self._starts, np.int32),
            np.array(self._columns, np.int32),
            np.array(self._factors, np.float64),
        )
        for pending in (
            self._starts,
            self._columns,
            self._factors,
            self._lows,
            self._highs_of_rows,
        ):
            pending.clear()
