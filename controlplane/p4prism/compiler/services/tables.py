"""Composes the slices on each switch into its service entries."""

from collections.abc import Sequence

from p4prism.algorithms.compress import compress
from p4prism.algorithms.migrate import by_priority, naive_split
from p4prism.algorithms.migrate.compose import NOTHING
from p4prism.compiler.options import Options
from p4prism.model.services import Act, Effect, ServiceEntry, in_order
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Row, Table


def composed(tables: Sequence[Table], options: Options) -> list[Row]:
    rows = (naive_split if options.composition == "naive" else by_priority)(tables)
    rows = [row._replace(action=_possible(row.action)) for row in rows]  # type: ignore[arg-type]
    return compress(rows, NOTHING) if options.compress and len(rows) > 1 else rows


def _possible(effects: frozenset[Effect]) -> frozenset[Effect]:
    """No packet gets two marks or two rewrites, so an entry that has them matches no traffic."""
    changes = [effect for effect in effects if effect.act in (Act.MARK, Act.REWRITE)]
    if len(changes) < 2:
        return effects
    return effects.difference(changes).union(
        {e.act: e for e in in_order(frozenset(changes))}.values()
    )


def service_entries(rows: Table) -> tuple[ServiceEntry, ...]:
    """A priority is just above those of the later rows that overlap, so an edit stays local."""
    index, priorities = MatchIndex([row.match for row in rows]), [0] * len(rows)
    for at in reversed(range(len(rows))):
        later = members(index.overlapping(rows[at].match) >> at + 1)
        priorities[at] = 1 + max((priorities[at + 1 + step] for step in later), default=0)
    return tuple(
        ServiceEntry(row.match, priority, row.action)  # type: ignore[arg-type]
        for row, priority in zip(rows, priorities, strict=True)
    )
