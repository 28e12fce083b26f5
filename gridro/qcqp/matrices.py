"""Users' dense or sparse matrices, checked and turned into a QCQP's rows."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridro.checks import Problems
from gridro.errors import InputError
from gridro.qcqp.problem import QCQP, Pattern, unconstrained

Matrix: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix

_ASYMMETRY = 1e-9  # of the largest entry: more than this is no rounding error
_LISTED = 10  # faulty matrices that an error names


def read_matrices(objective: Matrix, constraints: Iterable[Matrix]) -> tuple[QCQP, sp.csr_array]:
    """The problem of minimising xᴴM₀x with no rows yet, and one form xᴴMᵢx for each constraint."""
    is_one_matrix = getattr(constraints, "ndim", 3) == 2
    if is_one_matrix or not isinstance(constraints, Iterable):
        raise InputError("constraints must be a list of n × n matrices. Put a single matrix in a list.")
    named = [("objective", objective), *((f"constraints[{i}]", m) for i, m in enumerate(constraints))]
    matrices: list[sp.coo_array] = []
    problems = Problems()
    for name, given in named:
        matrix = problems.attempt(_hermitian, name, given, matrices[0].shape if matrices else None)
        if matrix is not None:
            matrices.append(matrix)
    if len(problems) > _LISTED:
        problems[_LISTED:] = [f"{len(problems) - _LISTED} more matrices."]
    problems.stop()
    row = np.repeat(np.arange(len(matrices)), [matrix.nnz for matrix in matrices])
    i, j, c = (np.concatenate([getattr(m, part) for m in matrices]) for part in ("col", "row", "data"))
    pattern = Pattern.of_pairs(matrices[0].shape[0], np.column_stack([i, j]))
    forms = pattern.forms(row, i, j, c, len(matrices))
    return unconstrained(pattern, forms[:1].toarray()[0]), forms[1:]


def _hermitian(name: str, given: Matrix, shape: tuple[int, ...] | None) -> sp.coo_array:
    try:
        values: np.ndarray | sp.sparray = given if sp.issparse(given) else np.asarray(given, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is not a matrix of numbers. Pass a NumPy array or a SciPy sparse matrix."
        ) from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.shape[0] == 0:
        raise InputError(f"{name} has shape {values.shape}. It must be a square matrix.")
    if shape is not None and values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}. All matrices must have the same shape, {shape}.")
    matrix = sp.csr_array(values, dtype=complex)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds NaN or infinity. Every entry must be finite.")
    if abs(matrix - matrix.conj().T).max() > _ASYMMETRY * abs(matrix).max():
        raise InputError(f"{name} is not Hermitian (symmetric, if real). Pass (M + M.conj().T) / 2.")
    return sp.coo_array(matrix / 2 + matrix.conj().T / 2)  # a sparse sum stores no zeros
