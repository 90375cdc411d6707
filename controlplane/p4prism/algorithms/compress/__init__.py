"""Makes a first-match table smaller without changing the action for any header."""

import math
from collections.abc import Callable, Collection, Hashable
from functools import partial

from p4prism.algorithms.compress.aggregate import aggregate_prefixes
from p4prism.algorithms.compress.redundancy import remove_redundant, remove_shadowed
from p4prism.algorithms.compress.weave import weave_bits
from p4prism.algorithms.compress.widen import widen_ranges
from p4prism.algorithms.solver import Deadline
from p4prism.ternary.match import Row, Table

__all__ = ["compress"]


def compress(
    table: Table,
    default: Hashable,
    *,
    protected: Collection[Hashable] = (),
    time_limit: float = math.inf,
) -> list[Row]:
    """An equivalent table that is never longer. No pass starts after the time limit.

    Each row's `rules` names the rules that it was made from. Rows whose action is `protected`
    keep their own extent: none is widened, and none appears in another rule's place.
    """
    passes: list[Callable[[Table], list[Row]]] = [
        remove_shadowed,
        partial(remove_redundant, default=default),
        partial(widen_ranges, default=default, protected=protected),
        partial(weave_bits, protected=protected),
        aggregate_prefixes,
    ]
    rows, deadline = list(table), Deadline(time_limit)
    for shorten in passes:
        if deadline.seconds_left:
            rows = shorten(rows)
    return rows
