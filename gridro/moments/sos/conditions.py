"""The set Y of allowed moments, written with cvxpy, and its conic hull (5.1), (5.2)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from gridro.errors import InputError
from gridro.moments.distribution import Distribution
from gridro.moments.polynomial import Polynomial, coefficient_table
from gridro.moments.sos.symbolic import read_polynomial


@dataclass(frozen=True, eq=False)
class Conditions:
    """on_moments @ E[polynomials] + on_helpers @ helpers lies in a product of cones.

    helpers[0] multiplies the constants: at 1 this is Y, and at any value ≥ 0 its conic hull.
    The other helpers are the variables that cvxpy adds for norms and the like.
    """

    polynomials: tuple[Polynomial, ...]
    on_moments: sp.csr_array
    on_helpers: sp.csr_array
    cones: tuple[tuple[Any, slice], ...]  # each kind with its rows; a "psd" is a whole flattened matrix

    @property
    def degree(self) -> int:
        return max(p.degree for p in self.polynomials)

    def in_frame(self, centre: np.ndarray, unit: np.ndarray) -> "Conditions":
        """The same set for u, where ξ = centre + unit · u, with each cone's largest coefficient near 1."""
        polynomials = tuple(p.in_frame(centre, unit) for p in self.polynomials)
        sizes = abs(self.on_moments) @ np.array([p.size for p in polynomials])
        sizes = np.maximum(sizes, abs(self.on_helpers).max(axis=1).toarray().ravel())
        sizes = self._per_cone(np.where(sizes > 0, sizes, 1.0))
        scale = sp.diags_array(1 / sizes)
        return replace(
            self,
            polynomials=polynomials,
            on_moments=scale @ self.on_moments,
            on_helpers=scale @ self.on_helpers,
        )

    def matrix(self, basis: np.ndarray) -> sp.csr_array:
        """`on_moments`, for the moments of the monomials in `basis`."""
        return self.on_moments @ sp.csr_array(coefficient_table(self.polynomials, basis))

    def hull(self, moments: Any, basis: np.ndarray) -> tuple[list[Any], Any]:
        """Constraints that put the cvxpy vector `moments` in the conic hull, and their helpers."""
        helpers = cp.Variable(self.on_helpers.shape[1])
        matrix = self.matrix(basis)
        constraints = [helpers[0] >= 0]
        for kind, rows in self.cones:
            values = matrix[rows] @ moments + self.on_helpers[rows] @ helpers
            if kind == "psd":
                constraints.append(cp.reshape(values, (math.isqrt(values.size),) * 2, order="C") >> 0)
            elif kind == "soc":
                constraints.append(cp.SOC(values[0], values[1:]))
            else:
                constraints.append(values == 0 if kind == "zero" else values >= 0)
        return constraints, helpers

    def breaches(self, values: np.ndarray) -> np.ndarray:
        """A matrix whose product with the rows' `values` lists how far they lie outside their cones."""
        blocks = []
        for kind, rows in self.cones:
            part = values[rows]
            if kind == "psd":
                vectors = np.linalg.eigh(part.reshape(math.isqrt(part.size), -1))[1]
                block = np.einsum("ik,jk->kij", vectors, vectors).reshape(len(vectors), -1)
            elif kind == "soc":
                block = np.r_[1, -part[1:] / (np.linalg.norm(part[1:]) or 1.0)][None]
            else:
                block = np.eye(part.size)
            blocks.append(block if kind == "zero" else block * (block @ part < 0)[:, None])
        return block_diag(*blocks)

    def violation(self, distribution: Distribution, helpers: np.ndarray) -> float:
        """The worst breach by a distribution, relative to the expected values in the same condition."""
        table = np.array([p(distribution.atoms) for p in self.polynomials])
        values = self.on_moments @ (table @ distribution.weights) + self.on_helpers @ helpers
        sizes = abs(self.on_moments) @ (np.abs(table) @ distribution.weights)
        values /= self._per_cone(sizes + abs(self.on_helpers) @ np.abs(helpers) + 1e-3)
        return float(np.abs(self.breaches(values) @ values).max())

    def _per_cone(self, sizes: np.ndarray) -> np.ndarray:
        """Rows of one curved cone can only be scaled together."""
        for kind, rows in self.cones:
            if kind in ("soc", "psd"):
                sizes[rows] = sizes[rows].max()
        return sizes


