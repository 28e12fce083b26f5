"""A bounded set of points, sampled uniformly, and the random search for a function's peaks on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from gridro.errors import InputError
from gridro.moments import checks

Function = Callable[[np.ndarray], np.ndarray]  # points (K, d) to values (K,)

_REJECTIONS = 200  # batches drawn before a set counts as too thin
_LEADERS = 256  # the best samples, among which separate peaks are looked for
_PEAKS = 12
_FINEST = 1e-8  # step, as a share of the box


@dataclass(frozen=True, eq=False)
class Domain:
    """The box lower ≤ t ≤ upper, or the part of it where `contains`, from points (K, d) to (K,), is true."""

    lower: Any
    upper: Any
    contains: Function | None = None

    def __post_init__(self) -> None:
        size = max(np.size(self.lower), np.size(self.upper), 1)
        for name, corner in zip(("lower", "upper"), checks.box(self.lower, self.upper, size), strict=True):
            object.__setattr__(self, name, corner)


def values_at(name: str, function: Any, points: np.ndarray, *, table: bool = False) -> np.ndarray:
    """Call a user's function on points (K, d): one finite value each, or with `table` one row each."""
    if not callable(function):
        raise InputError(f"{name} must be a function of an array of points (K, d).")
    values = checks.real_array(f"The value of {name}", function(points))
    if values.shape[:1] != (len(points),) or values.ndim > 2 or (not table and values.size != len(points)):
        raise InputError(
            f"{name} must return one {'row' if table else 'value'} for each point, "
            f"but for points of shape {points.shape} it returned shape {values.shape}."
        )
    return values.reshape(len(points), -1) if table else values.ravel()


def uniform(domain: Domain, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` independent uniform points (K, d)."""
    batches = []
    for _ in range(_REJECTIONS):
        points = rng.uniform(domain.lower, domain.upper, (count, len(domain.lower)))
        batches.append(points[_inside(domain, points)])
        if sum(map(len, batches)) >= count:
            break
    if not sum(map(len, batches)):
        raise InputError(
            "No sampled point lies in the domain: it is empty or has no volume. "
            "Tighten the box, or describe a curve or surface by its parameters."
        )
    return np.concatenate(batches)[:count]


def peaks(
    function: Function,
    domain: Domain,
    known: np.ndarray,
    samples: int,
    rng: np.random.Generator,
    enough: float = np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """Local maxima (K, d) and their values, highest first, from fresh samples and the `known` points.

    Uniform samples alone need ε^(−d) draws and never land on a face, so the best of them climb on.
    The climb is cut short once a value exceeds `enough`.
    """
    drawn = uniform(domain, samples, rng)
    points = np.concatenate([drawn, known])
    values = function(points)
    width = np.where(domain.upper > domain.lower, domain.upper - domain.lower, 1.0)
    leaders = np.argsort(-values, kind="stable")[:_LEADERS]
    # A point far from every better one stands for a peak of its own.
    distances = cdist(points[leaders] / width, points[leaders] / width)
    distances[np.triu_indices(len(leaders))] = np.inf
    chosen = leaders[np.argsort(-distances.min(axis=1), kind="stable")[:_PEAKS]]
    starts = np.union1d(chosen, np.arange(len(drawn), len(points)))
    points, values = points[starts], values[starts]

    size = len(width)
    shape = (len(points), 24 + 8 * size, size)
    reach, rows = np.full(len(points), 0.1), np.arange(len(points))
    for climb in range(20 + 20 * size):
        if reach.max() < _FINEST or (climb >= 2 + size and values.max() > enough):
            break
        # Moves in a few coordinates can slide along the faces of the box.
        moved = rng.uniform(size=shape) < rng.uniform(0.5 / size, 1.5, (*shape[:2], 1)) ** 2
        lengths = reach[:, None, None] * 10 ** rng.uniform(-2.5, 1, (*shape[:2], 1))
        trials = points[:, None] + width * lengths * moved * rng.normal(size=shape)
        trials = _pulled_in(domain, trials.reshape(-1, size), drawn, rng)
        scores = function(trials).reshape(shape[:2])
        best = scores.argmax(axis=1)
        better = scores[rows, best] > values
        arrivals = trials.reshape(shape)[rows, best]
        step = np.abs((arrivals - points) / width).max(axis=1)
        reach = np.where(better, np.maximum(step, reach / 10), reach / 10)
        points, values = np.where(better[:, None], arrivals, points), np.maximum(scores[rows, best], values)
    order = np.argsort(-values, kind="stable")
    return points[order], values[order]


def _inside(domain: Domain, points: np.ndarray) -> np.ndarray:
    if domain.contains is None:
        return np.ones(len(points), dtype=bool)
    return values_at("contains", domain.contains, points) > 0


def _pulled_in(
    domain: Domain, points: np.ndarray, anchors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each point outside the domain moves to the boundary, on its way to a random anchor inside."""
    points = points.clip(domain.lower, domain.upper)
    if (strays := np.flatnonzero(~_inside(domain, points))).size:
        inner, outer = anchors[rng.integers(len(anchors), size=len(strays))], points[strays]
        for _ in range(34):
            middle = (inner + outer) / 2
            within = _inside(domain, middle)[:, None]
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        points[strays] = inner
    return points
