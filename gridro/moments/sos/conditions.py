"""The set Y of allowed moments, written with cvxpy, and its conic hull (5.1), (5.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from gridro.conic.cones import Cones, cone_rows, with_rows
from gridro.conic.modelling import read_program
from gridro.conic.scaling import RowScaling
from gridro.conic.units import ROUNDING, Frame
from gridro.errors import InputError
from gridro.moments.distribution import Distribution
from gridro.moments.polynomial import Polynomial, coefficient_table, evaluate, monomials
from gridro.moments.sos.symbolic import read_polynomial
from gridro.sparse import selection

_STATED = ROUNDING / 8  # the rounding in a number that the caller computed, such as mean² + variance
_LEAST_SIZE = 0.1  # of a scaled condition whose terms all vanish


@dataclass(frozen=True, eq=False)
class StatedConditions:
    """on_moments @ E[polynomials] + on_helpers @ helpers lies in a product of cones.

    helpers[0] multiplies the constants: at 1 this is Y, and at any value ≥ 0 its conic hull.
    The other helpers are the variables that cvxpy adds for norms and the like.
    """

    polynomials: tuple[Polynomial, ...]
    on_moments: sp.csr_array
    on_helpers: sp.csr_array
    cones: Sequence[Cones]  # only their kinds and sizes count

    @property
    def degree(self) -> int:
        return max(p.degree for p in self.polynomials)

    def in_frame(self, frame: Frame) -> "Conditions":
        """The same set for the moments of the frame's u, with rows and helpers of about unit size."""
        basis = monomials(len(frame.centre), self.degree)
        moments = self.on_moments @ coefficient_table([p.in_frame(frame) for p in self.polynomials], basis)
        table, own = np.c_[moments, self.on_helpers.toarray()], len(basis) + 1
        scaling = RowScaling(self.cones, sp.csr_array(table))
        table = scaling.turn @ table
        noise = _STATED * np.abs(table[:, :own]).max(axis=1)
        table = self._without_equations(table, own)
        sizes = np.abs(table[:, :own]).max(axis=1)
        factors, units = scaling.balance(sp.csr_array(table[:, own:]), sizes, np.ones(len(table)))
        table = scaling.turn_back @ (factors[:, None] * table * np.r_[np.ones(own), units])
        noise = abs(scaling.turn_back) @ (factors * noise)
        return Conditions(
            basis, table[:, : len(basis)], table[:, len(basis) :], self.cones, np.r_[1, units], noise
        )

    def _without_equations(self, table: np.ndarray, own: int) -> np.ndarray:
        """Take each equation out of the other rows, lowest degree first.

        Far from 0, E[ξ²] is nearly a multiple of the mean. With the mean taken out, it is the variance.
        """
        rows = [i for run, at in cone_rows(self.cones) if run.kind == "zero" for i in at.flat]
        highest = ((table[:, : own - 1] != 0) * np.arange(own - 1)).max(axis=1)
        noise = ROUNDING * np.abs(table).max(axis=1)
        for i in sorted(rows, key=lambda row: highest[row]):
            if table[i].any() and not table[i, own:].any():
                shares = table @ table[i] / (table[i] @ table[i])
                shares[i] = 0.0
                table = table - np.outer(shares, table[i])
                table[np.abs(table).max(axis=1) <= noise] = 0.0
        return table


@dataclass(frozen=True, eq=False)
class Conditions:
    """`StatedConditions` in a frame, on the moments of the monomials in `basis`."""

    basis: np.ndarray
    on_moments: np.ndarray
    on_helpers: np.ndarray
    cones: Sequence[Cones]  # only their kinds and sizes count
    helper_units: np.ndarray
    noise: np.ndarray  # the caller's rounding in each row

    @property
    def degree(self) -> int:
        return int(self.basis.sum(axis=1).max())

    def matrix(self, basis: np.ndarray) -> np.ndarray:
        """`on_moments`, for a graded `basis` of the same or a higher degree."""
        return np.pad(self.on_moments, ((0, 0), (0, len(basis) - len(self.basis))))

    def hull(self, basis: np.ndarray) -> list[Cones]:
        """The conic hull, as cones around the moments on `basis` followed by the helpers."""
        matrix = sp.csr_array(np.c_[self.matrix(basis), self.on_helpers])
        scale = Cones("nonneg", selection(np.array([len(basis)]), matrix.shape[1]))
        return [scale, *with_rows(self.cones, matrix, np.zeros(matrix.shape[0]))]

    def breaches(self, values: np.ndarray) -> np.ndarray:
        """A matrix whose product with the rows' `values` lists how far they lie outside their cones."""
        blocks = []
        for run, at in cone_rows(self.cones):
            for part in values[at] if run.size > 1 else [values[at.ravel()]]:
                if run.kind == "psd" and run.size > 1:
                    vectors = np.linalg.eigh(part.reshape(run.size, run.size))[1]
                    block = np.einsum("ik,jk->kij", vectors, vectors).reshape(run.size, -1)
                elif run.kind == "soc" and run.size > 1:
                    block = np.r_[1, -part[1:] / (np.linalg.norm(part[1:]) or 1.0)][None]
                else:
                    block = np.eye(part.size)
                blocks.append(block if run.kind == "zero" else block * (block @ part < 0)[:, None])
        return block_diag(*blocks)

    def violation(self, distribution: Distribution, helpers: np.ndarray) -> float:
        """The worst breach by a distribution, relative to the expected values in the same condition."""
        table = evaluate(self.basis, distribution.atoms).T
        values = self.on_moments @ (table @ distribution.weights) + self.on_helpers @ helpers
        sizes = np.abs(self.on_moments) @ (np.abs(table) @ distribution.weights)
        sizes += np.abs(self.on_helpers) @ np.abs(helpers) + _LEAST_SIZE
        for _, at in cone_rows(self.cones):  # the rows of one cone can only be scaled together
            sizes[at] = sizes[at].max(axis=1, keepdims=True)
        outside = self.breaches(values / sizes)
        return float((np.abs(outside @ (values / sizes)) - np.abs(outside) @ (self.noise / sizes)).max())


def read_conditions(
    moments: Callable[..., Any] | None, randoms: Sequence[Any], unit_mass: bool
) -> StatedConditions:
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
    program = read_program("The moment conditions", problem)[0]
    if any(cones.kind in ("exp", "power") for cones in program.cones):
        raise InputError("Moment conditions can be linear, second-order or semidefinite, and nothing else.")
    added, tagged = np.split(np.argsort(program.linear, kind="stable"), [-len(tags)])
    helpers = sp.hstack([sp.csr_array(program.offset[:, None]), program.matrix[:, added]], format="csr")
    return StatedConditions(tuple(polynomials), program.matrix[:, tagged], helpers, program.cones)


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
