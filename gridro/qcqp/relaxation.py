"""The semidefinite relaxation: one cone per edge on trees, one block per clique on meshes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.qcqp.cliques import block_pairs, clique_blocks, edge_blocks, solver_seconds
from gridro.qcqp.conic import ConeProgram, Cones, ConeSolution, check_solver, solve_cones
from gridro.qcqp.coordinates import Coordinates, assemble, coordinates
from gridro.qcqp.problem import QCQP, Pattern, row_sizes, widen

_ACCURATE = 5e-7  # relative distance from value to bound below which no second attempt is made
_QUICK = 1.5  # guessed seconds: a slower solve gets a second attempt only if it failed
# Clarabel's own scaling undoes that of hinted coordinates, and cost PGLib's bounds up to 1e-4.
_HINTED = (
    {"equilibrate_enable": False, "static_regularization_constant": 1e-7},
    {"equilibrate_enable": False, "static_regularization_constant": 1e-6},
    {},
)
_STIFF = 300.0
_USABLE = 1e-3  # a point that lies further outside the cones is a failure


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solved relaxation. `z` means nothing at `free_nodes`."""

    status: str  # "solved", "infeasible" (proved), "unbounded", "time" or "failed"
    z: np.ndarray = field(default_factory=lambda: np.zeros(0))
    value: float = math.nan
    bound: float = -math.inf  # on the QCQP's cost, from the dual side
    prices: np.ndarray = field(default_factory=lambda: np.zeros(0))  # cost per unit rise of each row's bounds
    blocks: tuple[tuple[int, ...], ...] = ()  # the nodes of each edge or clique
    ranks: np.ndarray = field(default_factory=lambda: np.zeros(0))  # each block's λ₂/λ₁: 0 is rank one
    kind: str = "sdp"  # "soc" where a mesh got only one cone per edge


def relax(problem: QCQP, solver: str | None = None, clock: Clock = Clock()) -> Relaxed:
    """Solve the relaxation. A mesh whose SDP does not fit the time left gets the weaker SOC relaxation."""
    tied = ~free_nodes(problem)
    cliques = clique_blocks(problem.pattern, tied)
    if all(group.shape[1] == 2 for group in cliques):
        return _solve(problem, cliques, solver, clock)
    if solver_seconds(cliques) < clock.left:
        relaxed = _solve(problem, cliques, solver, clock.part(0.85))
        if relaxed.status not in ("time", "failed"):
            return relaxed
    return replace(_solve(problem, edge_blocks(problem.pattern, tied), solver, clock), kind="soc")


def used_columns(problem: QCQP) -> np.ndarray:
    """(width,) mask of the entries of z that the cost or a row reads."""
    used = problem.objective != 0
    used[problem.rows.indices[problem.rows.data != 0]] = True
    return used


def free_nodes(problem: QCQP) -> np.ndarray:
    """(n,) mask of the nodes whose |xᵢ|² nothing reads.

    A large enough diagonal entry meets their cones, so the relaxation leaves those out. That keeps
    its optimal face bounded, which interior-point methods need.
    """
    return ~used_columns(problem)[: problem.pattern.nodes]


