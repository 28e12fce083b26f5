"""The limits of the base case, as rows and bounds of its QCQP."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.opf.model.formulation import Formulation
from gridro.opf.model.lifting import angle_cuts
from gridro.qcqp.problem import QCQP

_AT_BOUND = 1e-6  # p.u.: a variable this near to a bound owes its reduced cost to that bound


@dataclass(frozen=True, eq=False)
class Limited:
    """A QCQP whose block "limits" keeps weighted sums of the grid's limits."""

    problem: QCQP
    on_limits: sp.csr_array  # (rows of that block, m) the weights

    def with_rows(self, rows: sp.csr_array, lower: np.ndarray, on_limits: sp.csr_array) -> "Limited":
        problem = self.problem.with_rows(rows, lower, name="limits")
        return Limited(problem, sp.vstack([self.on_limits, on_limits], format="csr"))

    @property
    def rows(self) -> np.ndarray:
        return self.problem.row_blocks["limits"]


def no_limits(model: Formulation, problem: QCQP) -> Limited:
    empty = problem.with_rows(problem.rows[:0], 0.0, name="limits")
    return Limited(empty, sp.csr_array((0, len(model.case.limits))))


def with_limit_rows(
    model: Formulation, limited: Limited, limits: np.ndarray, floors: np.ndarray | None = None
) -> Limited:
    """Add a row for each form of these limits. `floors` (m,) are the margins to keep, by default zero."""
    forms = np.flatnonzero(np.isin(model.base.forms.limit, limits) & _needs_row(model))
    return _with_forms(model, limited, forms, floors)


def with_limits(model: Formulation, problem: QCQP, limits: np.ndarray | None = None) -> Limited:
    """Add these limits, or all. Those on a single variable become its bounds, which solvers prefer."""
    wanted = _needs_row(model)
    if limits is not None:
        wanted &= np.isin(model.base.forms.limit, limits)
    form, variable, slope, bound = _on_one_variable(model)
    above, below = wanted[form] & (slope > 0), wanted[form] & (slope < 0)
    lower, upper = problem.aux_lower.copy(), problem.aux_upper.copy()
    np.maximum.at(lower, variable[above], bound[above])
    np.minimum.at(upper, variable[below], bound[below])
    wanted[form] = False
    bounded = replace(problem, aux_lower=lower, aux_upper=upper)
    return _with_forms(model, no_limits(model, bounded), np.flatnonzero(wanted), None)


def for_proofs(model: Formulation, problem: QCQP, with_angle_cuts: bool = True) -> QCQP:
    """The problem to relax for a bound or a proof: without gridro's own default limits.

    The angle cuts hold wherever all limits do, and only the relaxation feels them.
    """
    decisions, lower, upper = model.decisions, problem.aux_lower.copy(), problem.aux_upper.copy()
    variables = problem.aux_blocks["decisions"]
    for bounds, own, stated in zip(
        (lower, upper), (decisions.lower, decisions.upper), decisions.stated, strict=True
    ):
        by_default = bounds[variables] == own
        bounds[variables[by_default]] = stated[by_default]
    problem = replace(problem, aux_lower=lower, aux_upper=upper)
    if not with_angle_cuts:
        return problem
    return problem.with_rows(*angle_cuts(model.base.grid, problem.pattern), name="angle cuts")


def limit_duals(model: Formulation, limited: Limited, u: np.ndarray, row_duals: np.ndarray) -> np.ndarray:
    """(m,) the cost of one more unit of each limit's margin, at a local optimum of `with_limits`."""
    problem = limited.problem
    duals = limited.on_limits.T @ row_duals[limited.rows]
    over_z = problem.objective - problem.rows.T @ row_duals
    columns = problem.aux_columns(np.arange(len(u)))
    return np.maximum(duals + bound_duals(model, u, over_z[columns] + 2 * u * over_z[columns + 1]), 0.0)


def bound_duals(model: Formulation, u: np.ndarray, reduced: np.ndarray) -> np.ndarray:
    """(m,) the duals of the limits that are bounds on auxiliary variables, from their reduced costs."""
    form, variable, slope, bound = _on_one_variable(model)
    duals = reduced[variable] / slope
    binds = (np.abs(u[variable] - bound) < _AT_BOUND) & (duals > 0)
    return np.bincount(model.base.forms.limit[form[binds]], duals[binds], len(model.case.limits))


def _with_forms(
    model: Formulation, limited: Limited, forms: np.ndarray, floors: np.ndarray | None
) -> Limited:
    (rows, offsets), limit = model.margins, model.base.forms.limit[forms]
    lower = -offsets[forms] if floors is None else floors[limit] - offsets[forms]
    return limited.with_rows(rows[forms], lower, sp.eye_array(len(model.case.limits), format="csr")[limit])


def _on_one_variable(model: Formulation) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The forms that are linear in one auxiliary variable: each with it, its slope, and where it is zero."""
    (rows, offsets), problem = model.margins, model.problem
    form = np.flatnonzero(np.diff(rows.indptr) == 1)
    column, columns = rows.indices[rows.indptr[form]], problem.aux_columns(np.arange(problem.aux_count))
    linear = np.isin(column, columns)
    form, slope = form[linear], rows.data[rows.indptr[form[linear]]]
    return form, np.searchsorted(columns, column[linear]), slope, -offsets[form] / slope


def _needs_row(model: Formulation) -> np.ndarray:
    """(f,) bool. A constant form needs none, and nor does one that a decision's own bounds keep."""
    needed = np.diff(model.margins[0].indptr) > 0
    form, variable, slope, bound = _on_one_variable(model)
    own = np.where(slope > 0, model.problem.aux_lower[variable], model.problem.aux_upper[variable])
    needed[form[slope * (own - bound) >= -1e-12]] = False
    return needed
