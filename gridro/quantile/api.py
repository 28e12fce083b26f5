"""The entry point for QCQPs given as matrices."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import MASTERS, SEPARATIONS
from gridro.checks import check_whole
from gridro.clock import Clock, time_budget
from gridro.conic.solver import check_solver
from gridro.errors import InputError
from gridro.progress import heartbeat
from gridro.qcqp.matrices import Matrix, read_matrices
from gridro.qcqp.problem import QCQP
from gridro.quantile.guarantee import check_k, choose_k, least_samples, paper_bound, reliability_of
from gridro.quantile.loop import CONDITIONS, solve_quantile
from gridro.quantile.master.anytime import with_grace
from gridro.quantile.result import QuantileResult
from gridro.quantile.scaling import well_scaled


@dataclass(frozen=True)
class SolveOptions:
    """The options of `solve_qcqp`, as the user gave them."""

    k: int | None
    method: str
    reliability: float
    confidence: float
    solver: str | None
    seed: int
    separation: str
    master: str
    patient: bool  # a time limit was given, so a hard proof goes on while it gains anything


@heartbeat("Solving the QCQP")
def solve_qcqp(
    objective: Matrix,
    constraints: Iterable[Matrix],
    samples: Matrix,
    k: int | None = None,
    method: str = "dro",
    time_limit: float | None = None,
    *,
    reliability: float = 0.95,
    confidence: float = 0.95,
    solver: str | None = None,
    seed: int = 0,
    separation: str = "tuned",
    master: str = "auto",
) -> QuantileResult:
    """Minimise xᴴM₀x over complex x, with xᴴMᵢx ≥ ξᵢ in k of the samples of ξ.

    Parameters
    ----------
    objective : (n, n) array
        M₀: Hermitian, dense or sparse.
    constraints : iterable of (n, n) arrays
        The m matrices Mᵢ, likewise.
    samples : (S, m) array
        One row a sample of ξ.
    k : int, optional
        By default the least that gives `reliability` with `confidence`.
    method : {"dro", "naive", "joint"}
        What must hold in k samples: every non-negative weighted sum of rows, each row alone, or all rows
        at once.
    time_limit : float, optional
        After so many seconds, or on Ctrl-C, the best point known to meet the condition is returned. A hard
        proof is given up once neither the point nor the bound still moves. With no limit, it is given up
        once more work gains little, and after two minutes at most.
    reliability, confidence : float
        Choose k when it is not given.
    solver : str, optional
        cvxpy's name for an SDP solver. The default is Clarabel.
    seed : int
        Of the search for cuts.
    separation : {"tuned", "mip", "printed"}
        What finds cuts and proves that none is left: gridro's search and branch and bound, a tightened
        big-M program, or the program of Brock et al. as published.
    master : {"auto", "sdp", "ipopt"}
        What solves the problem with its cuts: a relaxation that suits its size, the semidefinite one
        whatever it takes, or IPOPT, which gives no lower bound.

    Returns
    -------
    QuantileResult
        Its `status` is "optimal", "feasible", "infeasible" or "failed". The first two come with a point `x`
        that was checked against the condition.

    Raises
    ------
    InputError
        If a matrix, the samples or an option is wrong, or there are too few samples for the reliability.
    """
    patient = time_limit is not None
    options = SolveOptions(k, method, reliability, confidence, solver, seed, separation, master, patient)
    with time_budget(time_limit) as clock:
        problem, forms = read_matrices(objective, constraints)
        return solve_sampled(problem, forms, read_table(samples, forms.shape[0]), options, clock)


def solve_sampled(
    problem: QCQP,
    forms: sp.csr_array,
    samples: np.ndarray,
    options: SolveOptions,
    clock: Clock,
    rescale: bool = True,
) -> QuantileResult:
    """Check the options, choose k and the units, solve, and note what the samples promise.

    There may be no `forms`. Without `rescale`, the problem's own units must be good ones.
    """
    seed, solver = check_whole("seed", options.seed, 0), check_solver(options.solver)
    for name, allowed in {"method": tuple(CONDITIONS), "separation": SEPARATIONS, "master": MASTERS}.items():
        if not isinstance(value := getattr(options, name), str) or value not in allowed:
            raise InputError(f"The {name} must be {', '.join(allowed[:-1])} or {allowed[-1]}, not {value!r}.")
    least_samples(options.reliability, options.confidence)  # checks both, also where k overrides them
    sampled = forms.shape[0] > 0
    if not sampled:  # the row 0 ≥ 0 stands in
        forms, samples, k = sp.csr_array((1, problem.width)), np.zeros((1, 1)), 1
    elif options.k is None:
        k = choose_k(len(samples), options.reliability, options.confidence)
    else:
        k = check_k(options.k, len(samples))
    scaled = well_scaled(problem, forms, samples, k, options.method, solver, with_grace(clock), rescale)
    result = solve_quantile(
        scaled.problem,
        scaled.forms,
        scaled.samples,
        k,
        method=options.method,
        solver=solver,
        clock=clock,
        seed=seed,
        master=options.master,
        separation=options.separation,
        patient=options.patient,
        cost_unit=scaled.cost_unit,
    )
    result = scaled.restored(result)
    if sampled:
        return replace(result, notes=(*result.notes, *_promises(result, options)))
    unused = () if options.k is None else ("No row is sampled, so k has no effect.",)
    return replace(result, k=0, samples=0, notes=(*result.notes, *unused))


def _promises(result: QuantileResult, options: SolveOptions) -> list[str]:
    k, count, confidence, notes = result.k, result.samples, options.confidence, []
    if options.k is None:
        notes.append(f"k was chosen for reliability {options.reliability:g} at confidence {confidence:g}.")
    if result.x is not None:
        notes.append(
            f"With independent samples, any one row holds with probability at least "
            f"{reliability_of(k, count, confidence):.4f} at confidence {confidence:g}. "
            f"The bound p* of Brock et al. is {paper_bound(k, count):.4f}."
        )
    return notes


def read_table(samples: Matrix, rows: int) -> np.ndarray:
    """The user's samples as a checked (S, rows) array."""
    if rows == 0:
        raise InputError("constraints is empty. Give at least one matrix, with a column of samples for it.")
    try:
        given = samples.toarray() if isinstance(samples, sp.sparray | sp.spmatrix) else np.asarray(samples)
        table = given.astype(complex)
    except (TypeError, ValueError):
        raise InputError("samples is not a table of numbers. Pass an array with one row a sample.") from None
    if table.ndim == 1 and rows == 1:
        table = table[:, None]
    if table.ndim != 2 or table.shape[1] != rows or len(table) == 0:
        hint = " Transpose it." if table.ndim == 2 and len(table) == rows and table.size else ""
        raise InputError(
            f"samples has shape {given.shape}. It must be (S, {rows}): one row a sample, "
            f"one column a constraint.{hint}"
        )
    if not np.isfinite(table).all():
        s, j = np.argwhere(~np.isfinite(table))[0]
        raise InputError(f"samples holds NaN or infinity, first at [{s}, {j}]. Drop or fill such samples.")
    if table.imag.any():
        raise InputError("samples holds complex numbers. Each xᴴMx is real, so pass real samples.")
    return np.ascontiguousarray(table.real)
