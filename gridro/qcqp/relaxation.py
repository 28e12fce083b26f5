"""The semidefinite relaxation: one cone per edge on trees, one block per clique on meshes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridro.clock import Clock
from gridro.conic.cones import ConeProgram, ConeSolution
from gridro.conic.duality import proved_bound
from gridro.conic.solver import SHARP, Settings, Solver, check_solver
from gridro.qcqp.blocks import block_ranks
from gridro.qcqp.cliques import clique_blocks, edge_blocks, solver_seconds
from gridro.qcqp.lifting import Lifting, lift
from gridro.qcqp.problem import QCQP

_ACCURATE = 5e-7  # relative distance from value to bound below which no second attempt is made
_QUICK = 1.5  # guessed seconds: a slower solve gets a second attempt only if it gave no bound
_WORTHWHILE = 15.0  # guessed seconds: "auto" spends no more on an SDP, since the SOC bound is far cheaper
_SDP_SHARE = 0.85  # of the time left. The rest is for the SOC relaxation, should the SDP not finish.
_PLAIN: Sequence[Settings] = ({}, {"static_regularization_constant": 1e-7, **SHARP})
# Clarabel's own scaling undoes that of hinted coordinates, and cost PGLib's bounds up to 1e-4.
_HINTED: Sequence[Settings] = (
    {"equilibrate_enable": False, "static_regularization_constant": 1e-7, **SHARP},
    {"equilibrate_enable": False, "static_regularization_constant": 1e-6},
    {},
)
# A tree's equations need next to no regularisation. With the one above, Clarabel ends about 1e-7 outside
# the cones, and the point read off them misses a small load by more than its tolerance.
_HINTED_TREE = {
    "equilibrate_enable": False,
    "static_regularization_constant": 1e-11,
    "max_step_fraction": 0.9,
    **SHARP,
}
# On a large mesh the SOC bound lies percents below the optimum, so six digits will do, in half the time.
_ROUGH = {
    "iterative_refinement_enable": False,
    "static_regularization_constant": 1e-9,
    "tol_gap_rel": 1e-6,
    "tol_feas": 1e-7,
}
_MANY_EDGES = 1200  # of such a mesh
_MOST_EDGES = 10_000  # beyond this no SDP is worthwhile, and even the search for cliques takes seconds
_FAR = 1e4  # times the typical bound of a row: a bound beyond that probably stands for "none"
_USABLE = 1e-3  # a point that lies further outside the cones is a failure
_CONVINCING = 1e-8  # one that lies further outside gives way to a proof that there is no point


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solved relaxation. `z` means nothing at `free_nodes`."""

    status: str  # "solved", "infeasible" (proved), "unbounded", "time" or "failed"
    z: np.ndarray = field(default_factory=lambda: np.zeros(0))
    value: float = math.nan
    bound: float = -math.inf  # on the QCQP's cost, proved by the duals and never clamped; -inf if none is
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))  # cost per unit rise of each row's bounds
    blocks: tuple[tuple[int, ...], ...] = ()  # the nodes of each edge or clique
    ranks: np.ndarray = field(default_factory=lambda: np.zeros(0))  # each block's λ₂/λ₁: 0 is rank one
    kind: str = "sdp"  # "soc" where a mesh got only one cone per edge


def relax(problem: QCQP, solver: str | None = None, clock: Clock = Clock(), kind: str = "auto") -> Relaxed:
    """Solve a convex relaxation of the problem.

    Parameters
    ----------
    problem : QCQP
    solver : str, optional
        cvxpy's name for it. The default is Clarabel.
    clock : Clock
    kind : {"auto", "sdp", "soc"}
        "sdp" is the semidefinite relaxation, modelled in cvxpy. "soc" has one second-order cone for each
        edge, which is the same on a tree, and weaker but far cheaper on a mesh. "auto" takes the SDP if it
        should need only seconds and fits the time left, and else the SOC relaxation.

    Returns
    -------
    Relaxed
        Its bound, and the status "infeasible", are proved whatever the size of the variables.

    Raises
    ------
    InputError
        If the solver cannot run.
    """
    pattern, tied = problem.pattern, ~free_nodes(problem)
    attempts = _HINTED if pattern.ratio.any() else _PLAIN
    if pattern.ratio.any() and pattern.acyclic:
        attempts = (_HINTED_TREE, *attempts)
    by = Solver(check_solver(solver), clock, attempts, through_cvxpy=kind == "sdp")
    if kind == "sdp" or pattern.acyclic:
        return _solve(lift(problem, clique_blocks(pattern, tied)), by)
    if kind == "auto" and len(pattern.edges) < _MOST_EDGES:
        cliques = clique_blocks(pattern, tied)
        if all(group.shape[1] == 2 for group in cliques):
            return _solve(lift(problem, cliques), by)
        if solver_seconds(cliques) < min(max(clock.left, 3 * _QUICK), _WORTHWHILE):
            relaxed = _solve(lift(problem, cliques), replace(by, clock=clock.part(_SDP_SHARE)))
            if relaxed.status not in ("time", "failed") or clock.expired:
                return relaxed
    if len(pattern.edges) > _MANY_EDGES:
        by = replace(by, attempts=(_ROUGH, *attempts))
    return replace(_solve(lift(problem, edge_blocks(pattern, tied)), by), kind="soc")


