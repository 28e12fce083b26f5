"""Look for violated weightings: score many in one product, then polish the best by linear programs."""

import numpy as np

from gridro.clock import Clock
from gridro.quantile.separation.games import solve_games

_SCORED = 2_000_000  # entries of the table of weighted margins
_POLISHED = 60_000  # entries of a stack of games
_ROUNDS = 4  # of polishing: later ones seldom find anything new
_WIDTHS = (4, 128)  # the least and the most weightings that are polished at once
_SHORTLIST = 8  # times that width: how many single rows are polished
_LOOSE, _DROP_CHANCE = 8, 0.3  # so many of a weighting's least bad samples are each left out with this chance
_MIXED_ROWS = 6  # in a random guess. Violated weightings seldom need more.
_GUESSES_PER_ROW = 100


def weighted_quantiles(margins: np.ndarray, weights: np.ndarray, q: int) -> np.ndarray:
    """The q-th least weighted margin for each of (count, m) weights: negative where it is violated."""
    step = max(_SCORED // len(margins), 1)
    blocks = (weights[at : at + step] @ margins.T for at in range(0, len(weights), step))
    return np.concatenate([np.zeros(0), *(np.partition(block, q - 1, axis=1)[:, q - 1] for block in blocks)])


def deepest(margins: np.ndarray, weights: np.ndarray, q: int, count: int) -> np.ndarray:
    """The `count` most violated of the weights, in that order."""
    return weights[np.argsort(weighted_quantiles(margins, weights, q), kind="stable")[:count]]


def search(
    margins: np.ndarray, q: int, starts: np.ndarray, rng: np.random.Generator, clock: Clock
) -> np.ndarray:
    """(count, m) promising weights, violated or not. `starts` are weights that did well before."""
    n, m = margins.shape
    weights = np.vstack(
        [np.eye(m), starts, _guesses(margins, q, min(_SCORED // n + 1, _GUESSES_PER_ROW * m), rng)]
    )
    width = int(np.clip(_POLISHED // (q * m), *_WIDTHS))
    # A row that is all but violated alone often needs only a trace of the others.
    found = [polish(margins, deepest(margins, np.eye(m), q, _SHORTLIST * width), q)]
    for attempt in range(_ROUNDS):
        weights = deepest(margins, weights, q, width)
        if attempt > 0 and q > 1:
            # A polished weighting is stuck on its own q samples. Letting some go frees it.
            weights = polish(margins, weights, q, rng)
        weights = polish(margins, weights, q)
        found.append(weights)
        if clock.expired:
            break
    return np.vstack(found)


def polish(
    margins: np.ndarray, weights: np.ndarray, q: int, rng: np.random.Generator | None = None
) -> np.ndarray:
    """The best weights for the q worst samples of each. With `rng`, a few of the least bad are left out."""
    weighted = weights @ margins.T
    worst = np.argpartition(weighted, q - 1, axis=1)[:, :q]
    if rng is not None:
        order = np.argsort(np.take_along_axis(weighted, worst, axis=1), axis=1)
        worst = np.take_along_axis(worst, order, axis=1)
        last = min(q - 1, _LOOSE)
        left_out = rng.random((len(worst), last)) < _DROP_CHANCE
        worst[:, -last:] = np.where(left_out, worst[:, :1], worst[:, -last:])
    return solve_games(margins[worst]).weights


def _guesses(margins: np.ndarray, q: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Mixtures of a few rows, mostly of those that are nearly violated alone."""
    m = margins.shape[1]
    chance = ((margins < 0).sum(axis=0) + 0.1 * q) ** 2
    parts = _MIXED_ROWS
    rows = rng.choice(m, (count, parts), p=chance / chance.sum())
    amounts = rng.random((count, parts)) ** 2 * (np.arange(parts) <= rng.integers(1, parts, (count, 1)))
    weights = np.zeros((count, m))
    np.add.at(weights, (np.arange(count)[:, None], rows), amounts + 1e-12)
    return weights / weights.sum(axis=1, keepdims=True)
