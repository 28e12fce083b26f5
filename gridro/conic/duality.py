"""Lower bounds and proofs of infeasibility from a solver's multipliers, whatever the size of the variables.

For multipliers y in the dual cones, the Lagrangian cost(w) − y·(matrix @ w + offset) is at most the cost
at every feasible w. So its least value over the variables' box is a bound. A solver leaves a small slope,
the dual residual, on each variable, and on one that has no bounds that makes the least value −∞. Newton's
method therefore moves the multipliers within their cones until those slopes vanish. If they do not, nothing
is proved.

A slope counts as zero only if it is within rounding of the terms that add up to it. The bound is then
exact for coefficients that differ from the given ones in the thirteenth digit.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridro.clock import Clock
from gridro.conic.cones import ConeProgram, Cones, cone_rows, split
from gridro.sparse import assemble

_ROUNDING = 1e-13  # of a sum, relative to the magnitudes of its terms
_NEGLIGIBLE = 1e-8  # a loss of bound, relative to the cost, that is not worth a Newton step
_PROGRESS = 0.5  # a step that leaves more than this part of the loss has stalled
_STALLS = 2  # the first may be an overshoot that the next step mends
_STEPS = 25  # regular cases take one or two. Multipliers that must reach zero converge only linearly.
_DAMPING = 1e-13  # of the normal equations, which are singular where the optimum is not unique
_CANCELLED = 1e-6  # a step that leaves less than this part of a multiplier was aiming at zero
_LOST = 1e-18  # of the largest multiplier: a step's rounding errors, in a multiplier that should be zero
_ACROSS = 1e-3  # the weight of a move across an exponential or power cone's ray, which may leave the cone
_NARROWEST = 1e-9  # the width that a fixed variable counts with
_DENSE = 100  # a row is dense if it would add so many times the matrix's entries to the normal equations


def proved_bound(
    program: ConeProgram, duals: np.ndarray, point: np.ndarray, clock: Clock = Clock()
) -> tuple[float, np.ndarray]:
    """A lower bound on the cost, or −∞, and the multipliers that prove it.

    `duals` has one entry for each row of the cones, and `point` is near the optimum.
    """
    duals = program.into_dual_cones(duals)
    best, best_duals, stalls = -math.inf, duals, 0
    solver_gap = float(duals @ (program.matrix @ point + program.offset)) if point.any() else 0.0
    for _ in range(_STEPS):
        slopes = program.linear - duals @ program.matrix
        bound = float(_least_terms(program, duals, slopes, point).sum() - duals @ program.offset)
        at_point = slopes @ point + program.curvature @ point**2 - duals @ program.offset
        if math.isfinite(best) and at_point - bound >= _PROGRESS * (at_point - best):
            stalls += 1
        if bound > best:
            best, best_duals = bound, duals
        # A loss below the solver's own gap is not worth a step either.
        if at_point - best <= max(_NEGLIGIBLE * abs(at_point), solver_gap) or stalls == _STALLS:
            break
        if clock.interrupted.is_set() or (math.isfinite(best) and clock.expired):
            break
        moved = duals + _newton_step(program, duals, slopes + 2 * program.curvature * point)
        if not np.isfinite(moved).all():
            break
        noise = np.maximum(_CANCELLED * np.abs(duals), _LOST * np.abs(duals).max(initial=0.0))
        moved[np.abs(moved) < noise] = 0.0
        duals = program.into_dual_cones(moved)
    return best, best_duals


def proves_infeasibility(program: ConeProgram, duals: np.ndarray, clock: Clock = Clock()) -> bool:
    """Whether these multipliers, once repaired, bound a cost of zero above zero (Farkas's lemma)."""
    zero = np.zeros(len(program.linear))
    bound, duals = proved_bound(replace(program, linear=zero, curvature=zero), duals, zero, clock)
    return bound > _ROUNDING * (np.abs(duals) @ np.abs(program.offset))


def _least_terms(
    program: ConeProgram, duals: np.ndarray, slopes: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """For each variable, the least of slope·w + curvature·w² over its box."""
    sizes = np.concatenate([_magnitudes(cones, part) for cones, part in split(program.cones, duals)])
    vanished = np.abs(slopes) <= _ROUNDING * (np.abs(program.linear) + sizes @ abs(program.matrix))
    least = slopes * np.where(vanished, point, np.where(slopes > 0, program.lower, program.upper))
    curved = program.curvature > 0
    slope, curvature = slopes[curved], program.curvature[curved]
    vertex = np.clip(-slope / (2 * curvature), program.lower[curved], program.upper[curved])
    least[curved] = slope * vertex + curvature * vertex**2
    return least


def _magnitudes(cones: Cones, duals: np.ndarray) -> np.ndarray:
    """The size to which each multiplier's rounding error is relative."""
    if cones.kind == "soc":
        return np.repeat(duals[:: cones.size], cones.size)
    if cones.kind == "psd":
        roots = np.sqrt(np.abs(np.einsum("bii->bi", duals.reshape(-1, cones.size, cones.size))))
        return (roots[:, :, None] * roots[:, None, :]).ravel()
    return np.abs(duals)


def _newton_step(program: ConeProgram, duals: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The least change of the multipliers that removes the slopes, in a norm that keeps them in their cones.

    A slope costs the bound little where the box is narrow or the cost is curved, so there some may remain.
    """
    matrix = program.matrix
    weighted = _jordan_product(program, duals) @ matrix
    widths = np.maximum(program.upper - program.lower, _NARROWEST)
    leeway = np.abs(slopes).max() / widths + 2 * program.curvature
    diagonal = (matrix * weighted).sum(axis=0) + leeway
    scale = np.divide(1.0, np.sqrt(np.abs(diagonal)), out=np.zeros(len(slopes)), where=diagonal > 0)
    matrix, weighted = matrix @ sp.diags_array(scale), weighted @ sp.diags_array(scale)
    # Dense rows border the normal equations, which they would otherwise fill.
    dense = np.diff(matrix.indptr).astype(float) ** 2 > _DENSE * matrix.nnz
    damping = sp.diags_array(_DAMPING + leeway * scale**2)
    if dense.any():
        normal = matrix[~dense].T @ weighted[~dense] + damping
        system = sp.block_array([[normal, matrix[dense].T], [weighted[dense], -sp.eye_array(dense.sum())]])
    else:
        system = matrix.T @ weighted + damping
    try:
        factors = splu(sp.csc_array(system), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular in spite of the damping
        return np.full(len(duals), np.nan)
    return weighted @ factors.solve(np.append(scale * slopes, np.zeros(dense.sum())))[: len(slopes)]


def _jordan_product(program: ConeProgram, duals: np.ndarray) -> sp.csr_array:
    """The matrix of s ↦ y ∘ s. To first order, y + y ∘ s is in the cone for every s.

    That is y·s for a number and (YS + SY)/2 for a matrix. The multiplier of an equality is free, and moves
    as easily as the largest of all. The exponential and power cones have no such product, so their
    multipliers move mostly along their own ray.
    """
    terms: list[tuple[np.ndarray, np.ndarray, np.ndarray | float]] = []
    for cones, at in cone_rows(program.cones):
        y = duals[at]
        if cones.kind == "zero":
            terms.append((at, at, np.abs(duals).max(initial=0.0)))
        elif cones.kind == "soc":
            terms += [(at, at, y[:, :1]), (at[:, :1], at[:, 1:], y[:, 1:]), (at[:, 1:], at[:, :1], y[:, 1:])]
        elif cones.kind == "psd":
            at, y = at.reshape(-1, cones.size, cones.size), y.reshape(-1, cones.size, cones.size)
            used = np.einsum("bii->bi", y) > 0  # a row of zeros stays one
            halves = y[:, :, :, None] * used[:, None, None, :] / 2
            for entry in (at, at.transpose(0, 2, 1)):  # (YS)ᵢⱼ = Σₖ YᵢₖSₖⱼ, and its transpose
                terms.append((entry[:, :, None, :], entry[:, None, :, :], halves))
        elif cones.kind == "nonneg":
            terms.append((at, at, y))
        else:
            along = y / np.abs(y).max(axis=1, keepdims=True, initial=1e-300)
            terms.append((at[:, :, None], at[:, None, :], y[:, :, None] * along[:, None, :]))
            terms.append((at, at, _ACROSS * np.abs(y)))
    return assemble((len(duals), len(duals)), *terms)