def _solve(problem: QCQP, blocks: list[np.ndarray], solver: str | None, clock: Clock) -> Relaxed:
    pattern = problem.pattern
    filled, embed = _fill_in(pattern, blocks)
    frame = coordinates(filled)
    used = used_columns(problem)
    real = not pattern.ratio.any() and not used[pattern.nodes + len(pattern.edges) : pattern.width].any()
    width = frame.width + 2 * problem.sides

    def over_w(rows: sp.csr_array) -> sp.csr_array:
        forms = frame.rows(sp.csr_array(rows[:, : pattern.width] @ embed))
        return sp.hstack([forms, rows[:, pattern.width :]], format="csr")

    rows = over_w(problem.rows)
    sizes = row_sizes(rows)
    rows = sp.csr_array(sp.diags_array(1 / sizes) @ rows)
    linear = over_w(sp.csr_array(problem.objective[None])).toarray()[0]
    cost_size = np.abs(linear).max(initial=0.0) or 1.0
    linear /= cost_size

    # A square that only the cost reads, and convexly, goes to the solver as a quadratic term.
    squares = frame.width + 1 + 2 * np.arange(problem.sides)
    lifted = np.isin(squares, rows.indices) | (linear[squares] < 0)
    curvature = np.zeros(width)
    curvature[squares[~lifted] - 1] = linear[squares[~lifted]]
    linear[squares[~lifted]] = 0.0

    lower, upper = problem.lower / sizes, problem.upper / sizes
    row_cones, to_prices = _between(rows, lower, upper)
    identity = sp.eye_array(width, format="csr")
    links = widen(frame.links, width)
    cones = [
        *row_cones,
        *_between(identity[squares - 1], problem.side_lower, problem.side_upper)[0],
        Cones("zero", sp.csr_array(sp.diags_array(np.sqrt(filled.stiffness[frame.hinted])) @ links)),
        Cones("nonneg", identity[np.setdiff1d(np.flatnonzero(used[: pattern.nodes]), block_pairs(blocks))]),
        _square_cones(squares[lifted], width),
        *(_block_cones(frame, group, real, width) for group in [*blocks, *_stiff_edges(pattern, blocks)]),
    ]
    live = np.unique(
        np.concatenate([np.flatnonzero(np.abs(linear) + curvature), *(c.matrix.indices for c in cones)])
    )
    live = live if len(live) else np.zeros(1, dtype=int)
    low, high = _box(frame, rows, lower, upper, problem)
    cones = [replace(c, matrix=c.matrix[:, live]) for c in cones]
    program = ConeProgram(linear[live], curvature[live], cones, low[live], high[live])

    attempts = _HINTED if len(frame.hinted) else ({},)
    found = _best_attempt(program, attempts, solver_seconds(blocks) < _QUICK, solver, clock)
    if found.point is None or found.duals is None or found.residual > _USABLE:
        return Relaxed("failed" if found.status == "solved" else found.status)
    w = np.zeros(width)
    w[live] = found.point
    w[squares[~lifted]] = w[squares[~lifted] - 1] ** 2
    z = np.concatenate([embed @ (frame.to_lifted @ w[: frame.width]), w[frame.width :]])
    return Relaxed(
        "solved",
        z,
        value=problem.cost(z),
        bound=found.bound * cost_size + problem.constant,
        prices=to_prices @ np.concatenate(found.duals[:2]) * cost_size / sizes,
        blocks=tuple(tuple(block) for group in blocks for block in group.tolist()),
        ranks=np.concatenate([np.zeros(0), *(_ranks(frame, group, w) for group in blocks)]),
    )


def _best_attempt(
    program: ConeProgram, attempts: Sequence[Mapping[str, Any]], quick: bool, solver: str | None, clock: Clock
) -> ConeSolution:
    """Try Clarabel's settings in turn until the bound is sharp. Every attempt's bound is valid."""
    best = None
    for settings in attempts if check_solver(solver) == "CLARABEL" else attempts[:1]:
        found = solve_cones(program, solver, clock, chordal_decomposition_enable=False, **settings)
        if found.point is None or found.residual > _USABLE:
            if found.status in ("infeasible", "unbounded", "time"):
                break
            continue
        best = found if best is None or found.bound > best.bound else best
        value = program.linear @ found.point + program.curvature @ found.point**2
        if value - best.bound <= _ACCURATE * abs(value) or not quick:
            break
    return best or found


def _stiff_edges(pattern: Pattern, blocks: list[np.ndarray]) -> list[np.ndarray]:
    """Stiff edges inside larger blocks. Such a block implies their cones, but only to the solver's
    tolerance times the stiffness squared, so they keep cones of their own."""
    inside = block_pairs([group for group in blocks if group.shape[1] > 2])
    keys = [pairs @ [pattern.nodes, 1] for pairs in (pattern.edges, inside)]
    edges = pattern.edges[np.isin(*keys) & (pattern.stiffness > _STIFF)]
    return [edges] if len(edges) else []


def _fill_in(pattern: Pattern, blocks: list[np.ndarray]) -> tuple[Pattern, sp.csr_array]:
    """The chordal extension, and the (width, extended width) matrix that picks the pattern's entries."""
    filled = Pattern.of_pairs(pattern.nodes, np.concatenate([pattern.edges, block_pairs(blocks)]))
    at = filled.edge(*pattern.edges.T)
    filled.stiffness[at], filled.ratio[at] = pattern.stiffness, pattern.ratio
    columns = np.concatenate(
        [np.arange(pattern.nodes), pattern.nodes + at, pattern.nodes + len(filled.edges) + at]
    )
    return filled, sp.eye_array(filled.width, format="csr")[columns]


