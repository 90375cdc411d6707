"""Optimal path encoding (Hari, Niesen and Wilfong): prefix-free labels that keep paths short.

Every method takes a `LabelProblem` and returns a `Labelling`, which gives each arc's length.
`assign_codes` turns lengths into labels.
"""

from p4prism.algorithms.labels.codes import assign_codes, decodes
from p4prism.algorithms.labels.exact import best_lengths, exact_lengths
from p4prism.algorithms.labels.problem import Labelling, LabelProblem
from p4prism.algorithms.labels.relaxation import paper_lengths, rounded_lengths
from p4prism.algorithms.labels.simple import fixed_lengths, tree_lengths

__all__ = [
    "LabelProblem",
    "Labelling",
    "assign_codes",
    "best_lengths",
    "decodes",
    "exact_lengths",
    "fixed_lengths",
    "paper_lengths",
    "rounded_lengths",
    "tree_lengths",
]
