"""The SDPs of Algorithm 4.4 of Nie et al.: the pair (4.1)-(4.2), and the worst case at a fixed decision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from gridro.conic.cones import ConeProgram, Cones
from gridro.conic.convex import is_infeasible
from gridro.conic.duality import proved_bound
from gridro.conic.modelling import memberships
from gridro.conic.solver import Solver
from gridro.errors import InputError
from gridro.moments.distribution import Distribution
from gridro.moments.polynomial import Region, coefficient_table, evaluate, monomials, positions
from gridro.moments.sos.atoms import proposals
from gridro.moments.sos.conditions import Conditions
from gridro.moments.sos.fitting import FitGoal, fit
from gridro.moments.sos.localizing import moment_cone
from gridro.moments.sos.problem import DroProblem
from gridro.moments.sos.tolerance import TOLERANCE
from gridro.sparse import selection, widen


@dataclass(frozen=True, eq=False)
class PseudoMoments:
    """z* of one expectation divided by its `mass`, with the helpers that put it in the moment set."""

    moments: np.ndarray
    helpers: np.ndarray
    mass: float


@dataclass(frozen=True, eq=False)
class DroRelaxed:
    """The outcome of (4.1)-(4.2). `value` bounds the problem once every `pseudo` has a distribution."""

    status: str  # of (4.1): "solved", "infeasible", "unbounded", "time" or "failed"
    value: float = -math.inf
    x: np.ndarray | None = None  # π(w*)
    covariance: np.ndarray | None = None  # of x under w*; zero when w* is a point
    pseudo: tuple[PseudoMoments | None, ...] = ()  # None for an expectation that does not bind


@dataclass(frozen=True, eq=False)
class _Ambiguity:
    """Moments z in 𝒮[g] whose truncation lies in the conic hull of Y. The variables are z, then helpers."""

    basis: np.ndarray
    cones: list[Cones]

    @staticmethod
    def of(support: Region, conditions: Conditions, order: int) -> "_Ambiguity":
        cone = moment_cone(support, order)
        width = len(cone.basis) + conditions.on_helpers.shape[1]
        localizing = [replace(run, matrix=widen(run.matrix, width)) for run in cone.cones]
        return _Ambiguity(cone.basis, [*conditions.hull(cone.basis), *localizing])

    @property
    def width(self) -> int:
        return self.cones[0].matrix.shape[1]

    def program(self, cost: np.ndarray, one: int = 0) -> ConeProgram:
        """The least cost of the first moments, with the variable at `one` held at 1."""
        normal = Cones("zero", selection(np.array([one]), self.width), -1.0)
        return ConeProgram.of(np.pad(cost, (0, self.width - len(cost))), [*self.cones, normal])


def central_member(support: Region, conditions: Conditions, order: int, solver: Solver) -> np.ndarray | None:
    """Moments with mass 1 from the inside of the relaxed ambiguity set, or None if the solver finds none.

    Refuses a set that is empty at this order. It would make every expectation hold vacuously.
    """
    ambiguity = _Ambiguity.of(support, conditions, order)
    for one in (len(ambiguity.basis), 0):  # first in Y itself, then with mass 1
        program = ambiguity.program(np.zeros(1), one)
        member = solver.solve(program).point
        if member is None and is_infeasible(program.cones, solver):
            raise InputError(
                "The moment set is empty: no distribution on the support meets the moment conditions. "
                "Loosen them, or widen the support."
            )
    return member


def relax(problem: DroProblem, order: int, lift: int, solver: Solver, *, margin: bool = False) -> DroRelaxed:
    """Solve (4.2), and read (4.1) from its multipliers.

    With `margin`, drop the objective and minimise the expectations' shortfall, down to 0.
    """
    count = problem.feasible.variables
    cone = moment_cone(problem.feasible, lift, problem.curved)
    linear = np.eye(len(cone.basis))[:, positions(cone.basis, monomials(count, 1))]
    cost = coefficient_table([problem.objective.times(0.0 if margin else 1.0)], cone.basis)[0]
    ambiguity = _Ambiguity.of(problem.support, problem.conditions, order)
    parts = [cp.Variable(ambiguity.width) for _ in problem.expectations]
    priced = sum(table.T @ z[: len(table)] for table, z in zip(problem.tables, parts, strict=True))
    value = cp.Variable()  # γ − ⟨b, y⟩
    identity = cone.nonnegative_polynomial() + linear @ priced + value * linear[:, 0] == cost
    constraints = [identity, *(constraint for z in parts for constraint in memberships(ambiguity.cones, z))]
    if margin:
        constraints.append(sum(z[0] for z in parts) <= 1)
    status = solver.solve_model(cp.Problem(cp.Maximize(value), constraints))
    if status != "solved":
        return DroRelaxed({"infeasible": "unbounded", "unbounded": "infeasible"}.get(status, status))

    lifted = np.asarray(identity.dual_value)
    # What the identity misses by, priced at w*, is an error in the bound.
    error = np.abs(identity.expr.value) @ np.abs(lifted)
    if not abs(lifted[0] - 1) + error / max(1.0, abs(value.value)) <= 100 * TOLERANCE:
        return DroRelaxed("failed")
    x = (linear.T @ lifted)[1:]
    covariance = np.zeros((count, count))
    curved = np.eye(count, dtype=int)[problem.curved]
    second = lifted[positions(cone.basis, curved[:, None] + curved)]
    covariance += curved.T @ (second - np.outer(curved @ x, curved @ x)) @ curved
    pseudo = []
    for table, z in zip(problem.tables, parts, strict=True):
        # A tiny multiplier is dropped, and what it added to the value goes with it.
        mass, added = max(z.value[0], 1e-12), np.abs(z.value[: len(table)] @ table) @ np.abs(np.r_[1, x])
        binds = np.abs(z.value[: len(table)]).max() > TOLERANCE / 10
        moments, helpers = np.split(z.value / mass, [len(ambiguity.basis)])
        pseudo.append(PseudoMoments(moments, helpers, mass) if binds else None)
        error += 0.0 if binds else added
    return DroRelaxed("solved", float(value.value - error), x, covariance, tuple(pseudo))


def proved_value(problem: DroProblem, relaxed: DroRelaxed, measures: Sequence[Distribution | None]) -> float:
    """The relaxation's value, less what it owes to the differences between y* and these distributions."""
    assert relaxed.x is not None
    basis, value = monomials(problem.support.variables, problem.degree), relaxed.value
    for table, pseudo, found in zip(problem.tables, relaxed.pseudo, measures, strict=True):
        if pseudo is not None and found is not None:
            difference = found.weights @ evaluate(basis, found.atoms) - pseudo.moments[: len(basis)]
            value -= pseudo.mass * np.abs(difference @ table) @ np.abs(np.r_[1, relaxed.x])
    return float(value)


