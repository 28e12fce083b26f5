"""From a relaxed X to a vector x: rank reduction edge by edge, then angles along a spanning tree."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from gridro.qcqp.problem import QCQP, Pattern

_ANGLE_TOLERANCE = 1e-9  # radians, so that real entries of both signs count as lying in one half-plane


def edge_normals(problem: QCQP) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each edge and each side of a row that reads it: the edge, the row, and the angle of the
    direction in which moving Xᵢⱼ helps that side most. The cost is row −1."""
    pattern = problem.pattern
    above, below = np.flatnonzero(np.isfinite(problem.lower)), np.flatnonzero(np.isfinite(problem.upper))
    sides = sp.vstack(
        [sp.csr_array(-problem.objective[None]), problem.rows[above], -problem.rows[below]]
    ).tocsc()
    middle = pattern.nodes + len(pattern.edges)
    normals = sp.coo_array(sides[:, pattern.nodes : middle] + 1j * sides[:, middle : pattern.width])
    normals.eliminate_zeros()
    return normals.col, np.concatenate([[-1], above, below])[normals.row], np.angle(normals.data)


def harmless_directions(problem: QCQP) -> np.ndarray:
    """(E,) unit complex numbers along which Xᵢⱼ can move and hurt no row nor the cost; 0 where none is.

    One exists exactly when the edge's entries lie in a half-plane.
    """
    directions = np.ones(len(problem.pattern.edges), dtype=complex)
    edge, _, angle = edge_normals(problem)
    if len(edge) == 0:
        return directions
    order = np.lexsort((angle, edge))
    edge, angle = edge[order], angle[order]
    first = np.flatnonzero(np.diff(edge, prepend=-1))
    last = np.append(first[1:], len(edge)) - 1
    gap = np.roll(angle, -1) - angle
    gap[last] = angle[first] + 2 * np.pi - angle[last]
    widest = np.lexsort((gap, edge))[last]
    opposite = -np.exp(1j * (angle[widest] + gap[widest] / 2))
    directions[edge[first]] = np.where(gap[widest] >= np.pi - _ANGLE_TOLERANCE, opposite, 0)
    return directions


def recover(problem: QCQP, z: np.ndarray) -> np.ndarray:
    """A vector x with X's diagonal. It solves the QCQP if X has rank one or the exactness condition holds."""
    pattern = problem.pattern
    diagonal, entries = pattern.split(z)
    diagonal = np.maximum(diagonal, 0.0)
    radii = np.sqrt(diagonal[pattern.edges].prod(axis=1))
    tightness = np.abs(entries) / np.maximum(radii, 1e-300)
    directions = harmless_directions(problem)
    along = (entries * directions.conj()).real
    reach = np.sqrt(np.maximum(along**2 + radii**2 - np.abs(entries) ** 2, 0.0)) - along
    on_boundary = entries + np.maximum(reach, 0.0) * directions
    return np.sqrt(diagonal) * np.exp(1j * _angles(pattern, np.angle(on_boundary), tightness))


def flat_start(pattern: Pattern) -> np.ndarray:
    """(n,) entries of magnitude one, with the phase shifts that the pattern's hints expect."""
    return np.exp(1j * _angles(pattern, np.angle(pattern.ratio), np.abs(pattern.ratio)))


def _angles(pattern: Pattern, differences: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Node angles with θᵢ − θⱼ = differences on the spanning forest of the most trusted edges."""
    n = pattern.nodes
    # An extra node, costlier to reach than any edge, joins the forest into one tree.
    i = np.concatenate([pattern.edges[:, 0], np.arange(n)])
    j = np.concatenate([pattern.edges[:, 1], np.full(n, n)])
    weights = np.concatenate([2.0 - np.minimum(trust, 1.0), np.full(n, 3.0)])
    tree = minimum_spanning_tree(sp.csr_array((weights, (i, j)), shape=(n + 1, n + 1)))
    order, parents = breadth_first_order(tree, n, directed=False)
    children = order[1:][parents[order[1:]] != n]
    steps = differences[pattern.edge(children, parents[children])] * np.sign(parents[children] - children)
    angles = np.zeros(n)
    for child, step in zip(children, steps, strict=True):
        angles[child] = angles[parents[child]] + step
    return angles