def free_nodes(problem: QCQP) -> np.ndarray:
    """(n,) mask of the nodes whose |xᵢ|² nothing reads.

    A large enough diagonal entry meets their cones, so the relaxation leaves those out. That keeps
    its optimal face bounded, which interior-point methods need.
    """
    return ~problem.used_columns()[: problem.pattern.nodes]


def _solve(lifting: Lifting, solver: Solver) -> Relaxed:
    """Bounds that stand for "none", such as 99999 kA, wreck the solver's scaling. They wait until needed."""
    quick = solver_seconds(lifting.blocks) < _QUICK
    waiting, w = _far(lifting.bounds), np.zeros(len(lifting.linear))
    while True:
        program, columns, to_duals = lifting.program(waiting)
        found, bound = _best_attempt(program, solver, quick)
        if found.point is not None:
            w[columns] = found.point
            values = lifting.rows @ w
            needed = waiting & np.array([values < lifting.bounds[0], values > lifting.bounds[1]])
        else:
            needed = waiting & (found.status in ("unbounded", "failed"))
        if not needed.any():
            break
        waiting &= ~needed
    if found.point is None:
        return Relaxed(found.status)
    problem, z = lifting.problem, lifting.lifted_vector(w)
    return Relaxed(
        "solved",
        z,
        value=problem.cost(z),
        bound=bound * lifting.cost_size + problem.constant,
        duals=to_duals @ found.duals[: to_duals.shape[1]],
        blocks=tuple(tuple(block) for group in lifting.blocks for block in group.tolist()),
        ranks=np.concatenate(
            [np.zeros(0), *(block_ranks(lifting.frame, group, w) for group in lifting.blocks)]
        ),
    )


def _far(bounds: np.ndarray) -> np.ndarray:
    """(2, m) mask of the lower and upper bounds that lie far out, beyond the scale of the others."""
    sizes = np.abs(bounds[np.isfinite(bounds) & (bounds != 0)])
    scale = max(np.quantile(sizes, 0.25, method="lower"), 1.0) if len(sizes) else 1.0
    return np.isfinite(bounds) & (bounds * [[-1], [1]] > _FAR * scale) & (bounds[0] != bounds[1])


def _best_attempt(program: ConeProgram, solver: Solver, quick: bool) -> tuple[ConeSolution, float]:
    """Try Clarabel's settings in turn until the bound is sharp. Every attempt's bound is valid."""
    best, highest, outside = ConeSolution("failed"), -math.inf, math.inf
    for settings in solver.attempts if solver.name == "CLARABEL" else solver.attempts[:1]:
        found = replace(solver, attempts=[{"chordal_decomposition_enable": False, **settings}]).solve(program)
        if found.point is None:
            if found.status == "failed":
                continue
            if best.point is None or (found.status == "infeasible" and outside > _CONVINCING):
                return found, -math.inf
            break
        breach = program.breach(found.point).max(initial=0.0) / max(1.0, np.abs(found.point).max())
        if breach > _USABLE:
            continue
        bound, duals = proved_bound(program, found.duals, found.point, solver.clock)
        if best.point is None or bound > highest:
            best, highest, outside = replace(found, duals=duals), bound, breach
        # A value far below the bound is that of a point outside the cones.
        value = program.cost(found.point)
        if abs(value - highest) <= _ACCURATE * abs(value) or (not quick and math.isfinite(highest)):
            break
    return best, highest
