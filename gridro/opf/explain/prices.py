"""What each limit costs at the answer of a dispatch.

The loop's own duals come from the step before the answer, and a start that was safe at once had no step.
"""

from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.local_model import LocalModel
from gridro.opf.dispatch.steps.trust_region import Radii


def with_final_duals(problem: DispatchProblem, best: Iterate, clock: Clock) -> Iterate:
    """The same iterate, with the duals of a short step from it that tightens no row."""
    if clock.expired or not problem.free.any():
        return best
    decisions, radius = (
        problem.decisions,
        Radii.of(problem, problem.settings.trust_region.polishing_radius).lengths,
    )
    # The bounds of a voltage setpoint are its bus's limits. Without them, those limits' rows get the duals.
    wider = np.zeros(len(decisions))
    wider[decisions.voltages] = (radius * ~decisions.assumed)[decisions.voltages]
    decisions = replace(decisions, lower=decisions.lower - wider, upper=decisions.upper + wider)
    step = LocalModel.around(replace(problem, decisions=decisions), best).best_step(radius, 0.0, clock)
    return best if step is None or step.violation > 0 else replace(best, duals=step.duals)
