"""The master problem as a QCQP: the base case, with the cuts as rows.

A cut's row is g(z) − g(z₀) + b·(d − d₀) + its value at the iterate ≥ 0. Here g is its margin in the base
case, exactly. And b is its gradient in the decisions d at its own sample, less that in the base case. This is
modifier adaptation: the base case lends its curvature, and the samples correct the value and the slope.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.grid.flows import Point, base_state
from gridro.grid.gradients import Partials, constant_power_gradients, cost_partials, margin_partials
from gridro.grid.schedule import Solved
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.steps.linearisation import CutRows, by_setpoints
from gridro.opf.model.formulation import Formulation, with_quadratic_cost
from gridro.opf.model.limit_rows import Limited, no_limits, with_limit_rows
from gridro.sparse import assemble

_NEGLIGIBLE = 1e-9  # a correction that is only rounding, and would fill the rows for nothing


@dataclass(frozen=True, eq=False)
class QCQPMaster:
    model: Formulation
    limited: Limited
    cut: np.ndarray  # the cut of each row in `limited`; -1 for a plain row on the base case

    def tightened(self, amounts: np.ndarray) -> Limited:
        """With each limit's row raised by these amounts."""
        problem = self.limited.problem
        lower = problem.lower.copy()
        lower[self.limited.rows] += amounts
        return replace(self.limited, problem=replace(problem, lower=lower))


def build_master(
    model: Formulation, iterate: Iterate, rows: CutRows, gradient: np.ndarray, far: np.ndarray
) -> QCQPMaster:
    """`gradient` (R, d) is that of the rows. The `far` limits keep their present room in the base case."""
    (margins, offsets), z = model.margins, model.lift(iterate.point)
    corrections = gradient - _base_gradients(model, iterate.point, rows.on_forms)
    corrections[np.abs(corrections) < _NEGLIGIBLE] = 0.0
    columns = model.problem.aux_columns(model.problem.aux_blocks["decisions"])
    each = np.arange(len(rows))[:, None]
    forms = rows.on_forms @ margins + assemble((len(rows), len(z)), (each, columns, corrections))
    moved = np.flatnonzero(np.diff(forms.indptr))  # a row that no decision moves can only get in the way
    limited = no_limits(model, model.balanced)
    limited = limited.with_rows(forms[moved], (forms @ z - rows.values)[moved], rows.on_limits[moved])

    in_base_case = np.full(len(iterate.duals), np.inf)
    np.minimum.at(in_base_case, model.base.forms.limit, margins @ z + offsets)
    limited = with_limit_rows(model, limited, far, in_base_case - iterate.assessment.quantiles)
    cut = np.full(len(limited.rows), -1)
    cut[: len(moved)] = rows.cut[moved]
    return QCQPMaster(model, limited, cut)


def with_cost_modifiers(
    master: QCQPMaster, point: Point, slope: np.ndarray, curvature: np.ndarray
) -> QCQPMaster:
    """Give the QCQP's cost the objective's own slope (d,) at this point, and add this curvature (d,)."""
    model, solved = master.model, base_state(master.model.case, point)
    own_slope = _through_base_case(model, point, solved, cost_partials(solved))[0]
    centre = model.decisions.vector(point.setpoints)
    problem = with_quadratic_cost(master.limited.problem, centre, slope - own_slope, curvature)
    return replace(master, limited=replace(master.limited, problem=problem))


def within(master: QCQPMaster, lower: np.ndarray, upper: np.ndarray) -> QCQPMaster:
    """The same master problem, with these bounds on the decisions."""
    problem = master.limited.problem
    low, high, block = problem.aux_lower.copy(), problem.aux_upper.copy(), problem.aux_blocks["decisions"]
    low[block], high[block] = lower, upper
    problem = replace(problem, aux_lower=low, aux_upper=high)
    return replace(master, limited=replace(master.limited, problem=problem))


def _base_gradients(model: Formulation, point: Point, on_forms: sp.csr_array) -> np.ndarray:
    """(R, d). Cuts on one weighting differ only in their samples, and share this gradient."""
    if on_forms.nnz == 0:
        return np.zeros((on_forms.shape[0], len(model.decisions)))
    used = on_forms[:, np.unique(on_forms.indices)].toarray()
    _, first, alike = np.unique(used, return_index=True, return_inverse=True, axis=0)
    once, copies = base_state(model.case, point), np.zeros(len(first), dtype=int)
    solved = Solved(once.equations, once.schedule.take(copies), once.states.take(copies))
    partials = margin_partials(model.case.intact.limits, solved, on_forms[first])
    return _through_base_case(model, point, solved, partials)[alike.ravel()]


def _through_base_case(model: Formulation, point: Point, solved: Solved, partials: Partials) -> np.ndarray:
    """(K, d) the gradients in the decisions, as the QCQP models them."""
    gradients, vector = constant_power_gradients(solved, partials), model.decisions.vector(point.setpoints)
    return by_setpoints(model.case, model.decisions, model.base.to_quantities, gradients, vector).T
