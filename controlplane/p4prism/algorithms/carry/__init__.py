"""Carry placement: put each entry on a hitting set of the paths that can carry a match for it."""

from p4prism.algorithms.carry.bound import Bound, lower_bound
from p4prism.algorithms.carry.placement import place
from p4prism.algorithms.carry.problem import Group, Share, is_placement, switch_loads

__all__ = ["Bound", "Group", "Share", "is_placement", "lower_bound", "place", "switch_loads"]
