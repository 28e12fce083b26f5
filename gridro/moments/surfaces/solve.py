"""Semi-infinite and moment-robust programs, each as an oracle for the cutting-surface method."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from gridro.clock import time_budget
from gridro.conic.convex import Constraints, Objective, convex_model
from gridro.conic.solver import Solver, check_solver
from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.distribution import Distribution
from gridro.moments.surfaces.central import CutSolution, cutting_surfaces
from gridro.moments.surfaces.columns import PROBABILISTIC, Columns, generator
from gridro.moments.surfaces.domain import Domain, peaks, uniform
from gridro.moments.surfaces.families import CutFinding, Family, Rows, read_families
from gridro.moments.surfaces.moment_set import MomentSet
from gridro.moments.surfaces.settings import CutSettings

Loss = Callable[[np.ndarray], cp.Expression | np.ndarray]  # points (K, d) to K convex expressions

_DEFAULTS = CutSettings()
_REMEMBERED = 20  # past worst points that each search starts from
_PROBES = 64  # uniform points that show how much a constraint varies over the index set


def solve_semi_infinite(
    objective: Objective,
    constraints: Constraints,
    for_all: Rows | Sequence[Rows],
    index: Domain,
    *,
    oracle: Callable[[], ArrayLike] | None = None,
    settings: CutSettings = _DEFAULTS,
    solver: str | None = None,
    time_limit: float | None = None,
) -> CutSolution:
    """Minimise a convex cost under an inequality that must hold at every point of a set.

    Violations are found by a random search, so the stopping test is probabilistic.

    Parameters
    ----------
    objective : cvxpy expression or float
        The convex cost.
    constraints : cvxpy constraints
        Convex constraints, which should bound the decisions.
    for_all : callable, or a list of them
        Maps points (K, d) to a convex cvxpy inequality with K entries.
    index : Domain
        The points at which `for_all` must hold.
    oracle : callable, optional
        Replaces the search. It reads the variables' values, and returns points (K, d) that include the worst.
    settings : CutSettings
        How the cutting-surface method runs.
    solver : str, optional
        The conic solver. The default is Clarabel.
    time_limit : float, optional
        In seconds. The default is 120.

    Returns
    -------
    CutSolution
        The status, cost, lower bound and worst points. The decisions are left in their cvxpy variables.

    Raises
    ------
    InputError
        If the model is not convex, a function returns the wrong shape, or the first cuts leave it unbounded.
    """
    objective, constraints = convex_model(objective, constraints)
    families = read_families("for_all", for_all)
    if not families or not isinstance(index, Domain):
        raise InputError("Give for_all, a function of the points, and index, a Domain(lower, upper).")
    rng = generator(settings.seed)
    probes = uniform(index, _PROBES, rng)
    first = probes[:1]
    known = [first for _ in families]

    def examine() -> list[CutFinding]:
        findings = []
        offered = None if oracle is None else _offered(oracle(), len(index.lower))
        for i, family in enumerate(families):
            if offered is None:
                points, values = peaks(family.values, index, known[i], settings.samples, rng)
            else:
                points, values = offered, family.values(offered)
            where = Distribution(points[[values.argmax()]], np.ones(1))
            known[i] = np.concatenate([known[i], where.atoms])[-_REMEMBERED:]
            spread = float(np.ptp(np.r_[family.values(probes), values.max()]))
            findings.append(family.finding(where, float(values.max()), spread, complete=True))
        return findings

    seeds = [family.expected(Distribution(first, np.ones(1))) for family in families]
    with time_budget(time_limit) as clock:
        conic = Solver(check_solver(solver), clock)
        solution = cutting_surfaces(objective, constraints, seeds, examine, settings, conic)
    return solution if oracle else _with_caveat(solution)


def solve_moment_robust(
    objective: Objective,
    constraints: Constraints,
    moment_set: MomentSet,
    *,
    loss: Loss | None = None,
    expectation: Rows | Sequence[Rows] = (),
    settings: CutSettings = _DEFAULTS,
    solver: str | None = None,
    time_limit: float | None = None,
) -> CutSolution:
    """Minimise a convex cost plus a worst-case expected loss, under inequalities that hold on average.

    The stopping test is probabilistic, as in `worst_case_expectation`.

    Parameters
    ----------
    objective : cvxpy expression or float
        The convex cost that is certain.
    constraints : cvxpy constraints
        Convex constraints, which should bound the decisions.
    moment_set : MomentSet
        The distributions that the worst case and each average range over.
    loss : callable, optional
        Maps points (K, d) to a convex cvxpy expression with K entries.
    expectation : callable, or a list of them
        Maps points (K, d) to a convex cvxpy inequality with K entries.
    settings : CutSettings
        How the cutting-surface method runs.
    solver : str, optional
        The conic solver. The default is Clarabel.
    time_limit : float, optional
        In seconds. The default is 120.

    Returns
    -------
    CutSolution
        The status, cost, lower bound, and worst distributions: for `loss`, then for each `expectation`.
        The decisions are left in their cvxpy variables.

    Raises
    ------
    InputError
        If the moment set is empty, the model is not convex, a function returns the wrong shape, or the
        first cuts leave it unbounded.
    """
    objective, constraints = convex_model(objective, constraints)
    families = read_families("expectation", expectation)
    if loss is not None:
        worst_loss = cp.Variable()  # z of problem (5)
        objective = objective + worst_loss
        families.insert(0, Family("loss", lambda points: _loss(loss, points) <= worst_loss))
    if not families:
        raise InputError("Nothing is uncertain: give a loss or an expectation.")
    rng = generator(settings.seed)

    def examine() -> list[CutFinding]:
        findings = []
        for family, pool in zip(families, pools, strict=True):
            worst, spread = pool.maximise(family.values, settings.tolerance / 4)
            findings.append(family.finding(worst.distribution, worst.value, spread, complete=worst.converged))
        return findings

    with time_budget(time_limit) as clock:
        conic = Solver(check_solver(solver), clock)
        pools = [Columns(moment_set, settings.samples, rng, clock) for _ in families]
        if not all(pool.find_first() for pool in pools):
            message = "The time ran out before a distribution with these moments was found."
            return CutSolution("failed", message, None, None, (), 0, 0, 0)
        seeds = [family.expected(pool.first) for family, pool in zip(families, pools, strict=True)]
        return _with_caveat(cutting_surfaces(objective, constraints, seeds, examine, settings, conic))


def _loss(loss: Loss, points: np.ndarray) -> cp.Expression | np.ndarray:
    value = loss(points) if callable(loss) else None
    if not isinstance(value, cp.Expression | np.ndarray) or value.size != len(points):
        raise InputError("loss must map points (K, d) to a cvxpy expression with K entries.")
    return value


def _offered(points: ArrayLike, size: int) -> np.ndarray:
    table = checks.real_array("The oracle's answer", points)
    if not table.size or table.size % size:
        raise InputError(f"The oracle must return one or more points with {size} coordinates each.")
    return table.reshape(-1, size)


def _with_caveat(solution: CutSolution) -> CutSolution:
    found = solution.objective is not None
    return replace(solution, message=f"{solution.message} {PROBABILISTIC}") if found else solution
