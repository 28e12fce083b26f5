"""A certificate of the quantile condition that needs no search.

Give each sample a weight wₛ ≥ 0, fewer than q of them zero. If in every row the q least of
wₛ·margins[s] add up to zero or more, then in every set of q samples the w-weighted mean keeps all rows.
No weighting of the rows can then break the whole set. Equal weights give the row-wise tail mean.
Small weights on samples that break many rows, and large ones on samples that barely break any, do better.
"""

import numpy as np

from gridro.clock import Clock

_STEPS = (40, 300)  # of Adam, on large and on small tables
_ENTRIES = 20_000_000  # that its steps may touch in all
_MOMENTUM, _MEMORY = 0.6, 0.9  # Adam's β₁ and β₂. They are short, since the tails change from step to step.
_FIRST_RATE, _LAST_RATE = 0.41, 0.01  # the step in log w, which falls linearly
_RANGE = 12.0  # of the weights' logarithms, each way
_RAMP = 50.0  # a penalty sets in over 1/50 of a spread below zero, which smooths its kink
_PRICED = 1e-3  # of the largest dual: a row with less has no price
_NEAR_TAILS = 3  # only samples within so many tails' depth of some row get their weights tuned
_DINKELBACH_STEPS = 100  # a cap that is not reached: the iteration ends after a few
_WILD = 10.0  # the most that a row's spread counts, in median magnitudes
_CONSTANT = 1e-12  # a row whose spread is less than this part of its size varies only by rounding
_MEDIAN_SAMPLES = 1000  # are enough to find a typical magnitude


def certifies(margins: np.ndarray, k: int, w: np.ndarray) -> bool:
    """Check a certificate.

    Parameters
    ----------
    margins : (S, m) array
    k : int
    w : (S,) array
        The samples' weights.

    Returns
    -------
    bool
        Whether they prove that every weighted sum of the rows holds in k samples.
    """
    q = len(margins) - k + 1
    if not (w >= 0).all() or np.count_nonzero(w) < k:
        return False
    return bool((np.partition(margins.T * w, q - 1, axis=1)[:, :q].sum(axis=1) >= 0).all())


def safe_thresholds(samples: np.ndarray, k: int, w: np.ndarray) -> np.ndarray:
    """The least row values that some weights certify, by Dinkelbach's iteration.

    Parameters
    ----------
    samples : (S, m) array
    k : int
    w : (S,) array
        The samples' weights.

    Returns
    -------
    (m,) array
        Each row's largest weighted mean over q = S − k + 1 samples.
    """
    q = len(samples) - k + 1
    margins = np.ascontiguousarray(-samples.T, dtype=float)
    thresholds = -(margins @ w) / w.sum()
    for _ in range(_DINKELBACH_STEPS):
        raised = _tail_means(margins, q, w, thresholds)[0]
        if (raised <= thresholds).all():
            break
        thresholds = np.maximum(thresholds, raised)
    rounding = 16 * np.finfo(float).eps * np.abs(samples).max(axis=0)
    return np.minimum(thresholds + rounding, samples.max(axis=0))