def _between(rows: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> tuple[list[Cones], sp.csr_array]:
    """Cones for lower ≤ rows @ w ≤ upper, and the matrix from their multipliers to one price per row."""
    pick = sp.eye_array(len(lower), format="csr")
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (lower, upper))
    signed = sp.vstack([pick[above], -pick[below]], format="csr")
    cones = [
        Cones("zero", rows[equal], -lower[equal]),
        Cones("nonneg", signed @ rows, np.concatenate([-lower[above], upper[below]])),
    ]
    return cones, sp.csr_array(sp.vstack([pick[equal], signed]).T)


def _square_cones(squares: np.ndarray, width: int) -> Cones:
    """t ≥ u², as ‖(t − 1, 2u)‖ ≤ t + 1."""
    at = 3 * np.arange(len(squares))
    matrix = assemble(
        (len(at) * 3, width), (at, squares, 1.0), (at + 1, squares, 1.0), (at + 2, squares - 1, 2.0)
    )
    return Cones("soc", matrix, np.tile([1.0, -1.0, 0.0], len(at)), 3)


def _block_entries(frame: Coordinates, group: np.ndarray) -> sp.csr_array:
    """(count·size², frame.width) complex: each block's entries, row by row."""
    size = group.shape[1]
    i, j = np.repeat(group, size, axis=1).ravel(), np.tile(group, size).ravel()
    each = np.arange(len(i))
    real, imaginary = (frame.pattern.forms(each, i, j, np.full(len(i), c), len(i)) for c in (1 + 0j, -1j))
    return sp.csr_array((real + 1j * imaginary) @ frame.to_lifted)


def _block_cones(frame: Coordinates, group: np.ndarray, real: bool, width: int) -> Cones:
    """With real data the real part of X is enough, since it is semidefinite whenever X is."""
    count, size = group.shape
    if size == 2:
        first, second, re, im = frame.edge_entries(frame.pattern.edge(*group.T)).T
        size = 3 if real else 4
        at = size * np.arange(count)
        terms = [(at, first, 1.0), (at, second, 1.0), (at + 1, first, 1.0), (at + 1, second, -1.0)]
        terms += [(at + 2, re, 2.0), (at + 3, im, 2.0)][: size - 2]
        return Cones("soc", assemble((count * size, width), *terms), size=size)
    entries = widen(_block_entries(frame, group), width)
    if real:
        return Cones("psd", sp.csr_array(entries.real), size=size)
    each = np.arange(count * size**2).reshape(count, size, size)
    order = np.block([[each, each + 2 * each.size], [each + each.size, each]])  # [[Re, −Im], [Im, Re]]
    parts = sp.vstack([entries.real, entries.imag, -entries.imag], format="csr")
    parts.eliminate_zeros()
    return Cones("psd", parts[order.ravel()], size=2 * size)


def _ranks(frame: Coordinates, group: np.ndarray, w: np.ndarray) -> np.ndarray:
    count, size = group.shape
    if size == 2:
        first, second, re, im = w[frame.edge_entries(frame.pattern.edge(*group.T))].T
        entries = np.column_stack([first, re + 1j * im, re - 1j * im, second])
    else:
        entries = _block_entries(frame, group) @ w[: frame.width]
    eigenvalues = np.linalg.eigvalsh(entries.reshape(count, size, size))
    return np.maximum(eigenvalues[:, -2], 0.0) / np.maximum(eigenvalues[:, -1], 1e-12)


def _box(
    frame: Coordinates, rows: sp.csr_array, lower: np.ndarray, upper: np.ndarray, problem: QCQP
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on w that the rows with a single entry and the cones imply. Rows have size one."""
    low, high = np.full(rows.shape[1], -np.inf), np.full(rows.shape[1], np.inf)
    low[: frame.pattern.nodes] = low[frame.width + 1 :: 2] = low[frame.pattern.width : frame.width] = 0.0
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    column, sign = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    np.maximum.at(low, column, np.where(sign > 0, lower[single], -upper[single]))
    np.minimum.at(high, column, np.where(sign > 0, upper[single], -lower[single]))
    low[frame.width :: 2], high[frame.width :: 2] = problem.side_lower, problem.side_upper
    # Bounds far from any solution, such as 1e9 for "none", would multiply rounding errors.
    low[low < -1e3], high[high > 1e3] = -np.inf, np.inf
    return low, high
