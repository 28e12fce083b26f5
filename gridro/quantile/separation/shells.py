"""Safe thresholds from many certificates, one for each region of the weightings.

A single certificate (see certificate.py) must serve every row at once, and so asks for far more than the
quantiles. Here the weightings are divided by their largest weight, that of the *leading* row, and by the
*rest*: the sum of the other weights, in units of the leading one. A *shell* holds those whose rest lies
between two numbers, and has one region for each leading row. The *core* holds all that remain.

Each region lies in the cone of a few kinds of rays, none of which mixes more than three rows:

- a rest of t ≤ 1 gives the rays eⱼ + t·eᵢ;
- a rest of 2 gives eⱼ + eᵢ + eₗ, since no weight exceeds the leading one;
- a rest of 2 or more gives every sum of three rows, whichever leads.

A certificate for the rays of a region covers all of it, and each region has sample weights of its own.
Those are tuned together with the thresholds. Only the last pass over all rays needs to be right.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.lp import solve_lp
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.certificate import row_spreads, safe_thresholds
from gridro.quantile.twins import least_in_group, twin_groups

# Between shells. The thresholds are decided next to the single rows, so the shells are thinnest there.
_RESTS = (0.0, 0.1, 0.3, 0.6, 1.0, 2.0)
_FEWEST_ROWS = 4  # with fewer, branch and bound is quick
_MOST_TUNED = 20_000  # rows times q, which takes about ten seconds
_MOST_CHECKED = 4e8  # rays times broken samples in the last pass, which takes about two seconds
_RAY_OVERHEAD = 100  # what listing a ray costs, in samples
_TWINS = 2e-3  # spreads: rows that differ by less, as by the rounding in a file, share their threshold
_UNPRICED = 1e-4  # of the largest price: a row with less has none
_ROUNDS, _STEPS = 8, 5  # each round picks the worst rays anew, and takes so many steps on them
_PICKED = 20  # rays of each shell in a round, for each row
_LOOKED_AT = 150  # rays of one kind that a round picks among, for each row
_START = 0.05  # spreads above the quantiles
_FIRST_SOFTNESS, _LAST_SOFTNESS = 0.02, 0.003  # of the maximum over the rays' shortfalls, in spreads
_SHARING = 10.0  # about so many rays share the price of a row
_DAMPING, _LARGEST_MOVES = 0.7, (-1.0, 3.0)  # of a step in the thresholds, in units of the softness
_MOMENTUM, _MEMORY = 0.7, 0.95  # Adam's β₁ and β₂
_FIRST_RATE, _LAST_RATE = 0.2, 0.03  # the step in log w
_TUNING_SHARE = 0.7  # of the time. The rest is for the last pass.
_STRONGEST = 30.0  # the logarithm of the strongest pull of a ray, which keeps it finite
_BLOCK = 4000  # rays that are checked at once, so that they stay in the cache
_SINGLE_ROUNDING = 1e-5  # far above the relative error of a short sum in single precision
_WILD = 1e12  # spreads: beyond this, products might overflow in single precision


def shell_thresholds(
    samples: np.ndarray, k: int, y: np.ndarray, duals: np.ndarray, budget: Budget
) -> np.ndarray | None:
    """Row values that provably meet the quantile condition, and cost little more than y.

    Parameters
    ----------
    samples : (S, m) array
    k : int
    y, duals : (m,) arrays
        The master's row values, and the cost of raising each.
    budget : Budget
        Only its time counts.

    Returns
    -------
    (m,) array or None
        None if the problem is too small or too large for this certificate, or the time ran out.
    """
    q, spreads = len(samples) - k + 1, row_spreads(samples)
    quantiles = np.partition(samples, k - 1, axis=0)[k - 1]
    open_rows = np.flatnonzero((samples > quantiles).any(axis=0))
    each = ((quantiles - samples) / spreads)[:, open_rows]
    group = twin_groups(each, _TWINS)
    margins = least_in_group(each.T, group)
    rests = _affordable_rests(margins, q)
    if not rests or np.abs(margins).max() > _WILD:
        return None

    shells = [_shell(inner, outer, margins, q) for inner, outer in pairwise(rests)]
    shells.append(_core(round(rests[-1]) + 1, margins, q))
    prices = np.bincount(group, (duals * spreads)[open_rows])
    reached = least_in_group(((y - quantiles) / spreads)[open_rows], group)
    raised = _tune(shells, prices, reached, budget.clock.part(_TUNING_SHARE))
    short = []
    for shell in shells:
        for region in range(len(shell.rows)):
            if budget.clock.expired:
                return None
            short.append(shell.short_rays(region, raised))
    rays, shortfalls = sp.vstack([part[0] for part in short]), np.concatenate([part[1] for part in short])
    raised += _cheapest_rise(sp.csr_array(rays), shortfalls, _prices_at(raised, prices, reached), budget)
    thresholds = quantiles.copy()
    thresholds[open_rows] += raised[group] * spreads[open_rows]
    rounding = 16 * np.finfo(float).eps * np.abs(samples).max(axis=0)
    return np.minimum(thresholds + rounding, samples.max(axis=0))


def _affordable_rests(margins: np.ndarray, q: int) -> tuple[float, ...]:
    """All shells, or those whose rays mix only two rows, or none."""
    m, each_ray = len(margins), _RAY_OVERHEAD + np.count_nonzero((margins < 0).any(axis=0))
    if m < _FEWEST_ROWS or m * q > _MOST_TUNED:
        return ()
    if 4 * math.comb(m, 3) * each_ray <= _MOST_CHECKED:  # a triple is in the core and in three regions
        return _RESTS
    return _RESTS[:-1] if 2 * len(_RESTS) * m * m * each_ray <= _MOST_CHECKED else ()


@dataclass(eq=False)
class _Shell:
    """Regions whose rays are alike, and the state of their weights' descent.

    Each region counts the rows round from its leading one, so that all have the same rays.
    """

    faces: list[sp.csr_array]  # (count, m) each: one kind of rays, which add up to one
    rows: np.ndarray  # (regions, m) the rows in each region's order
    margins: np.ndarray  # (regions, m, n) at the quantiles, of all samples that a ray of the region may break
    q: int
    outer: float  # the largest rest of its rays
    logs: np.ndarray  # (regions, n) of the samples' weights
    first_moment: np.ndarray
    second_moment: np.ndarray

    @cached_property
    def rays(self) -> sp.csr_array:
        return sp.vstack(self.faces, format="csr")

    @cached_property
    def blocks(self) -> list[sp.csr_array]:
        """All rays, in single precision."""
        return [self.rays[at : at + _BLOCK].astype(np.float32) for at in range(0, self.rays.shape[0], _BLOCK)]

    def weighted(self, region: int, raised: np.ndarray) -> np.ndarray:
        """(m, n) a region's margins at these thresholds, each times its sample's weight."""
        return (self.margins[region] + raised[self.rows[region], None]) * np.exp(self.logs[region])

    def worst_rays(self, raised: np.ndarray, turn: int, kept: np.ndarray) -> np.ndarray:
        """(regions, count, m) the rays to tune for, among those `kept` and this turn's part of the others."""
        regions, m = self.rows.shape
        strides = [math.ceil(face.shape[0] * regions / (_LOOKED_AT * m)) for face in self.faces]
        parts = [face[turn % stride :: stride] for face, stride in zip(self.faces, strides, strict=True)]
        rays, worst = sp.vstack(parts, format="csr").astype(np.float32), []
        dense = rays.toarray()
        for region in range(regions):
            weighted = self.weighted(region, raised).astype(np.float32)
            old = kept[region] if max(strides) > 1 else kept[region, :0]
            sums = _tail_sums(np.vstack([rays @ weighted, old @ weighted]), self.q)
            chosen = np.argsort(sums, kind="stable")[: _PICKED * m // regions]
            worst.append(np.vstack([dense, old])[chosen])
        return np.array(worst)

    def descend(self, values: np.ndarray, softness: float, rate: float) -> np.ndarray:
        """One step of Adam, on some rays' margins (regions, count, n). Returns their shortfalls."""
        w = np.exp(self.logs)
        weighted = values * w[:, None]
        last = np.partition(weighted, self.q - 1, axis=2)[:, :, self.q - 1, None]
        tails = (weighted <= last).astype(np.float32)
        totals = (tails @ w[:, :, None])[:, :, 0]
        weighted *= tails
        shortfalls = -weighted.sum(axis=2) / totals
        shares = np.exp((shortfalls - shortfalls.max(axis=1, keepdims=True)) / softness)
        shares /= shares.sum(axis=1, keepdims=True)
        downhill = ((shares / totals)[:, None] @ weighted)[:, 0]
        self.first_moment = _MOMENTUM * self.first_moment + (1 - _MOMENTUM) * downhill
        self.second_moment = _MEMORY * self.second_moment + (1 - _MEMORY) * downhill**2
        rate /= math.sqrt(self.outer)  # margins vary little in a thin shell, whose weights must span more
        self.logs += rate * self.first_moment / (np.sqrt(self.second_moment) + 1e-12)
        return shortfalls

    def short_rays(self, region: int, raised: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
        """The rays (count, m) that the region's weights may not certify, and by how much each must rise."""
        rows, weighted = self.rows[region], self.weighted(region, raised)
        # Single precision clears most rays, with room for its rounding. The others are worked out in full.
        cautious = (weighted - _SINGLE_ROUNDING * np.abs(weighted)).astype(np.float32)
        sums = np.concatenate([_tail_sums(block @ cautious, self.q) for block in self.blocks])
        rays, w = self.rays[np.flatnonzero(sums <= 0)], np.exp(self.logs[region]).astype(float)
        excess = -(rays @ (self.margins[region] + raised[rows, None])).T
        shortfalls = safe_thresholds(excess, len(w) - self.q + 1, w)
        return sp.csr_array((rays.data, rows[rays.indices], rays.indptr), rays.shape), shortfalls


def _shell(inner: float, outer: float, margins: np.ndarray, q: int) -> _Shell:
    m, least = len(margins), np.sort(margins, axis=0)
    faces, lowest = [], np.full(margins.shape, np.inf)
    for rest in (inner, outer):
        count = math.ceil(rest)
        shares = np.array([1.0, *[min(rest, 1.0)] * count]) / (1 + rest)
        faces.append(_rays([(0, *others) for others in combinations(range(1, m), count)], shares, m))
        lowest = np.minimum(lowest, shares[0] * margins + shares[1:] @ least[:count])
    return _with_open_samples(faces, outer, lowest, margins, q)


def _core(count: int, margins: np.ndarray, q: int) -> _Shell:
    m = len(margins)
    face = _rays(list(combinations(range(m), count)), np.full(count, 1 / count), m)
    return _with_open_samples(
        [face], count - 1, np.sort(margins, axis=0)[None, :count].mean(axis=1), margins, q
    )


def _rays(members: list[tuple[int, ...]], shares: np.ndarray, m: int) -> sp.csr_array:
    starts = len(shares) * np.arange(len(members) + 1)
    return sp.csr_array((np.tile(shares, len(members)), np.ravel(members), starts), (len(members), m))


def _with_open_samples(
    faces: list[sp.csr_array], outer: float, lowest: np.ndarray, margins: np.ndarray, q: int
) -> _Shell:
    """`lowest` (regions, S) bounds each sample's margin in each region. Where it is positive, none breaks."""
    m, count = len(margins), max(int((lowest < 0).sum(axis=1).max()), q)
    rows = (np.arange(len(lowest))[:, None] + np.arange(m)) % m
    samples = np.argsort(lowest, axis=1, kind="stable")[:, :count]
    logs, first_moment, second_moment = np.zeros((3, *samples.shape), dtype=np.float32)
    return _Shell(
        faces, rows, margins[rows[:, :, None], samples[:, None]], q, outer, logs, first_moment, second_moment
    )


def _tail_sums(values: np.ndarray, q: int) -> np.ndarray:
    """The sum of the q least in each row."""
    return np.partition(values, q - 1, axis=1)[:, :q].sum(axis=1, dtype=float)


def _tune(shells: list[_Shell], prices: np.ndarray, reached: np.ndarray, clock: Clock) -> np.ndarray:
    """Tune the shells' weights, and return by how many spreads (m,) to raise each row above its quantile.

    Each ray pulls on its rows, exponentially in its shortfall, and a row settles where the pull meets its
    price.
    """
    m = len(prices)
    raised = np.full(m, _START)
    rays = [np.zeros((len(shell.rows), 0, m), dtype=np.float32) for shell in shells]
    for turn in range(_ROUNDS):
        if clock.expired:
            break
        rays = [shell.worst_rays(raised, turn, kept) for shell, kept in zip(shells, rays, strict=True)]
        values = [own @ shell.margins.astype(np.float32) for shell, own in zip(shells, rays, strict=True)]
        for step in range(turn * _STEPS, (turn + 1) * _STEPS):
            done = step / (_ROUNDS * _STEPS)
            softness = _FIRST_SOFTNESS * (_LAST_SOFTNESS / _FIRST_SOFTNESS) ** done
            rate, pull = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** done, np.full(m, 1e-300)
            for shell, own, at_quantiles in zip(shells, rays, values, strict=True):
                rises = own @ raised[shell.rows, None].astype(np.float32)
                shortfalls = shell.descend(at_quantiles + rises, softness, rate)
                pulls = np.exp(np.minimum(shortfalls / softness, _STRONGEST))[:, None] @ own
                pull += np.bincount(shell.rows.ravel(), pulls.ravel())
            move = np.clip(np.log(pull / (_SHARING * _prices_at(raised, prices, reached))), *_LARGEST_MOVES)
            raised = np.maximum(raised + _DAMPING * softness * move, 0.0)
    return raised


def _prices_at(raised: np.ndarray, prices: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """(m,) in units of a typical one.

    A row with no price is all but free up to the value that it has `reached`, and typical beyond.
    """
    priced = prices > _UNPRICED * prices.max()
    typical = prices[priced].mean() if priced.any() else 1.0
    return np.where(priced, prices / typical, np.where(raised < reached, _UNPRICED, 1.0))


def _cheapest_rise(
    rays: sp.csr_array, shortfalls: np.ndarray, prices: np.ndarray, budget: Budget
) -> np.ndarray:
    """(m,) a rise of the rows that lifts each ray by its shortfall."""
    m = len(prices)
    found = solve_lp(
        prices,
        np.tile([0.0, np.inf], (m, 1)),
        at_most=(-rays, -shortfalls),
        equal=(sp.csr_array((0, m)), np.zeros(0)),
        tally=budget.tally,
        clock=budget.clock,
    )
    rise = np.zeros(m) if found is None else np.maximum(found.x, 0.0)
    # A ray adds up to one, so a rise of all rows makes good whatever the solver left.
    return rise + (shortfalls - rays @ rise).max(initial=0.0)
