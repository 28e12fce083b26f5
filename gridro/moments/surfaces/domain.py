"""A bounded set of points, sampled uniformly, and the random search for a function's peaks on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from gridro.conic.units import Frame
from gridro.errors import InputError
from gridro.moments import checks

Function = Callable[[np.ndarray], np.ndarray]  # points (K, d) to values (K,)

_REJECTIONS = 200  # batches drawn before a set counts as too thin
_LEADERS = 256  # the best samples, among which separate peaks are looked for
_PEAKS = 12
_TIE = 1e-2  # a gain below this share of what is enough counts as none
_FINEST = 1e-8  # step, as a share of the box or of the window


@dataclass(frozen=True, eq=False, init=False)
class Domain:
    """A bounded set of points: a box, or a part of one that has volume.

    Parameters
    ----------
    lower, upper : array_like, (d,)
        The box's corners. One number stands for every coordinate.
    contains : callable, optional
        Maps points (K, d) to booleans (K,). The set is the part of the box where it is true.

    Raises
    ------
    InputError
        If the box is empty or unbounded.
    """

    lower: np.ndarray
    upper: np.ndarray
    contains: Function | None

    def __init__(self, lower: ArrayLike, upper: ArrayLike, contains: Function | None = None) -> None:
        low, high = checks.box(lower, upper, max(np.size(lower), np.size(upper), 1))
        for name, value in (("lower", low), ("upper", high), ("contains", contains)):
            object.__setattr__(self, name, value)

    @property
    def frame(self) -> Frame:
        """The centre and half-widths. A coordinate that cannot vary has the unit 1."""
        half = (self.upper - self.lower) / 2
        return Frame(self.lower + half, np.where(half > 0, half, 1.0))


def values_at(name: str, function: Function, points: np.ndarray, *, table: bool = False) -> np.ndarray:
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


def within(domain: Domain, window: Frame, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` uniform points of the domain that lie within one unit of the window's centre."""
    corners = window.outward(np.array([[-1.0], [1.0]])).clip(domain.lower, domain.upper)
    points = rng.uniform(corners[0], corners[1], (count, len(domain.lower)))
    return points[_inside(domain, points)]


def _outwards(domain: Domain, window: Frame, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points in and around the window, as many at each order of magnitude up to the whole domain."""
    decades = np.log10(domain.frame.unit / window.unit) * rng.uniform(-0.5, 1, (count, 1)).clip(0)
    points = window.outward(10**decades * rng.uniform(-1, 1, decades.shape)).clip(domain.lower, domain.upper)
    return points[_inside(domain, points)]


def peaks(
    function: Function,
    domain: Domain,
    known: np.ndarray,
    samples: int,
    rng: np.random.Generator,
    enough: float = np.inf,
    window: Frame | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Local maxima (K, d) and their values, highest first, from fresh samples and the `known` points.

    Uniform samples alone need ε^(−d) draws and never land on a face, so the best of them climb on.
    The climb is cut short once a value exceeds `enough`. A `window`, a small part of the domain that
    matters most, gets samples of its own and sets the length of the steps.
    """
    drawn = uniform(domain, samples, rng)
    frame = window or domain.frame
    if window is not None:
        drawn = np.concatenate([drawn, _outwards(domain, window, samples, rng)])
    points = np.concatenate([drawn, known])
    values = function(points)
    width = 2 * frame.unit
    leaders = np.argsort(-values, kind="stable")[:_LEADERS]
    # A point far from every better one stands for a peak of its own.
    distances = cdist(points[leaders] / width, points[leaders] / width)
    distances[np.triu_indices(len(leaders))] = np.inf
    chosen = leaders[np.argsort(-distances.min(axis=1), kind="stable")[:_PEAKS]]
    starts = np.union1d(chosen, np.arange(len(drawn), len(points)))
    points, values = points[starts], values[starts]

    size = len(width)
    shape = (len(points), 24 + 8 * size, size)
    reach = 0.1 * np.maximum(np.abs(frame.inward(points)).max(axis=1), 1.0)
    rows = np.arange(len(points))
    # A point must not leave its own peak for another that is higher only by rounding.
    tie = _TIE * enough if np.isfinite(enough) else 0.0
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
        better = scores[rows, best] > values + tie
        arrivals = trials.reshape(shape)[rows, best]
        step = np.abs((arrivals - points) / width).max(axis=1)
        reach = np.where(better, np.maximum(step, reach / 10), reach / 10)
        points, values = (
            np.where(better[:, None], arrivals, points),
            np.where(better, scores[rows, best], values),
        )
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
            inside = _inside(domain, middle)[:, None]
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        points[strays] = inner
    return points
