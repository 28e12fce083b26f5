"""A QCQP's relaxation as a cone program: its rows over well-conditioned variables w, and its cones."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.conic.cones import ConeProgram, Cones
from gridro.qcqp.blocks import block_cones, square_cones
from gridro.qcqp.box import implied_box
from gridro.qcqp.cliques import block_pairs
from gridro.qcqp.coordinates import Coordinates, coordinates
from gridro.qcqp.problem import QCQP, THRESHOLDS, Pattern, row_sizes
from gridro.sparse import scale_rows, selection, widen

_STIFF = 300.0  # above this, the solver's tolerance times the stiffness squared is no longer small


@dataclass(frozen=True, eq=False)
class Lifting:
    """w holds the variables of `frame`, then each auxiliary variable and its square."""

    problem: QCQP
    blocks: list[np.ndarray]
    frame: Coordinates
    own_entries: np.ndarray  # where the problem's pattern stands in the lifted vector of the frame's
    linear: np.ndarray  # the cost is cost_size·(linear·w + curvature·w²)
    curvature: np.ndarray
    cost_size: float
    rows: sp.csr_array  # the problem's, each divided by its size, then one for each auxiliary variable
    sizes: np.ndarray  # of the problem's rows
    bounds: np.ndarray  # (2, rows) lower and upper
    box: tuple[np.ndarray, np.ndarray]  # bounds on w at every point of the QCQP
    structure: list[Cones]  # what makes w a relaxed point, whatever the rows
    implicit_squares: np.ndarray  # the squares in w that `curvature` stands in for

    def program(self, waived: np.ndarray) -> tuple[ConeProgram, np.ndarray, sp.csr_array]:
        """The cone program without the `waived` bounds, a mask like `bounds`.

        Also the entries of w that it uses, and the matrix from the multipliers of its first two runs of
        cones to the duals of the problem's rows.
        """
        lower, upper = np.where(waived, [[-np.inf], [np.inf]], self.bounds)
        equal = np.flatnonzero(lower == upper)
        above, below = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (lower, upper))
        sides, signs = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        cones = [
            Cones("zero", self.rows[equal], -lower[equal]),
            Cones("nonneg", scale_rows(self.rows[sides], signs), np.append(-lower[above], upper[below])),
            *self.structure,
        ]
        used = (self.linear != 0) | (self.curvature != 0)
        for run in cones:
            used[run.matrix.indices] = True
        columns = np.flatnonzero(used) if used.any() else np.zeros(1, dtype=int)
        cones = [replace(run, matrix=run.matrix[:, columns]) for run in cones]
        low, high = self.box
        program = ConeProgram(
            self.linear[columns], cones, self.curvature[columns], low[columns], high[columns]
        )
        signed = scale_rows(
            selection(np.append(equal, sides), len(lower)), np.append(np.ones(len(equal)), signs)
        )
        to_duals = scale_rows(signed.T.tocsr()[: len(self.sizes)], self.cost_size / self.sizes)
        return program, columns, to_duals

    def lifted_vector(self, w: np.ndarray) -> np.ndarray:
        """The problem's z."""
        w = w.copy()
        w[self.implicit_squares] = w[self.implicit_squares - 1] ** 2
        of_x = self.frame.to_lifted @ w[: self.frame.width]
        return np.concatenate([of_x[self.own_entries], w[self.frame.width :]])


def lift(problem: QCQP, blocks: list[np.ndarray]) -> Lifting:
    """The relaxation that keeps these blocks of X semidefinite, each a (count, size) array of nodes."""
    pattern, used = problem.pattern, problem.used_columns()
    filled, own_entries = _fill_in(pattern, blocks)
    frame = coordinates(filled)
    width = frame.width + 2 * problem.aux_count

    forms = sp.vstack([problem.rows, sp.csr_array(problem.objective[None])], format="csr")
    of_x = forms[:, : pattern.width]
    of_x = sp.csr_array((of_x.data, own_entries[of_x.indices], of_x.indptr), (of_x.shape[0], filled.width))
    forms = sp.hstack([frame.rows(of_x), forms[:, pattern.width :]], format="csr")
    forms.eliminate_zeros()
    sizes = row_sizes(forms)
    forms = scale_rows(forms, 1 / sizes)
    rows, linear = forms[:-1], forms[-1:].toarray()[0]

    # A square that only the cost reads, and convexly, goes to the solver as a quadratic term.
    squares = frame.width + 1 + 2 * np.arange(problem.aux_count)
    explicit = np.isin(squares, rows.indices) | (linear[squares] < 0)
    implicit, curvature = squares[~explicit], np.zeros(width)
    curvature[implicit - 1], linear[implicit] = linear[implicit], 0.0

    real = not pattern.ratio.any() and not used[pattern.nodes + len(pattern.edges) : pattern.width].any()
    lone_nodes = np.setdiff1d(np.flatnonzero(used[: pattern.nodes]), block_pairs(blocks))
    structure = [
        Cones("zero", scale_rows(widen(frame.links, width), np.sqrt(filled.stiffness[frame.hinted]))),
        Cones("nonneg", selection(lone_nodes, width)),
        square_cones(squares[explicit], width),
        *(block_cones(frame, group, real, width) for group in [*blocks, *_stiff_edges(pattern, blocks)]),
    ]
    rows = sp.vstack([rows, selection(squares - 1, width)], format="csr")
    row_bounds = np.array([problem.lower, problem.upper]) / sizes[:-1]
    bounds = np.hstack([row_bounds, [problem.aux_lower, problem.aux_upper]])
    # The thresholds do not narrow the box, so that the Lagrangian's bound stays true when they move.
    fixed_bounds = bounds.copy()
    fixed_bounds[:, problem.row_blocks.get(THRESHOLDS, [])] = [[-np.inf], [np.inf]]
    return Lifting(
        problem,
        blocks,
        frame,
        own_entries,
        linear,
        curvature,
        cost_size=float(sizes[-1]),
        rows=rows,
        sizes=sizes[:-1],
        bounds=bounds,
        box=implied_box(frame, rows, fixed_bounds),
        structure=[run for run in structure if run.rows],
        implicit_squares=implicit,
    )


def _stiff_edges(pattern: Pattern, blocks: list[np.ndarray]) -> list[np.ndarray]:
    """Stiff edges inside larger blocks. Such a block implies their cones, but only to the solver's
    tolerance times the stiffness squared, so they keep cones of their own."""
    inside = block_pairs([group for group in blocks if group.shape[1] > 2])
    own, shared = (pairs @ [pattern.nodes, 1] for pairs in (pattern.edges, inside))
    edges = pattern.edges[np.isin(own, shared) & (pattern.stiffness > _STIFF)]
    return [edges] if len(edges) else []


def _fill_in(pattern: Pattern, blocks: list[np.ndarray]) -> tuple[Pattern, np.ndarray]:
    """The chordal extension, and where the pattern's entries stand in its lifted vector."""
    filled = Pattern.of_pairs(pattern.nodes, np.concatenate([pattern.edges, block_pairs(blocks)]))
    at = filled.edge(*pattern.edges.T)
    filled.stiffness[at], filled.ratio[at] = pattern.stiffness, pattern.ratio
    real = pattern.nodes + at
    return filled, np.concatenate([np.arange(pattern.nodes), real, real + len(filled.edges)])
