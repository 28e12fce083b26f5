"""The entry point for QCQPs given as matrices."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridro.checks import check_whole
from gridro.clock import time_budget
from gridro.errors import InputError
from gridro.qcqp.conic import check_solver
from gridro.qcqp.matrices import read_matrices
from gridro.qcqp.problem import row_sizes
from gridro.quantile.guarantee import check_k, choose_k, least_samples, paper_bound, reliability_of
from gridro.quantile.loop import solve_quantile
from gridro.quantile.model import row_scales
from gridro.quantile.result import QuantileResult


def solve_qcqp(
    objective: Any,
    constraints: Iterable[Any],
    samples: Any,
    k: int | None = None,
    method: str = "dro",
    time_limit: float | None = None,
    *,
    reliability: float = 0.95,
    confidence: float = 0.95,
    solver: str | None = None,
    seed: int = 0,
    separation: str = "tuned",
) -> QuantileResult:
    """Minimise xᴴM₀x over complex x, with xᴴMᵢx ≥ ξᵢ in k of the samples of ξ.

    `objective` and each of the m `constraints` is a Hermitian n × n matrix, dense or sparse. `samples` is
    (S, m). Without `k`, it is the least that gives `reliability` with `confidence`.

    What must hold in k samples depends on `method`: each row alone ("naive"), every non-negative weighted
    sum of rows ("dro"), or all rows at once ("joint"). At `time_limit` seconds, or on Ctrl-C, the best
    point known to meet that condition is returned. With no limit, a hard proof is given up once more work
    gains little, and after two minutes at most.

    For comparison, `separation="printed"` runs Algorithm 1 of Brock et al. as published, and "mip" is the
    tuned path with a big-M program for its proof.
    """
    with time_budget(time_limit) as clock:
        problem, forms = read_matrices(objective, constraints)
        table = read_table(samples, forms.shape[0])
        seed = check_whole("seed", seed, 0)
        least_samples(reliability, confidence)  # checks both, also where k overrides them
        chosen = choose_k(len(table), reliability, confidence) if k is None else check_k(k, len(table))
        unit = _unit(forms, table, chosen)
        result = solve_quantile(
            replace(problem, objective=unit * problem.objective),
            unit * forms,
            table,
            chosen,
            method=method,
            solver=check_solver(solver),
            clock=clock,
            seed=seed,
            separation=separation,
            patient=time_limit is not None,
        )
    notes = (
        [f"k was chosen for reliability {reliability:g} at confidence {confidence:g}."] if k is None else []
    )
    if result.x is not None and result.z is not None:
        result = replace(result, x=np.sqrt(unit) * result.x, z=unit * result.z)
        notes.append(
            f"With independent samples, any one row holds with probability at least "
            f"{reliability_of(chosen, len(table), confidence):.4f} at confidence {confidence:g}. "
            f"The bound p* of Brock et al. is {paper_bound(chosen, len(table)):.4f}."
        )
    return replace(result, notes=(*result.notes, *notes))


def _unit(forms: sp.csr_array, samples: np.ndarray, k: int) -> float:
    """The unit of |x|² in which to solve: 1, unless all rows point to far larger or far smaller values."""
    telling = samples.any(axis=0) & (np.diff(forms.indptr) > 0)
    hints = (row_scales(forms, samples, k) / row_sizes(forms))[telling]
    return 4.0 ** np.trunc(np.log(np.clip(1.0, hints.min(), hints.max())) / np.log(4)) if len(hints) else 1.0


def read_table(samples: Any, rows: int) -> np.ndarray:
    """The user's samples as a checked (S, rows) array."""
    if rows == 0:
        raise InputError("constraints is empty. Give at least one matrix, with a column of samples for it.")
    try:
        given = samples.toarray() if sp.issparse(samples) else np.asarray(samples)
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
