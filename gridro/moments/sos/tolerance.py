"""When an error in a polynomial DRO problem counts as none.

An error may be `TOLERANCE` of the value that it is an error in. A value near 0 has no size of its own, and
takes one from the natural frame: the one that fits where the mass can lie and where the decisions matter.
That frame moves with the caller's units, and is the same whichever frame the problem is solved in.
"""

from dataclasses import dataclass

import numpy as np

from gridro.conic.units import Frame, cost_scale
from gridro.moments.distribution import Distribution
from gridro.moments.polynomial import Region
from gridro.moments.sos.conditions import Conditions

TOLERANCE = 1e-6
_FITTED = TOLERANCE / 10  # a distribution's error passes into the lower bound, so it gets only a share


@dataclass(frozen=True, eq=False)
class Yardstick:
    """The natural frame's units, stated in the frame that is being solved in."""

    cost: float
    offset: float  # the cost at the frame's centre, which the scaled objective leaves out
    decisions: Frame
    feasible: Region  # in the natural frame itself
    expectations: np.ndarray
    randoms: Frame
    conditions: Conditions  # in the natural frame itself

    def gap(self, cost: float) -> float:
        """The gap allowed at this scaled cost. A large constant in the objective does not widen it."""
        return TOLERANCE * min(cost_scale(self.offset + cost, self.cost), max(abs(cost), self.cost, 1.0))

    def contains(self, feasible: Region, x: np.ndarray) -> bool:
        """Whether x meets the constraints in both frames. Far from a centre, large terms hide a breach."""
        here = feasible.violation(x, np.minimum(self.decisions.unit, 1.0))
        return max(here, self.feasible.violation(self.decisions.inward(x), np.ones(len(x)))) <= TOLERANCE

    def holds(self, index: int, least: float, terms: float) -> bool:
        """Whether an expectation is at least 0, given its least value and the sum of its terms' sizes."""
        return bool(least >= -TOLERANCE * (terms + self.expectations[index]))

    def admits(self, distribution: Distribution, helpers: np.ndarray) -> bool:
        """Whether a distribution is in the moment set. `helpers` are in the caller's units."""
        natural = Distribution(self.randoms.inward(distribution.atoms), distribution.weights)
        return self.conditions.violation(natural, helpers / self.conditions.helper_units) <= _FITTED
