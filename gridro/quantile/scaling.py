"""Units in which a user's QCQP has numbers near one, so that tolerances mean the same in any units."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from gridro.clock import Clock
from gridro.qcqp.problem import FEASIBILITY, GAP, QCQP, row_sizes
from gridro.qcqp.relaxation import free_nodes, relax
from gridro.quantile.model import SampledModel
from gridro.quantile.result import QuantileResult
from gridro.quantile.separation.certificate import row_spreads
from gridro.sparse import assemble, scale_rows

_ALIKE = 1e3  # sizes within this ratio need no more than the solver's own scaling
_RIDGE = 1e-6  # keeps at the common unit what the coefficients leave undecided
_RESOLUTION = 1e-9  # a solver cannot tell a smaller |xᵢ|² from zero
_TRIAL_SHARE = 0.1  # of the time left, for the relaxation that tries one scaling


@dataclass(frozen=True, eq=False)
class Rescaled:
    """A problem in new units. After `of`, each row's largest coefficient is one."""

    problem: QCQP
    forms: sp.csr_array
    samples: np.ndarray
    squares: np.ndarray  # (n,) the unit of each |xᵢ|²
    cost_unit: float

    @staticmethod
    def of(problem: QCQP, forms: sp.csr_array, samples: np.ndarray, squares: np.ndarray) -> "Rescaled":
        units = _lifted_units(problem, squares)
        rows, forms = problem.rows @ sp.diags_array(units), forms @ sp.diags_array(units)
        sizes, form_sizes, objective = row_sizes(rows), row_sizes(forms), problem.objective * units
        problem = replace(
            problem,
            objective=objective,
            rows=scale_rows(rows, 1 / sizes),
            lower=problem.lower / sizes,
            upper=problem.upper / sizes,
        )
        scaled = Rescaled(problem, scale_rows(forms, 1 / form_sizes), samples / form_sizes, squares, 1.0)
        return scaled.with_cost_divided(float(np.abs(objective).max()) or 1.0)

    def in_units(self, squares: np.ndarray) -> "Rescaled":
        """Scaled once more, with `squares` in the present units."""
        again = Rescaled.of(self.problem, self.forms, self.samples, squares)
        return replace(again, squares=self.squares * squares, cost_unit=self.cost_unit * again.cost_unit)

    def with_cost_divided(self, size: float) -> "Rescaled":
        problem = self.problem
        problem = replace(problem, objective=problem.objective / size, constant=problem.constant / size)
        return replace(self, problem=problem, cost_unit=self.cost_unit * size)

    def restored(self, result: QuantileResult) -> QuantileResult:
        """The result in the user's units."""
        if result.lower_bound is not None:
            result = replace(result, lower_bound=result.lower_bound * self.cost_unit)
        if result.x is None or result.z is None or result.objective is None:
            return result
        x, z = result.x * np.sqrt(self.squares), result.z * _lifted_units(self.problem, self.squares)
        return replace(result, x=x, z=z, objective=result.objective * self.cost_unit)


def well_scaled(
    problem: QCQP,
    forms: sp.csr_array,
    samples: np.ndarray,
    k: int,
    method: str,
    solver: str | None,
    clock: Clock,
    rescale: bool = True,
) -> Rescaled:
    """The problem in units that follow from its data alone, so that rescaled data gives the same problem.

    A row's right-hand side over its largest coefficient hints at the size of |x|². Where the hints disagree,
    only the optimum can tell which is right, so the relaxation of the naive problem tries each in turn.
    Without `rescale`, the problem's own units are good ones, and stay.
    """
    if not rescale:
        return Rescaled(problem, forms, samples, np.ones(problem.pattern.nodes), 1.0)
    sizes = _sample_sizes(samples, k)
    spiky = np.count_nonzero((samples > _ALIKE * np.abs(sizes)).any(axis=1)) > len(samples) - k
    if spiky and method != "naive":  # too many spikes to give them all up, so they decide the size of x
        k = len(samples)
        sizes = _sample_sizes(samples, k)
    rows, sides = _sides(problem, forms, sizes)
    if len(sides) == 0:
        return Rescaled.of(problem, forms, samples, np.ones(problem.pattern.nodes))
    hints, ones = np.abs(sides) / row_sizes(rows)[: len(sides)], np.ones(problem.pattern.nodes)
    common = float(np.quantile(hints, 0.5, method="lower"))
    by_node = _geometric_scaling(problem, rows, np.abs(sides), common)
    if hints.max() <= _ALIKE * hints.min() and by_node.max() <= _ALIKE * by_node.min():
        return Rescaled.of(problem, forms, samples, common * ones)
    # A positive side pushes x away from zero, and a negative one holds it back.
    pushed, held = hints[sides > 0].max(initial=0.0), hints[sides < 0].min(initial=np.inf)
    units = [unit * ones for unit in dict.fromkeys([common, pushed, held]) if 0 < unit < np.inf]
    units.insert(0 if by_node.max() > _ALIKE**2 * by_node.min() else 1, by_node)
    return _best([Rescaled.of(problem, forms, samples, squares) for squares in units], k, solver, clock)


