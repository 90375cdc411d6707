"""How good a decomposition is."""

from collections.abc import Sequence

from p4prism.ternary.match import Table


def quality(table: Table, subtables: Sequence[Table]) -> float:
    """The paper's metric: 1 when the largest subtable is an exact share of the table."""
    largest = max(map(len, subtables))
    return len(table) / (len(subtables) * largest) if largest else 1.0


def sizes(subtables: Sequence[Table]) -> tuple[int, int]:
    """What to minimise: the largest subtable, then the total."""
    return max(map(len, subtables)), sum(map(len, subtables))


def check_parts(parts: int) -> None:
    if parts < 1:
        raise ValueError(f"cannot decompose into {parts} parts")
