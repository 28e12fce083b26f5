"""The worst-case CVaR of scalar quantities whose moments are estimated from samples.

A distribution's CVaR is the largest mean of any part of it with mass 1 − level. So the worst case
is a moment problem in two distributions on an interval, the tail and the rest.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from gridro.checks import check_probability, check_whole
from gridro.conic.solver import Solver
from gridro.errors import InputError, some
from gridro.moments import checks

MAX_ORDER = 6
_BATCH = 64  # columns in one SDP: they share its tolerance, and a failure costs them all


def worst_case_cvar(
    samples: ArrayLike, support: ArrayLike, level: float, *, order: int = 2, confidence: float = 0.95
) -> np.ndarray:
    """For each column, the largest mean of the upper 1 − `level` of any plausible distribution.

    Plausible means on the support, with moments up to `order` inside `moment_intervals`.
    Orders 1 and 2 have a closed form. Orders 3 to 6 give the dual bound of an exact SDP,
    which is valid whatever the solver's accuracy and never above the value at order 2.

    Parameters
    ----------
    samples : array_like, (S, m)
        At least 2 rows.
    support : array_like, (m, 2)
        Each column's lower and upper end.
    level : float
        The CVaR's level, such as 0.95.
    order : int
        The highest moment, from 1 to 6.
    confidence : float
        Of each moment's interval alone, and only approximately.

    Returns
    -------
    ndarray, (m,)
        The worst-case CVaR of each column.

    Raises
    ------
    InputError
        If a sample lies outside the support, the shapes differ, or an argument is outside its range.
    """
    tail = 1 - check_probability("level", level)
    check_probability("confidence", confidence)
    if check_whole("order", order, 1) > MAX_ORDER:
        raise InputError(f"The moment order {order} is past the limit of {MAX_ORDER}. Use a lower order.")
    values, lower, upper = _checked(samples, support)

    centre = np.clip(values.mean(axis=0), values.min(axis=0), values.max(axis=0))
    spread = np.sqrt(((values - centre) ** 2).mean(axis=0))
    varies = spread > 0
    unit = np.where(varies, spread, 1.0)
    low, high = moment_intervals((values - centre) / unit, order, confidence)
    left, right = (lower - centre) / unit, (upper - centre) / unit

    worst = _closed_form(low, high, left, right, tail)
    if order > 2:
        columns = np.flatnonzero(varies)
        for start in range(0, len(columns), _BATCH):
            j = columns[start : start + _BATCH]
            worst[j] = np.minimum(worst[j], _dual_bound(low[j], high[j], left[j], right[j], tail))
    return np.minimum(centre + unit * worst, upper)


def moment_intervals(centred: np.ndarray, order: int, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """Two-sided Student intervals (m, order) for the moments 1 to `order` about the sample mean.

    Each has the given confidence on its own, and only approximately: no interval from a few samples can
    see a rare, far outlier. Even moments are positive and skewed, so theirs is taken on a log scale.
    """
    count = len(centred)
    powers = np.cumprod(np.broadcast_to(centred[..., None], (*centred.shape, order)), axis=2)
    moments = powers.mean(axis=0)
    margin = stdtrit(count - 1, (1 + confidence) / 2) * powers.std(axis=0, ddof=1) / np.sqrt(count)
    low, high = moments - margin, moments + margin
    even = moments[:, 1::2]
    ratio = np.exp(np.minimum(margin[:, 1::2] / np.where(even > 0, even, 1.0), 50.0))
    low[:, 1::2], high[:, 1::2] = even / ratio, even * ratio
    return low, high


def _checked(samples: ArrayLike, support: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values = checks.real_array("samples", samples)
    if values.ndim != 2 or len(values) < 2:
        raise InputError(f"samples must be a table with at least 2 rows, but its shape is {values.shape}.")
    ends = np.asarray(support)
    if ends.shape != (values.shape[1], 2):
        raise InputError(f"support must have the shape ({values.shape[1]}, 2), not {ends.shape}.")
    lower, upper = checks.box(ends[:, 0], ends[:, 1], len(ends))
    least, most = values.min(axis=0), values.max(axis=0)
    rounding = 1e-12 * np.maximum(np.abs(lower), np.abs(upper))
    if (outside := np.flatnonzero((least < lower - rounding) | (most > upper + rounding))).size:
        raise InputError(f"Samples lie outside the support in column {some(outside)}. Widen the support.")
    return values, np.minimum(lower, least), np.maximum(upper, most)


def _closed_form(
    low: np.ndarray, high: np.ndarray, left: np.ndarray, right: np.ndarray, tail: float
) -> np.ndarray:
    """The worst case under the first two moments, or the first alone: two atoms, tail and rest."""
    mean, reach = high[:, 0], right
    if high.shape[1] > 1:
        # A floor on the second moment only limits the mean, through E[(z − left)(right − z)] ≥ 0.
        slope = left + right
        spare = np.maximum(-left * right - low[:, 1], 0.0)
        ceiling = np.divide(spare, -slope, out=np.full_like(spare, np.inf), where=slope < 0)
        mean = np.minimum.reduce([mean, ceiling, np.sqrt(tail * high[:, 1])])
        reach = np.minimum(right, mean + np.sqrt((high[:, 1] - mean**2) * (1 - tail) / tail))
    return np.minimum(reach, (mean - (1 - tail) * left) / tail)


def _dual_bound(
    low: np.ndarray, high: np.ndarray, left: np.ndarray, right: np.ndarray, tail: float
) -> np.ndarray:
    """The Lagrangian bound at the SDP's multipliers, with its two polynomials maximised exactly."""
    order = low.shape[1]
    # In this unit the tail's atoms, and so all its moments, are near 1.
    unit = np.minimum(
        (high[:, 2 * (order // 2) - 1] / tail) ** (0.5 / (order // 2)), np.maximum(right, -left)
    )
    scales = unit[:, None] ** np.arange(1, order + 1)
    low, high, left, right = low / scales, high / scales, left / unit, right / unit
    prices = _moment_prices(low, high, left, right, tail)
    best = np.full(len(low), np.inf)
    # On a wide support, noise in a price that should be zero is costly unless its sign is safe.
    for push in (0.0, 1e-8, 1e-6):
        pushed = prices + push * (np.arange(order) % 2)
        gain = -tail * pushed
        gain[:, 0] += 1
        bound = _largest(gain, left, right) + (1 - tail) * _largest(-pushed, left, right)
        best = np.minimum(best, bound + np.maximum(pushed * low, pushed * high).sum(axis=1))
    return unit * best


def _moment_prices(
    low: np.ndarray, high: np.ndarray, left: np.ndarray, right: np.ndarray, tail: float
) -> np.ndarray:
    """Multipliers (m, order) of the moment bounds. Zero, which is valid too, if the solver fails."""
    import cvxpy as cp

    count, order = low.shape
    one = np.ones(count)
    # Markov and Lukács: these weights make the Hankel conditions exact on an interval.
    if order % 2:
        weights = [np.c_[-left, one], np.c_[right, -one]]
    else:
        weights = [one[:, None], np.c_[-left * right, left + right, -one]]
    worst, rest = cp.Variable((count, order + 1)), cp.Variable((count, order + 1))
    mixed = tail * worst[:, 1:] + (1 - tail) * rest[:, 1:]
    below, above = mixed <= high, mixed >= low
    constraints = [below, above, worst[:, 0] == 1, rest[:, 0] == 1]
    for weight in weights:
        weight = weight / np.abs(weight).max(axis=1, keepdims=True)
        size = (order + 1 - weight.shape[1]) // 2 + 1
        hankel = np.add.outer(np.arange(size), np.arange(size)).ravel()
        for part in (worst, rest):
            entries = sum(cp.multiply(w[:, None], part[:, hankel + k]) for k, w in enumerate(weight.T))
            constraints.append(cp.PSD(cp.reshape(entries, (count, size, size), order="C")))
    problem = cp.Problem(cp.Maximize(cp.sum(worst[:, 1])), constraints)
    if Solver(attempts=[{}]).solve_model(problem) != "solved":
        return np.zeros_like(low)
    return np.nan_to_num(below.dual_value - above.dual_value)


def _largest(coefficients: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Row by row, the maximum over [left, right] of Σ coefficients[k] z^(k+1)."""
    count, degree = coefficients.shape
    slope = coefficients * np.arange(1, degree + 1)
    floor = 1e-14 * np.abs(slope).max(axis=1) + 1e-300
    leading = np.where(np.abs(slope[:, -1]) > floor, slope[:, -1], floor)
    companion = np.tile(np.eye(degree - 1, k=-1), (count, 1, 1))
    companion[:, :, -1] = -slope[:, :-1] / leading[:, None]
    points = np.clip(np.c_[np.linalg.eigvals(companion).real, left, right], left[:, None], right[:, None])
    return (points[..., None] ** np.arange(1, degree + 1) * coefficients[:, None]).sum(axis=2).max(axis=1)
