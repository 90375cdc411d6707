"""Moves overlapping policies apart along their paths (Zhou et al., "Raze policy conflicts")."""

from p4prism.algorithms.migrate.compose import TooManyEntriesError, by_priority, naive_split
from p4prism.algorithms.migrate.exact import exact_migration
from p4prism.algorithms.migrate.greedy import greedy_migration
from p4prism.algorithms.migrate.problem import (
    Choice,
    MigrationProblem,
    Movable,
    Spot,
    entries_by_switch,
)
from p4prism.algorithms.migrate.search import Found, best_migration
from p4prism.ternary.match import Match, Row

__all__ = [
    "Choice",
    "Found",
    "Match",
    "MigrationProblem",
    "Movable",
    "Row",
    "Spot",
    "TooManyEntriesError",
    "best_migration",
    "by_priority",
    "entries_by_switch",
    "exact_migration",
    "greedy_migration",
    "naive_split",
]
