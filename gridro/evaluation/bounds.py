"""Confidence bounds on the rate at which a limit holds, from independent blocks of samples.

Single samples get the bound of Clopper and Pearson. Blocks get the betting bound of Waudby-Smith and Ramdas
(Estimating means of bounded random variables by betting, JRSS B 86, 2024; arXiv:2010.09686).

Block i has s_i samples, of which h_i hold. To show that the rate is above m, start with a capital of 1, and
let each block in turn multiply it by 1 + λ (h_i - m s_i) / max s, with a bet λ from 0 to 1 / m. If the rate
is at most m, the capital is a supermartingale that is never negative. By Ville's inequality, it ever reaches
1 / α with a probability of at most α. The bound is the largest m for which it does.

The bet is the paper's for n blocks, λ = √(2 log(1 / α) / (n σ²)). The paper estimates σ² from the blocks so
far, and one more broken sample may then raise the bound. Hosting and the choice of the worst limit need
that it never does. So the capital is shared among a few fixed σ², as in the paper's diversified betting.

The blocks are taken in a seeded random order, since a season makes the order of time no fair draw. Their
sizes are taken as given: no block to come is larger than the largest seen.
"""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from gridro.checks import check_probability
from gridro.errors import InputError

# The values of σ², as parts of m (1 - m), which is that of blocks that hold wholly or not at all.
_VARIANCES = np.array([1, 1 / 2, 1 / 4])
_SEED = 0  # of the order. It is not the user's, so that the same samples always show the same.
_HALVINGS = 40  # which find a bound to 1e-12
_MOST_BLOCKS = 10**12  # beyond which "how many would be needed" has no useful answer


def rate_lower_bound(held: np.ndarray, sizes: np.ndarray, confidence: float) -> float | np.ndarray:
    """A one-sided lower confidence bound on the rate at which samples hold.

    Parameters
    ----------
    held
        (blocks,) the samples that hold in each block, or (m, blocks) for m limits.
    sizes
        (blocks,) the samples in each block. Empty blocks are left out.
    confidence
        The least probability that the true rate is at or above the bound, for each limit by itself.

    Returns
    -------
    float or numpy.ndarray
        The bound, or (m,) bounds. With no samples it is 0.

    Raises
    ------
    InputError
        If the shapes differ, a count lies outside 0 to its block's size, or the confidence outside 0 to 1.
    """
    risk = 1 - check_probability("confidence", confidence)
    held, sizes = np.asarray(held), np.asarray(sizes)
    if sizes.ndim != 1 or held.ndim not in (1, 2) or held.shape[-1] != len(sizes):
        raise InputError(f"Give one count for each block: the shapes {held.shape} and {sizes.shape} differ.")
    if not ((held >= 0) & (held <= sizes)).all():
        raise InputError("The samples that hold in a block must number from 0 to the block's size.")
    rows = np.atleast_2d(held)
    if not sizes.all():
        rows, sizes = rows[:, sizes > 0], sizes[sizes > 0]
    # Blocks never show more than their samples would if each were independent.
    bounds = _clopper_pearson(rows.sum(axis=1), sizes.sum(), risk)
    if (sizes > 1).any():
        low, high = np.zeros(len(rows)), np.maximum(bounds, np.finfo(float).eps)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            wins = _bets_win(rows, sizes, middle, risk)
            low, high = np.where(wins, middle, low), np.where(wins, high, middle)
        bounds = low
    return float(bounds[0]) if held.ndim == 1 else bounds


def shows_rate(held: np.ndarray, sizes: np.ndarray, rate: float, confidence: float) -> bool:
    """Whether each `rate_lower_bound` of these counts reaches the rate. That is quicker than to find it."""
    rows, sizes, risk = np.atleast_2d(held)[:, sizes > 0], sizes[sizes > 0], 1 - confidence
    if (_clopper_pearson(rows.sum(axis=1), sizes.sum(), risk) < rate).any():
        return False
    return bool((sizes == 1).all() or _bets_win(rows, sizes, np.full(len(rows), rate), risk).all())


def rate_interval(
    held: np.ndarray, sizes: np.ndarray, confidence: float
) -> tuple[float | np.ndarray, float | np.ndarray]:
    """A two-sided confidence interval for the rate, with half the risk on each side.

    Parameters
    ----------
    held, sizes, confidence
        As in `rate_lower_bound`.

    Returns
    -------
    tuple
        The lower and the upper end: floats, or (m,) each for m limits.

    Raises
    ------
    InputError
        As `rate_lower_bound` does.
    """
    one_sided = (1 + check_probability("confidence", confidence)) / 2
    lower = rate_lower_bound(held, sizes, one_sided)
    broken = np.asarray(sizes, float) - held
    return lower, 1 - rate_lower_bound(broken, sizes, one_sided)


def blocks_needed(rate_seen: float, reliability: float, confidence: float) -> int | None:
    """How many testing blocks in all would show the reliability, if the rate seen went on.

    Blocks are taken to be equal, and to break wholly or not at all, as single samples do. Where breaks are
    spread over many blocks, fewer will do.

    Parameters
    ----------
    rate_seen
        The fraction of the testing samples that held.
    reliability, confidence
        What is to be shown.

    Returns
    -------
    int or None
        None if no number would do, because the rate seen is not above the reliability.

    Raises
    ------
    InputError
        If an argument lies outside 0 to 1.
    """
    check_probability("reliability", reliability)
    risk = 1 - check_probability("confidence", confidence)
    if not 0 <= rate_seen <= 1:
        raise InputError(f"The rate seen must lie from 0 to 1, not {rate_seen!r}.")

    def suffices(blocks: int) -> bool:
        return bool(_clopper_pearson(rate_seen * blocks, blocks, risk) >= reliability)

    if rate_seen <= reliability or not suffices(_MOST_BLOCKS):
        return None
    return bisect_left(range(_MOST_BLOCKS), True, lo=1, key=suffices)


def _clopper_pearson(held: np.ndarray | float, count: int, risk: float) -> np.ndarray:
    return np.where(held > 0, betaincinv(held, count - held + 1, risk), 0.0)


def _bets_win(held: np.ndarray, sizes: np.ndarray, rates: np.ndarray, risk: float) -> np.ndarray:
    """(m,) whether the capital ever reaches 1 / risk, against each limit's rate. It falls as that rises."""
    order, largest, rate = _order(len(sizes)), sizes.max(), rates[:, None]
    gains = (held[:, order] - rate * sizes[order]) / largest  # (m, blocks)
    variances = _VARIANCES * rate * (1 - rate) * np.sum((sizes / largest) ** 2)  # (m, bets), of all gains
    bets = np.minimum(np.sqrt(-2 * math.log(risk) / variances), 1 / rate)
    # A capital that overflows has won by then, whatever becomes of it.
    with np.errstate(over="ignore", invalid="ignore"):
        capital = np.cumprod(np.maximum(1 + bets[:, :, None] * gains[:, None, :], 0.0), axis=2).mean(axis=1)
    return np.asarray((capital >= 1 / risk).any(axis=1))


@lru_cache(maxsize=64)
def _order(count: int) -> np.ndarray:
    return np.random.default_rng(_SEED).permutation(count)
