"""Makes a first-match table smaller without changing the action for any header."""

from collections.abc import Collection, Hashable

from p4prism.algorithms.compress.aggregate import aggregate_prefixes
from p4prism.algorithms.compress.redundancy import remove_redundant, remove_shadowed
from p4prism.algorithms.compress.weave import weave_bits
from p4prism.algorithms.compress.widen import widen_ranges
from p4prism.model.ternary import Row, Table

__all__ = ["compress"]


def compress(table: Table, default: Hashable, *, protected: Collection[Hashable] = ()) -> list[Row]:
    """An equivalent table that is never longer.

    Each row's `rules` names the rules that it was made from. Rows whose action is `protected`
    keep their own extent: none is widened, and none appears in another rule's place.
    """
    rows = remove_redundant(remove_shadowed(table), default)
    rows = widen_ranges(rows, default, protected)
    return aggregate_prefixes(weave_bits(rows, protected))
