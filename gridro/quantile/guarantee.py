"""What k of S samples promise, and the choice of k.

For a fixed weighting of the rows and independent samples from a continuous distribution, the probability
below the k-th order statistic is Beta(k, S − k + 1). With ties the promise only gets safer.
"""

import math
from numbers import Integral

import numpy as np
from scipy.special import betainc, betaincinv, xlog1py, xlogy

from gridro.checks import check_probability
from gridro.documents import HeldRates
from gridro.errors import InputError


def choose_k(samples: int, reliability: float = 0.95, confidence: float = 0.95) -> int:
    """The least k whose order statistic covers `reliability` with this confidence."""
    needed = least_samples(reliability, confidence)
    if samples < needed:
        raise InputError(
            f"{samples} samples are too few for reliability {reliability:g} at confidence {confidence:g}: "
            f"that needs at least {needed}. Add samples, or ask for less. "
            "On grids, --method moment works with fewer."
        )
    k = np.arange(1, samples)
    enough = betainc(k, samples - k + 1, reliability) <= 1 - confidence
    return int(k[enough][0]) if enough.any() else int(samples)


def least_samples(reliability: float = 0.95, confidence: float = 0.95) -> int:
    """The least S for which k = S is enough."""
    check_probability("reliability", reliability)
    check_probability("confidence", confidence)
    return max(math.ceil(math.log1p(-confidence) / math.log(reliability) - 1e-12), 1)


def check_k(k: object, samples: int) -> int:
    if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= samples:
        raise InputError(
            f"k must be a whole number from 1 to the number of samples, {samples}, not {k!r}. "
            "Leave it out to have it chosen from the reliability."
        )
    return int(k)


def reliability_of(k: int, samples: int, confidence: float = 0.95) -> float:
    """The reliability that k of these samples give with this confidence."""
    check_probability("confidence", confidence)
    return float(betaincinv(check_k(k, samples), samples - k + 1, 1 - confidence))


def paper_bound(k: int, samples: int) -> float:
    """p*(k, S) of Brock et al.: the most of α − exp(−S·KL(k/S ‖ α)) over α in [0, k/S]."""
    share = check_k(k, samples) / samples
    low, high = 0.0, share
    for _ in range(4):  # the function is not concave, so zoom in on a grid
        alpha = np.linspace(low, high, 1001)
        exponent = xlogy(k, alpha / share) + xlog1py(samples - k, -alpha) - xlog1py(samples - k, -share)
        values = alpha - np.exp(exponent)
        best = int(values.argmax())
        low, high = alpha[max(best - 1, 0)], alpha[min(best + 1, 1000)]
    return float(values[best])


def rate_interval(held: int, samples: int, confidence: float = 0.95) -> tuple[float, float]:
    """The two-sided Clopper-Pearson interval of a rate."""
    check_probability("confidence", confidence)
    tail = (1 - confidence) / 2
    low = betaincinv(held, samples - held + 1, tail) if held > 0 else 0.0
    high = betaincinv(held + 1, samples - held, 1 - tail) if held < samples else 1.0
    return float(low), float(high)


def held_rates(held: np.ndarray, together: int, samples: int, confidence: float) -> HeldRates:
    """Rates and intervals, from the samples in which each limit holds (m,) and in which all do."""
    counts = held if len(held) else np.array([together])
    least = int(counts.min())
    return {
        "samples": samples,
        "worst_limit_rate": least / samples,
        "worst_limit_interval": rate_interval(least, samples, confidence),
        "mean_limit_rate": float(counts.mean()) / samples,
        "joint_rate": together / samples,
        "joint_interval": rate_interval(together, samples, confidence),
    }
