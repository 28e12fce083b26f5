"""The largest weighted sum of correlations under pairwise caps, by operator splitting.

This is SDP (13) of Burer and Natarajan in standard units. An interior-point step on it costs n⁶
operations, and a splitting step one eigendecomposition.
"""

import numpy as np

from gridro.clock import Clock

_CHECK_EVERY = 20
_MEMORY = 10  # past steps that Anderson extrapolation mixes


def largest_correlation(
    weights: np.ndarray, caps: np.ndarray, gap: float, steps: int, clock: Clock
) -> tuple[float, float]:
    """Bracket max ⟨weights, R⟩ over correlation matrices R ≤ caps, to within `gap` if `steps` suffice.

    `weights` is symmetric, non-negative and zero on the diagonal, and `caps` lies in (0, 1].
    Returns the value of a feasible R and a dual bound. Both hold whenever the iteration stops.
    """
    size = len(weights)
    # The slack of a row is about as large as its weights, so this congruence evens the rows out.
    totals = weights.sum(axis=1)
    root = (np.maximum(totals / totals.max(), 1e-8)) ** 0.25
    scale = np.outer(root, root)
    cost, top = weights / scale, caps * scale
    bottom = np.where(np.eye(size, dtype=bool), top, -scale)
    reached, bound = 0.0, float((weights * caps).sum())

    penalty = 3 * np.linalg.norm(cost) / np.linalg.norm(top)
    state = top.copy()
    images: list[np.ndarray] = []
    moves: list[np.ndarray] = []
    for step in range(1, steps + 1):
        eigenvalues, vectors = np.linalg.eigh(state)
        definite = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T
        slack = definite - state
        move = np.clip(definite + slack + cost / penalty, bottom, top) - definite
        if step % _CHECK_EVERY == 0:
            priced = cost + penalty * slack
            bound = min(bound, float(np.maximum(priced * top, priced * bottom).sum()))
            reached = max(reached, float((weights * _feasible(definite, caps)).sum()))
            if bound - reached <= gap or clock.expired:
                break
        state = _extrapolate(images, moves, state + move, move)
    return min(reached, bound), bound


def _extrapolate(
    images: list[np.ndarray], moves: list[np.ndarray], image: np.ndarray, move: np.ndarray
) -> np.ndarray:
    """Anderson's next state. A step that made things worse is undone, and the history cleared."""
    if len(moves) > 1 and np.linalg.norm(move) > 2 * np.linalg.norm(moves[-1]):
        safe = images[-1].reshape(image.shape)
        images.clear()
        moves.clear()
        return safe
    images.append(image.ravel())
    moves.append(move.ravel())
    del images[:-_MEMORY], moves[:-_MEMORY]
    table = np.array(moves)
    gram = table @ table.T
    mix = np.linalg.solve(gram + (1e-8 * gram.trace() + 1e-300) * np.eye(len(gram)), np.ones(len(gram)))
    return (mix / mix.sum() @ np.array(images)).reshape(image.shape)


def _feasible(definite: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """Off its diagonal, a correlation matrix under the caps. Independent noise makes up for the excess."""
    length = np.sqrt(np.maximum(definite.diagonal(), 1e-300))
    matrix = definite / np.outer(length, length)
    clipped = np.minimum(matrix, caps)
    noise = max(-np.linalg.eigvalsh(clipped)[0], 0.0)
    shrink = np.sqrt((caps / np.maximum(matrix, caps)).min(axis=1))
    candidates = clipped / (1 + noise), matrix * np.outer(shrink, shrink)
    return max(candidates, key=np.sum)
