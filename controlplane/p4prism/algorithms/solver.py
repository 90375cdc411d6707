"""Limits for searches, and a small front for HiGHS, for programs that are built a row at a time."""

import atexit
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from contextvars import copy_context
from dataclasses import dataclass, field
from threading import TIMEOUT_MAX, Thread
from time import monotonic
from typing import Any, TypeVar

import highspy
import numpy as np
from numpy.typing import NDArray

from p4prism.model.progress import report

log = logging.getLogger(__name__)

TOLERANCE = 1e-6
DEFAULT_WORK = 20.0  # for each search that could otherwise run for hours

# What HiGHS's steps cost in units of work, fitted to timings of this package's programs.
_ITERATION_WORK = 2e-5  # a simplex iteration: this much,
_ITERATION_WORK_A_ROW = 2e-8  # and this for each row and each variable
_ROOT_CHECK_WORK = 6e-6  # for each coefficient, between two checks of the limits at the root
_TREE_CHECK_WORK = 6e-7  # and likewise in the tree below it
_GRACE_SECONDS = 0.3  # for HiGHS to notice its time limit
_MOST_ITERATIONS = 2**31 - 1

Result = TypeVar("Result")
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def ceiling(value: float) -> int:
    """Round up, but read 1.0000001 as the 1 that it stands for."""
    return math.ceil(value - TOLERANCE * math.sqrt(max(1.0, abs(value))))


class Deadline:
    """When a search must stop: after so many seconds, or after so much work.

    Work is steps counted by the search, so it runs out at the same point on every machine, as the
    clock does not. Steps are weighted so that a unit takes about a second.
    """

    def __init__(self, seconds: float = math.inf, work: float = math.inf) -> None:
        self._end = monotonic() + seconds
        self._work_allowed = work
        self._work_done = 0.0

    @property
    def seconds_left(self) -> float:
        """The time until the deadline; never negative."""
        return max(0.0, self._end - monotonic())

    @property
    def work_left(self) -> float:
        """The work that may still be done; never negative."""
        return max(0.0, self._work_allowed - self._work_done)

    @property
    def has_passed(self) -> bool:
        """Whether the time or the work has run out."""
        return not self.seconds_left or not self.work_left

    def spend(self, work: float) -> None:
        """Count some work as done."""
        self._work_done += work
        if self._work_allowed < math.inf:
            report(self._work_done, self._work_allowed)


def in_background(work: Callable[[], Result]) -> Callable[[], Result]:
    """Start `work` on a thread, and give the function that waits for it.

    HiGHS lets Python run meanwhile, so the other core is used, and Ctrl-C ends the wait.
    """
    return _started(work).result


def _started(work: Callable[[], Result]) -> Future[Result]:
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


def _ends_in_time(run: Callable[[], object], deadline: Deadline) -> bool:
    """Run HiGHS, and leave it behind if it overruns: some of its steps never look at the clock."""
    future = _started(run)
    patience = deadline.seconds_left + _GRACE_SECONDS
    try:
        future.result(patience if patience < TIMEOUT_MAX else None)
    except TimeoutError:
        log.debug("HiGHS overran its time limit, and is left to stop by itself")
        _left_behind.append(future)
        return False
    return True


_left_behind: list[Future[object]] = []
atexit.register(lambda: wait(_left_behind))  # Python would crash if it ended under a running solver


def is_solver_running() -> bool:
    """Whether a solver that overran has yet to stop, which would hold up a tidy exit."""
    return not all(future.done() for future in _left_behind)


