"""Trading routing for table space (Nguyen, Saucez, Barakat and Turletti).

Each flow takes one of its options; the first is to stay on the default path to the controller.
An option needs entries, which flows of one pattern share, and loads some links. Both solvers
take a `SteeringProblem` and return a `Selection`.
"""

from p4prism.algorithms.steer.greedy import greedy_selection
from p4prism.algorithms.steer.problem import Flow, Option, Selection, SteeringProblem, value_of
from p4prism.algorithms.steer.program import exact_selection

__all__ = [
    "Flow",
    "Option",
    "Selection",
    "SteeringProblem",
    "exact_selection",
    "greedy_selection",
    "value_of",
]
