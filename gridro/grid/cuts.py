"""Judge a replay by a condition, and choose the cuts that describe the condition near it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.conditions import Naive
from gridro.grid.limits import TOLERANCE, Limits

_NEAR = 0.3  # a limit within this many of its standard deviations gets cuts of its own
_CLOSE = 0.1  # weighted sums are searched once no limit alone is broken by more than this many
_MOST_LIMITS = 150
_MOST_SUMS = 20
_ROWS = 120  # to share among the limits that bind
_MEMORY = 4  # rounds for which a cut outlives its last price


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cut i asks that weights[i] @ margins @ blends[i] be zero or more."""

    weights: sp.csr_array  # (c, m) over limits; the paper's ν
    blends: sp.csr_array  # (c, S) over samples, each summing to one
    values: np.ndarray  # (c,) at the replay
    idle: np.ndarray  # (c,) rounds since the cut last had a price

    @staticmethod
    def none(limits: int, samples: int) -> "Cuts":
        return Cuts(sp.csr_array((0, limits)), sp.csr_array((0, samples)), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, which: np.ndarray) -> "Cuts":
        return Cuts(self.weights[which], self.blends[which], self.values[which], self.idle[which])

    def remembered(self, priced: np.ndarray) -> "Cuts":
        idle = np.where(priced, 0, self.idle + 1)
        return replace(self, idle=idle).take(np.flatnonzero(idle < _MEMORY))


@dataclass(frozen=True, eq=False)
class Assessment:
    holds: bool | None  # True is proved, None is undecided
    shortfall: float  # the most that a cut is broken, in standard deviations
    levels: np.ndarray  # (m,) of each limit alone
    spreads: np.ndarray  # (m,) standard deviations of the margins
    cuts: Cuts
    far: np.ndarray  # the limits for which a plain row on the mean state will do


def assess(
    condition: Naive, limits: Limits, margins: np.ndarray, prices: np.ndarray, earlier: Cuts, clock: Clock
) -> Assessment | None:
    """None if no sample that counts has converged. `prices` (m,) and `earlier` come from the last round."""
    count, total = margins.shape
    kept = condition.kept(margins, np.flatnonzero(np.isfinite(margins[:1]).all(axis=0)), prices)
    if len(kept) == 0:
        return None
    margins = margins if len(kept) == total else margins[:, kept]
    few = margins[:, :: max(len(kept) // 1000, 1)]
    levels, spreads = condition.levels(margins), few.std(axis=1)
    spreads[spreads < TOLERANCE / 10] = 0.0
    nearness = levels / (spreads + TOLERANCE)
    passes = len(kept) >= condition.k and bool((levels >= -TOLERANCE).all())

    sums = _distinct(earlier.weights[np.flatnonzero(np.diff(earlier.weights.indptr) > 1)].toarray())
    holds: bool | None = False
    if passes or nearness[spreads > 0].min(initial=0.0) > -_CLOSE:
        lifted = margins if passes else margins - np.minimum(levels, 0.0)[:, None]
        holds, found = condition.confirm(lifted, sums, clock.part(0.2 if passes else 0.05))
        holds = holds if passes else False
        sums = _distinct(
            np.vstack([sums, found[:_MOST_SUMS] / found[:_MOST_SUMS].sum(axis=1, keepdims=True)])
        )

    candidates = np.flatnonzero((spreads > 0) & ((nearness < _NEAR) | (prices > 0)))
    near = _unlike(
        candidates[np.lexsort((nearness[candidates], prices[candidates] <= 0))], few, limits, prices
    )
    weights = sp.vstack([sp.eye_array(count, format="csr")[near], sp.csr_array(sums)], format="csr")
    binds = np.append((prices[near] > 0) | (nearness[near] < 0), np.zeros(len(sums), dtype=bool))
    depths = np.where(binds, np.clip(_ROWS // max(binds.sum(), 1), 2, 30), 2)
    cuts = _cuts(condition, margins, kept, weights, depths, earlier)

    broken = np.append(-cuts.values / (cuts.weights @ spreads + TOLERANCE), -nearness.clip(min=-1e3))
    far = np.setdiff1d(np.arange(count), np.append(near, candidates[levels[candidates] < 0]))
    return Assessment(holds, float(broken.max(initial=0.0)), levels, spreads, cuts, far)


def _cuts(
    condition: Naive,
    margins: np.ndarray,
    kept: np.ndarray,
    weights: sp.csr_array,
    depths: np.ndarray,
    old: Cuts,
) -> Cuts:
    """Fresh cuts for these weightings, and the earlier ones whose samples must still hold."""
    row, blends = condition.blends(weights @ margins, depths)
    old = old.take(np.flatnonzero(np.diff(old.blends[:, kept].indptr) == np.diff(old.blends.indptr)))
    weights = sp.vstack([old.weights, weights[row]], format="csr")
    blends = sp.vstack([old.blends[:, kept], blends], format="csr")
    used = np.unique(blends.indices)
    values = np.asarray(blends[:, used].multiply(weights @ margins[:, used]).sum(axis=1))
    valid = np.ones(len(values), dtype=bool)
    valid[: len(old)] = values[: len(old)] >= condition.levels(old.weights @ margins) - 1e-12
    names = np.column_stack([values, weights @ np.sqrt(2.0 + np.arange(len(margins)))])
    which = np.flatnonzero(valid)[np.sort(np.unique(names[valid], axis=0, return_index=True)[1])]
    blends = sp.csr_array(
        (blends.data, kept[blends.indices], blends.indptr), (len(values), old.blends.shape[1])
    )
    idle = np.append(old.idle, np.full(len(row), _MEMORY))
    return Cuts(weights, blends, values, idle).take(which)


def _distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])] if len(rows) else rows


def _unlike(ranked: np.ndarray, margins: np.ndarray, limits: Limits, prices: np.ndarray) -> np.ndarray:
    """Thin out too many limits: along a feeder, the worst voltage stands for all that move with it."""
    if len(ranked) <= _MOST_LIMITS // 3:
        return ranked
    always = (prices[ranked] > 0) | np.isin(limits.kind[ranked], ["P", "Q"])
    centred = margins[ranked] - margins[ranked].mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    chosen, open_ = always.copy(), ~always
    for _ in range(_MOST_LIMITS):
        if not open_.any():
            break
        first = open_.argmax()
        chosen[first] = True
        open_ &= centred @ centred[first] < 0.998
    return ranked[chosen]