def new_highs() -> Any:
    """A HiGHS solver that prints nothing."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # the same answer on every machine
    return highs


@dataclass(frozen=True)
class Solution:
    """What the solver found. `timed_out` says that it was stopped by its deadline."""

    values: Floats | None
    duals: Floats
    bound: float  # no solution is below it; infinite if there is none
    finished: bool
    timed_out: bool


@dataclass
class _Rows:
    """Constraints that HiGHS has not been given yet, as a sparse matrix by rows."""

    starts: list[int] = field(default_factory=list)
    variables: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    lower_bounds: list[float] = field(default_factory=list)
    upper_bounds: list[float] = field(default_factory=list)


class LinearProgram:
    """A minimisation over non-negative variables, some of which may have to be integers."""

    def __init__(self) -> None:
        self._highs = new_highs()
        self._has_integers = False
        self._rows = _Rows()
        # Of the variables that HiGHS has not been given yet:
        self._costs: list[float] = []
        self._upper_bounds: list[float] = []
        self._integers: list[int] = []
        self.variable_count = 0
        self.row_count = 0

    def variables(
        self,
        count: int,
        cost: float | Sequence[float] = 0.0,
        highest: float = math.inf,
        integer: bool = False,
    ) -> range:
        """Add variables, and give their numbers."""
        added = range(self.variable_count, self.variable_count + count)
        self.variable_count += count
        self._costs += [cost] * count if isinstance(cost, int | float) else cost
        self._upper_bounds += [highest] * count
        if integer and count:
            self._has_integers = True
            self._integers += added
        return added

    def constrain(
        self,
        variables: Sequence[int],
        factors: Iterable[float] | None = None,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> int:
        """Add the row `low <= sum of factor * variable <= high`. Factors are 1 by default."""
        rows = self._rows
        rows.starts.append(len(rows.variables))
        rows.variables += variables
        rows.factors += [1.0] * len(variables) if factors is None else factors
        rows.lower_bounds.append(low)
        rows.upper_bounds.append(high)
        self.row_count += 1
        return self.row_count - 1

    def solve(self, deadline: Deadline | None = None, **options: float | str) -> Solution:
        """Solve it, with these HiGHS options. If it finishes, it may grow and be solved again."""
        deadline = deadline or Deadline()
        self._flush_variables()
        self._flush_rows()
        for name, value in {"mip_rel_gap": 0.0, **options}.items():
            self._highs.setOptionValue(name, value)
        run = self._branch_and_bound if self._has_integers else self._solve_linear
        solution = run(deadline)
        log.debug(
            "%d variables and %d rows: bound %g%s",
            self.variable_count,
            self.row_count,
            solution.bound,
            "" if solution.finished else ", cut short",
        )
        return solution

    def _solve_linear(self, deadline: Deadline) -> Solution:
        highs = self._highs
        size = self.row_count + self.variable_count
        iteration_work = _ITERATION_WORK + _ITERATION_WORK_A_ROW * size
        iterations = min(deadline.work_left / iteration_work, _MOST_ITERATIONS)
        highs.setOptionValue("simplex_iteration_limit", math.ceil(iterations))
        # For a linear program, HiGHS counts the time of all its runs.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.seconds_left)
        if not _ends_in_time(highs.run, deadline):
            return Solution(None, np.zeros(0), -math.inf, finished=False, timed_out=True)
        deadline.spend(max(highs.getInfo().simplex_iteration_count, 0) * iteration_work)
        return self._solution()

    def _branch_and_bound(self, deadline: Deadline) -> Solution:
        """HiGHS has no limit on work, but it checks its limits at the same points in every run."""
        highs = self._highs
        coefficients = highs.getNumNz()
        best: Floats | None = None
        bound = -math.inf
        context = copy_context()  # so that progress is reported from the solver's thread

        def check_limits(event: Any) -> None:
            nonlocal bound
            bound = event.data_out.mip_dual_bound
            rate = _TREE_CHECK_WORK if event.data_out.mip_node_count else _ROOT_CHECK_WORK
            context.run(deadline.spend, rate * coefficients)
            event.data_in.user_interrupt = deadline.has_passed

        def keep_best(event: Any) -> None:
            nonlocal best
            best = np.array(event.data_out.mip_solution)

        highs.cbMipInterrupt.clear()
        highs.cbMipInterrupt.subscribe(check_limits)
        highs.cbMipImprovingSolution.clear()
        highs.cbMipImprovingSolution.subscribe(keep_best)
        highs.setOptionValue("time_limit", deadline.seconds_left)
        if not _ends_in_time(highs.run, deadline):
            return Solution(best, np.zeros(0), bound, finished=False, timed_out=True)
        return self._solution()

    def _solution(self) -> Solution:
        statuses = highspy.HighsModelStatus
        status = self._highs.getModelStatus()
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return Solution(None, np.zeros(0), math.inf, finished=True, timed_out=False)
        info = self._highs.getInfo()
        solution = self._highs.getSolution()
        finished = status == statuses.kOptimal
        bound = info.objective_function_value if finished else -math.inf
        if self._has_integers and not finished and info.valid:
            bound = info.mip_dual_bound
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(solution.col_value) if feasible else None
        timed_out = status in (statuses.kTimeLimit, statuses.kIterationLimit, statuses.kInterrupt)
        return Solution(values, np.array(solution.row_dual), bound, finished, timed_out)

    def _flush_variables(self) -> None:
        count = len(self._costs)
        positions = np.arange(self.variable_count - count, self.variable_count, dtype=np.int32)
        self._highs.addVars(count, np.zeros(count), np.array(self._upper_bounds, np.float64))
        self._highs.changeColsCost(count, positions, np.array(self._costs, np.float64))
        if integers := self._integers:
            kinds = np.ones(len(integers), np.uint8)
            self._highs.changeColsIntegrality(len(integers), np.array(integers, np.int32), kinds)
        self._costs = []
        self._upper_bounds = []
        self._integers = []

    def _flush_rows(self) -> None:
        rows = self._rows
        self._highs.addRows(
            len(rows.starts),
            np.array(rows.lower_bounds, np.float64),
            np.array(rows.upper_bounds, np.float64),
            len(rows.variables),
            np.array(rows.starts, np.int32),
            np.array(rows.variables, np.int32),
            np.array(rows.factors, np.float64),
        )
        self._rows = _Rows()
