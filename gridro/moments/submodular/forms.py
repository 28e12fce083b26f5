"""Quadratics as matrices on [1, x], and the certificate that one is non-negative on the unit box."""

from typing import Any

import cvxpy as cp
import numpy as np

from gridro.conic.units import Frame
from gridro.errors import InputError


def bordered(matrix: np.ndarray, vector: np.ndarray, constant: float) -> np.ndarray:
    """M such that [1, x]'M[1, x] = x'·matrix·x + vector'x + constant."""
    return np.block([[np.array([[constant]]), vector[None] / 2], [vector[:, None] / 2, matrix]])


def from_unit_box(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """T such that [1, x] = T[1, u], as u fills the unit box and x the given one."""
    return Frame(lower, upper - lower).matrix


def products(multipliers: Any) -> Any:
    """The matrix of Σ Zᵢⱼ uᵢ(1 − uⱼ), which is non-negative on the unit box if Z is. Z may be cvxpy's."""
    size = multipliers.shape[0]
    plain = np.eye(size, size + 1, k=1)
    half = plain.T @ multipliers @ (np.eye(1, size + 1) - plain)
    return (half + half.T) / 2


def nonnegative_on_unit_box(form: Any) -> tuple[Any, Any]:
    """Proposition 3: a cvxpy constraint that keeps the quadratic `form` at or above 0, and its Z."""
    size = form.shape[0] - 1
    multipliers = cp.Variable((size, size), nonneg=True)
    return form - products(multipliers) >> 0, multipliers


def least_value(remainder: np.ndarray) -> float:
    """A lower bound on a nearly semidefinite quadratic where |[1, u]|² ≤ n + 1, as on the unit box."""
    least = np.linalg.eigvalsh((remainder + remainder.T) / 2)[0]
    return float(least * (len(remainder) if least < 0 else 1))


def require_size(size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"{size} variables are past the size limit of {most}. Split the problem, or fix some."
        )