def _best(candidates: list[Rescaled], k: int, solver: str | None, clock: Clock) -> Rescaled:
    """The first in which the naive relaxation is decided, else the first in which it has a point and a bound.

    The last resort is to take the units from that first point.
    """
    usable, waiting = None, list(candidates)
    while waiting:
        scaled = waiting.pop(0)
        model = SampledModel.scaled(scaled.problem, scaled.forms, scaled.samples, k, seed=0)
        naive = model.above(model.quantiles)
        relaxed = relax(naive, solver, clock.part(_TRIAL_SHARE))
        if relaxed.status == "infeasible":
            return scaled
        if relaxed.status != "solved" or (model.forms @ relaxed.z < model.quantiles - FEASIBILITY).any():
            continue
        if abs(relaxed.value - relaxed.bound) <= GAP * abs(relaxed.value):
            # The gap is measured against one at least, which must not hide a cost far below that.
            return scaled.with_cost_divided(min(abs(relaxed.value), 1.0) or 1.0)
        if usable is None and np.isfinite(relaxed.bound):
            usable, squares = scaled, np.maximum(naive.pattern.split(relaxed.z)[0], _RESOLUTION)
            waiting.append(scaled.in_units(np.where(free_nodes(naive), 1.0, squares)))
    return usable or candidates[0]


def _sample_sizes(samples: np.ndarray, k: int) -> np.ndarray:
    """(m,) each row's k-th least sample, made as large as the samples' spread if it is smaller."""
    quantiles = np.partition(samples, k - 1, axis=0)[k - 1]
    sizes = np.where(samples.any(axis=0), np.maximum(np.abs(quantiles), row_spreads(samples)), 0.0)
    return np.copysign(sizes, quantiles)


def _sides(problem: QCQP, forms: sp.csr_array, sizes: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """Each side of a row as row ≥ side. Those with a side of zero come last, and that side is left out."""
    rows = sp.vstack([problem.rows, -problem.rows, forms], format="csr")
    sides = np.concatenate([problem.lower, -problem.upper, sizes])
    real = np.isfinite(sides) & (np.diff(rows.indptr) > 0)
    telling, homogeneous = np.flatnonzero(real & (sides != 0)), np.flatnonzero(real & (sides == 0))
    return rows[np.append(telling, homogeneous)], sides[telling]


def _geometric_scaling(problem: QCQP, rows: sp.csr_array, sides: np.ndarray, common: float) -> np.ndarray:
    """(n,) units of |xᵢ|² by the method of Curtis and Reid.

    With one more factor for each row, they bring the logarithms of all coefficients and of the first rows'
    `sides` nearest to zero, in the sense of least squares.
    """
    pattern, n = problem.pattern, problem.pattern.nodes
    rows = sp.vstack([rows, sp.csr_array(problem.objective[None])], format="csr")
    middle = n + len(pattern.edges)
    entries = sp.coo_array(sp.hstack([rows[:, :n], rows[:, n:middle] + 1j * rows[:, middle:]]))
    entries.eliminate_zeros()
    ends = np.vstack([np.column_stack([np.arange(n)] * 2), pattern.edges])[entries.col]
    each, of_sides = np.arange(entries.nnz), np.arange(len(sides))
    terms = [
        (each[:, None], ends, 0.5),
        (each, n + entries.row, 1.0),
        (entries.nnz + of_sides, n + of_sides, 1.0),
    ]
    design = assemble((entries.nnz + len(sides), n + rows.shape[0]), *terms)
    logs = np.log(np.append(common * np.abs(entries.data), sides))
    normal = design.T @ design
    ridge = np.where((np.arange(design.shape[1]) < n) | (normal.diagonal() == 0), _RIDGE, 0.0)
    return common * np.exp(spsolve(sp.csc_array(normal + sp.diags_array(ridge)), -logs @ design)[:n])


def _lifted_units(problem: QCQP, squares: np.ndarray) -> np.ndarray:
    products = np.sqrt(squares)[problem.pattern.edges].prod(axis=1)
    return np.concatenate([squares, products, products, np.ones(2 * problem.aux_count)])