def safe_weights(margins: np.ndarray, k: int, duals: np.ndarray, *, clock: Clock = Clock()) -> np.ndarray:
    """Tune the samples' weights, so that the thresholds that they certify cost little.

    Parameters
    ----------
    margins : (S, m) array
    k : int
    duals : (m,) array
        The cost of raising each threshold. A row with none is free while its margins stay certified.
    clock : Clock
        When it runs out, the best weights so far are returned.

    Returns
    -------
    (S,) array
        Positive weights, the largest of which is one.
    """
    count, q = len(margins), len(margins) - k + 1
    rows = (duals > 0) | (margins < 0).any(axis=0)
    if not rows.any():
        return np.ones(count)
    margins, duals = margins[:, rows], np.maximum(duals[rows], 0.0)
    # A sample far from every row's tail does best with the largest weight, and needs no tuning.
    deep = min(_NEAR_TAILS * q, count) - 1
    near = (margins <= np.maximum(np.partition(margins, deep, axis=0)[deep], 0.0)).any(axis=1)
    spreads = row_spreads(margins[near])
    scaled, duals = np.ascontiguousarray((margins[near] / spreads).T), duals * spreads
    duals = duals / (duals.max() or 1.0)
    priced = duals > _PRICED
    typical = duals[priced].mean() if priced.any() else 1.0
    penalties = np.where(priced, 0.0, np.maximum(typical - duals, 0.0))

    steps = int(np.clip(_ENTRIES // scaled.size, *_STEPS))
    best = _adam(scaled, q, np.ones(scaled.shape[1]), duals, penalties, steps, clock)
    weights = np.full(count, best.max())
    weights[near] = best
    return weights / weights.max()


def seek_certificate(margins: np.ndarray, q: int, start: np.ndarray, steps: int) -> tuple[bool, np.ndarray]:
    """Try to certify margins (n, m), in rows of like scale, as they stand. Also returns the best weights."""
    none = np.zeros(margins.shape[1])
    w = _adam(np.ascontiguousarray(margins.T), q, start, none, none + 1.0, steps, Clock())
    return certifies(margins, len(margins) - q + 1, w), w


def row_spreads(values: np.ndarray, plausible: np.ndarray | float = 0.0) -> np.ndarray:
    """(m,) each row's mean absolute deviation over the samples, or its size if it is constant.

    Tolerances are in this unit, so a few wild samples may not inflate it beyond what is `plausible`.
    """
    spreads, sizes = np.abs(values - values.mean(axis=0)).mean(axis=0), np.abs(values).max(axis=0)
    spreads = np.where(spreads > _CONSTANT * sizes, spreads, np.where(sizes > 0, sizes, 1.0))
    typical = np.median(np.abs(values[:: len(values) // _MEDIAN_SAMPLES + 1]), axis=0)
    return np.where(typical > 0, np.minimum(spreads, np.maximum(_WILD * typical, plausible)), spreads)


def _adam(
    margins: np.ndarray,
    q: int,
    w: np.ndarray,
    duals: np.ndarray,
    penalties: np.ndarray,
    steps: int,
    clock: Clock,
) -> np.ndarray:
    """The cheapest weights on a descent from w. Under them each row of margins (m, n) has a shortfall.

    This is Adam (Kingma and Ba) in log w, without its bias correction. It suits gradients that differ by
    orders of magnitude between samples. The cost is duals·shortfalls + penalties·(positive shortfalls).
    """
    logs, first_moment, second_moment = np.log(w), np.zeros(len(w)), np.zeros(len(w))
    shortfalls = _tail_means(margins, q, w, np.zeros(len(margins)))[0]
    best, least = w, np.inf
    for step in range(steps):
        w = np.exp(logs)
        shortfalls = _tail_means(margins, q, w, shortfalls)[0]
        shortfalls, tails = _tail_means(margins, q, w, shortfalls)
        cost = duals @ shortfalls + penalties @ np.maximum(shortfalls, 0.0)
        if cost < least:
            best, least = w, cost
        if clock.expired or (cost == 0 and not duals.any()):
            break
        shares = w[tails] / w[tails].sum(axis=1, keepdims=True)
        pull = shares * (np.take_along_axis(margins, tails, axis=1) + shortfalls[:, None])
        by_row = duals + penalties * np.clip(1 + _RAMP * shortfalls, 0.0, 1.0)
        downhill = np.bincount(tails.ravel(), (by_row[:, None] * pull).ravel(), len(w))
        first_moment = _MOMENTUM * first_moment + (1 - _MOMENTUM) * downhill
        second_moment = _MEMORY * second_moment + (1 - _MEMORY) * downhill**2
        rate = _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * (1 - step / steps)
        logs = np.clip(logs + rate * first_moment / (np.sqrt(second_moment) + 1e-300), -_RANGE, _RANGE)
    return best


def _tail_means(
    margins: np.ndarray, q: int, w: np.ndarray, raised: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of margins (m, n): minus the weighted mean of the q samples that weigh worst once the
    row is `raised`, and those samples."""
    tails = np.argpartition((margins + raised[:, None]) * w, q - 1, axis=1)[:, :q]
    weights = w[tails]
    return -(weights * np.take_along_axis(margins, tails, axis=1)).sum(axis=1) / weights.sum(axis=1), tails