def read_conditions(
    moments: Callable[..., Any] | None, randoms: Sequence[Any], unit_mass: bool
) -> Conditions:
    """Call `moments(E)`. E(1) = 1 is added if `unit_mass`, or if E is never applied to a constant."""
    polynomials: list[Polynomial] = []
    variables: list[Any] = []

    def expect(argument: Any) -> Any:
        table = np.array(argument.tolist() if hasattr(argument, "tolist") else argument, dtype=object)
        polynomials.extend(read_polynomial("The argument of E", entry, randoms) for entry in table.flat)
        variables.append(cp.Variable(table.size))
        return cp.reshape(variables[-1], table.shape, order="C")

    constraints = [] if moments is None else _call(moments, expect)
    if unit_mass or not any(p.degree == 0 and p.powers.size for p in polynomials):
        constraints.append(expect(1) == 1)
    # The objective tags each expected value, so that its column can be found in the conic form.
    tags = np.arange(1.0, len(polynomials) + 1)
    problem = cp.Problem(cp.Minimize(tags @ cp.hstack(variables)), constraints)
    if problem.is_mixed_integer() or not problem.is_dcp():
        raise InputError(
            "The moment conditions must be convex by cvxpy's rules. Give their convex hull, such as "
            "norm(...) <= r for norm(...) == r: the worst case of an expectation is the same."
        )
    data = problem.get_problem_data("CLARABEL")[0]
    columns = np.argsort(data["c"], kind="stable")
    expand, cones = _cones(data["dims"], len(data["b"]))
    matrix, constants = -sp.csc_array(data["A"]), np.asarray(data["b"])
    if np.isnan(constants).any() or not np.isfinite(matrix.data).all():
        raise InputError("The moment conditions have entries that are NaN.")
    if (constants == -np.inf).any():
        raise InputError("The moment set is empty: a lower bound is +inf, or an upper bound −inf.")
    # A row with an infinite bound says nothing.
    expand = expand @ sp.diags_array(np.isfinite(constants).astype(float))
    helpers = sp.hstack([sp.csc_array(np.nan_to_num(constants)[:, None]), matrix[:, columns[: -len(tags)]]])
    on_moments = sp.csr_array(expand @ matrix[:, columns[-len(tags) :]])
    return Conditions(tuple(polynomials), on_moments, sp.csr_array(expand @ helpers), cones)


def _call(moments: Callable[..., Any], expect: Callable[..., Any]) -> list[Any]:
    usage = "moments must be a function of E that returns cvxpy constraints, such as lambda E: [E(t) <= 1]."
    if not callable(moments):
        raise InputError(usage)
    try:
        returned = moments(expect)
    except Exception as error:
        # cvxpy raises a bare Exception for a <= b <= c.
        if "truth value" not in str(error):
            raise
        raise InputError("Write a <= E(t) <= b in the moment conditions as two constraints.") from error
    constraints = [returned] if isinstance(returned, cp.Constraint) else returned
    if not hasattr(constraints, "__iter__"):
        raise InputError(usage)
    constraints = list(constraints)
    if not all(isinstance(constraint, cp.Constraint) for constraint in constraints):
        raise InputError(usage)
    return constraints


def _cones(dims: Any, rows: int) -> tuple[sp.csr_array, tuple[tuple[Any, slice], ...]]:
    """The cones of Clarabel's form, and the map that unpacks its triangles into whole matrices."""
    kinds = [("zero", dims.zero), ("nonneg", dims.nonneg), *(("soc", size) for size in dims.soc)]
    kinds += [("psd", side) for side in dims.psd]
    blocks, cones, start = [], [], 0
    for kind, size in kinds:
        if not size:
            continue
        block = sp.eye_array(size)
        if kind == "psd":
            i, j = np.indices((size, size)).reshape(2, -1)
            packed = np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
            block = sp.coo_array((np.where(i == j, 1.0, math.sqrt(0.5)), (np.arange(size**2), packed)))
        blocks.append(block)
        cones.append((kind, slice(start, start + block.shape[0])))
        start += block.shape[0]
    if sum(block.shape[1] for block in blocks) != rows:
        raise InputError("Moment conditions can be linear, second-order or semidefinite, and nothing else.")
    return sp.block_diag(blocks, format="csr") if blocks else sp.csr_array((0, 0)), tuple(cones)