def least_expectation(
    problem: DroProblem, coefficients: np.ndarray, order: int, solver: Solver
) -> tuple[float, PseudoMoments] | None:
    """A lower bound on E[coefficients · [ξ]_d] over the ambiguity set, and the moments that reach it."""
    ambiguity = _Ambiguity.of(problem.support, problem.conditions, order)
    size = np.abs(coefficients).max() or 1.0
    program = ambiguity.program(coefficients / size)
    found = solver.solve(program)
    if found.point is None:
        return None
    moments, helpers = np.split(found.point, [len(ambiguity.basis)])
    # No distribution on the support has larger moments, however little of it the frame shows.
    reach = np.r_[evaluate(ambiguity.basis, problem.extent), 1 + 2 * np.abs(helpers)]
    bound = proved_bound(program.within(reach), found.duals, found.point, solver.clock)[0]
    return size * bound, PseudoMoments(moments, helpers, 1.0)


def distribution_of(
    problem: DroProblem, pseudo: PseudoMoments, table: np.ndarray, order: int, solver: Solver
) -> Distribution | None:
    """A member of the ambiguity set that agrees with `pseudo` on each polynomial in `table`."""
    basis = monomials(problem.support.variables, problem.degree)
    target, conditions = pseudo.moments[: len(basis)], problem.conditions
    matrix, constants = conditions.matrix(basis), conditions.on_helpers @ pseudo.helpers
    shared = np.r_[np.eye(1, len(basis)), table.T]

    def essentials(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = matrix @ moments + constants
        outside = conditions.breaches(np.nan_to_num(values))
        return np.r_[shared @ (moments - target), outside @ values], np.r_[shared, outside @ matrix]

    goal = FitGoal(basis, target, problem.support, essentials)
    for atoms in proposals(pseudo.moments, problem.degree, order, problem.support, solver):
        found = fit(atoms, goal)
        if found is not None and problem.yardstick.admits(found, pseudo.helpers * conditions.helper_units):
            return found
    return None
