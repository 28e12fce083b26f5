"""Semi-infinite and moment-robust programs, each as an oracle for the cutting-surface method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from gridro.clock import time_budget
from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.distribution import Distribution
from gridro.moments.engine import Engine, convex_model, magnitude
from gridro.moments.surfaces.central import CutSettings, CutSolution, Finding, cutting_surfaces
from gridro.moments.surfaces.columns import PROBABILISTIC, Columns, MomentSet, generator
from gridro.moments.surfaces.domain import Domain, peaks, uniform
from gridro.qcqp.conic import check_solver

Rows = Callable[[np.ndarray], Any]  # points (K, d) to a cvxpy inequality with K entries

_DEFAULTS = CutSettings()
_REMEMBERED = 20  # past worst points that each search starts from


@dataclass(frozen=True, eq=False)
class _Family:
    """g(x, t) ≤ 0, for any batch of points t."""

    name: str
    rows: Rows

    def at(self, points: np.ndarray) -> Any:
        row = self.rows(points)
        if not isinstance(row, cp.constraints.Inequality) or row.size != len(points):
            raise InputError(
                f"{self.name} must map points (K, d) to a cvxpy inequality with K entries, "
                "such as lambda t: t[:, 0] * x <= 1."
            )
        return row

    def values(self, points: np.ndarray) -> np.ndarray:
        values = self.at(points).expr.value
        if values is None:
            raise InputError(
                f"{self.name} must use the same cvxpy variables at every call. Make them outside it."
            )
        return checks.real_array(f"The value of {self.name}", values).ravel()

    def expected(self, where: Distribution) -> Any:
        expression = self.at(where.atoms).expr
        if not expression.is_convex():
            raise InputError(
                f"{self.name} is not convex in the decisions, by cvxpy's rules, at {where.atoms[0].tolist()}."
            )
        return where.weights @ cp.vec(expression, order="C")

    def size(self, where: Distribution) -> float:
        """What a violation is measured against: the larger side, at the heaviest atom."""
        return magnitude(self.at(where.atoms[[where.weights.argmax()]]))


def solve_semi_infinite(
    objective: Any,
    constraints: Any,
    for_all: Rows | Sequence[Rows],
    index: Domain,
    *,
    oracle: Callable[[], Any] | None = None,
    settings: CutSettings = _DEFAULTS,
    solver: str | None = None,
    time_limit: float | None = None,
) -> CutSolution:
    """Minimise the cvxpy `objective` subject to `constraints`, and to `for_all`(t) for each t in `index`.

    `for_all` maps points (K, d) to a convex inequality with K entries. The decisions should be bounded.
    Violations are found by a random search, so the stopping test is probabilistic. An `oracle` replaces
    the search: it reads the variables' values, and returns points (K, d) that include the worst.
    """
    objective, constraints = convex_model(objective, constraints)
    families = _families("for_all", for_all)
    if not families or not isinstance(index, Domain):
        raise InputError("Give for_all, a function of the points, and index, a Domain(lower, upper).")
    rng = generator(settings.seed)
    first = uniform(index, 1, rng)
    known = [first for _ in families]

    def examine() -> list[Finding]:
        findings = []
        offered = None if oracle is None else _offered(oracle(), len(index.lower))
        for i, family in enumerate(families):
            if offered is None:
                points, values = peaks(family.values, index, known[i], settings.samples, rng)
            else:
                points, values = offered, family.values(offered)
            where = Distribution(points[[values.argmax()]], np.ones(1))
            known[i] = np.concatenate([known[i], where.atoms])[-_REMEMBERED:]
            met = bool(values.max() <= settings.tolerance * family.size(where))
            findings.append(Finding(family.expected(where), where, met))
        return findings

    seeds = [family.expected(Distribution(first, np.ones(1))) for family in families]
    with time_budget(time_limit) as clock:
        engine = Engine(check_solver(solver), clock)
        solution = cutting_surfaces(objective, constraints, seeds, examine, settings, engine)
    return solution if oracle else _with_caveat(solution)


def solve_moment_robust(
    objective: Any,
    constraints: Any,
    moment_set: MomentSet,
    *,
    loss: Callable[[np.ndarray], Any] | None = None,
    expectation: Rows | Sequence[Rows] = (),
    settings: CutSettings = _DEFAULTS,
    solver: str | None = None,
    time_limit: float | None = None,
) -> CutSolution:
    """Minimise `objective` plus the worst-case E[`loss`], with `expectation` true on average.

    The worst case, and each average, range over `moment_set`. `loss` maps points (K, d) to a convex cvxpy
    expression with K entries, and `expectation` to an inequality. The decisions should be bounded.
    The stopping test is probabilistic, as in `worst_case_expectation`.
    """
    objective, constraints = convex_model(objective, constraints)
    families = _families("expectation", expectation)
    if loss is not None:
        worst_loss = cp.Variable()  # z of problem (5)
        objective = objective + worst_loss
        families.insert(0, _Family("loss", lambda points: _loss(loss, points) <= worst_loss))
    if not families:
        raise InputError("Nothing is uncertain: give a loss or an expectation.")
    rng = generator(settings.seed)

    def examine() -> list[Finding]:
        findings = []
        for family, pool in zip(families, pools, strict=True):
            worst = pool.maximise(family.values, settings.tolerance / 4, 1.0)
            allowed = settings.tolerance * family.size(worst.distribution)
            met = False if worst.value > allowed else (True if worst.converged else None)
            findings.append(Finding(family.expected(worst.distribution), worst.distribution, met))
        return findings

    with time_budget(time_limit) as clock:
        engine = Engine(check_solver(solver), clock)
        pools = [Columns(moment_set, settings.samples, rng, clock) for _ in families]
        if not all(pool.find_first() for pool in pools):
            message = "The time ran out before a distribution with these moments was found."
            return CutSolution("failed", message, None, None, (), 0, 0, 0)
        seeds = [family.expected(pool.first) for family, pool in zip(families, pools, strict=True)]
        return _with_caveat(cutting_surfaces(objective, constraints, seeds, examine, settings, engine))


def _families(name: str, rows: Any) -> list[_Family]:
    listed = list(rows) if isinstance(rows, list | tuple) else [rows]
    if not all(callable(item) for item in listed):
        raise InputError(f"{name} must be a function of the points, or a list of such functions.")
    return [_Family(name, item) for item in listed]


def _loss(loss: Any, points: np.ndarray) -> Any:
    value = loss(points) if callable(loss) else None
    if not isinstance(value, cp.Expression | np.ndarray) or value.size != len(points):
        raise InputError("loss must map points (K, d) to a cvxpy expression with K entries.")
    return value


def _offered(points: Any, size: int) -> np.ndarray:
    table = checks.real_array("The oracle's answer", points)
    if not table.size or table.size % size:
        raise InputError(f"The oracle must return one or more points with {size} coordinates each.")
    return table.reshape(-1, size)


def _with_caveat(solution: CutSolution) -> CutSolution:
    found = solution.objective is not None
    return replace(solution, message=f"{solution.message} {PROBABILISTIC}") if found else solution
