"""Choose the cuts that describe a criterion near an iterate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.opf.dispatch.assessment import Iterate, columns_of, distinct_rows
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.dispatch.problem import DispatchProblem


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cut i asks that weights[i] @ margins @ samples[i] be zero or more."""

    weights: sp.csr_array  # (c, m) over limits; the paper's ν
    samples: sp.csr_array  # (c, S), each row summing to one
    values: np.ndarray  # (c,) at the iterate
    idle: np.ndarray  # (c,) rounds since the cut last had a dual

    @staticmethod
    def none(limits: int, samples: int) -> "Cuts":
        return Cuts(sp.csr_array((0, limits)), sp.csr_array((0, samples)), np.zeros(0), np.zeros(0))

    @staticmethod
    def join(parts: Sequence["Cuts"]) -> "Cuts":
        return Cuts(
            sp.vstack([part.weights for part in parts], format="csr"),
            sp.vstack([part.samples for part in parts], format="csr"),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.idle for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.values)

    def take(self, which: np.ndarray) -> "Cuts":
        return Cuts(self.weights[which], self.samples[which], self.values[which], self.idle[which])

    def remembered(self, has_dual: np.ndarray, memory: int) -> "Cuts":
        """The pool for the next round: the cuts that had a dual within `memory` rounds."""
        idle = np.where(has_dual, 0, self.idle + 1)
        return replace(self, idle=idle).take(np.flatnonzero(idle < memory))

    @property
    def sums(self) -> np.ndarray:
        """(w, m) the weightings of more than one limit."""
        return distinct_rows(self.weights[np.flatnonzero(np.diff(self.weights.indptr) > 1)].toarray())


@dataclass(frozen=True, eq=False)
class Selection:
    cuts: Cuts
    far: np.ndarray  # the limits for which a plain row on the base case will do


def select_cuts(problem: DispatchProblem, iterate: Iterate, pool: Cuts) -> Selection:
    """Fresh cuts for the limits that are near and for the sums, and those of the pool that still apply."""
    found, duals, settings = iterate.assessment, iterate.duals, problem.settings.cuts
    hard, count = problem.case.limits.hard, len(duals)
    candidates = np.flatnonzero((found.distances < settings.near) | (duals > 0))
    ranked = candidates[np.lexsort((found.distances[candidates], duals[candidates] <= 0))]
    # A limit that is near in one outage is near in most. The worst stands for them all.
    ranked = ranked[problem.case.limits.worst_of_each_family(ranked, found.quantiles) | (duals[ranked] > 0)]
    near = _thinned(problem, iterate, ranked)

    weights = sp.vstack([sp.eye_array(count, format="csr")[near], sp.csr_array(found.sums)], format="csr")
    binds = np.zeros(weights.shape[0], dtype=bool)
    binds[: len(near)] = (duals[near] > 0) | (found.distances[near] < 0)
    depth = np.clip(settings.rows // max(binds.sum(), 1), settings.least_depth, settings.most_depth)
    depths = np.where(binds, depth, settings.least_depth)

    groups = [(found.criterion, found.kept, False)]
    if hard.any():
        converged = np.flatnonzero(iterate.flows.converged)
        groups.append((Individual(len(converged)), converged, True))
    parts = []
    for rule, samples, is_hard in groups:
        fresh = np.flatnonzero((weights @ hard > 0) == is_hard)
        earlier = pool.take(np.flatnonzero((pool.weights @ hard > 0) == is_hard))
        cuts = _cuts(rule, iterate.flows.margins, samples, weights[fresh], depths[fresh], earlier)
        parts.append(replace(cuts, idle=np.minimum(cuts.idle, settings.memory)))
    # A broken limit that another stands for gets no row at all, since a plain one would be too rough.
    far = np.setdiff1d(np.arange(count), np.append(near, candidates[found.quantiles[candidates] < 0]))
    return Selection(Cuts.join(parts) if len(parts) > 1 else parts[0], far)


def _cuts(
    criterion: Criterion,
    margins: np.ndarray,
    kept: np.ndarray,
    weights: sp.csr_array,
    depths: np.ndarray,
    earlier: Cuts,
) -> Cuts:
    """Cuts for these weightings, and the earlier ones whose samples the criterion still needs to hold."""
    row, critical = criterion.critical_samples(columns_of(weights @ margins, kept), depths)
    samples = sp.csr_array(
        (critical.data, kept[critical.indices], critical.indptr), (len(row), margins.shape[1])
    )
    fresh = Cuts(weights[row], samples, np.zeros(len(row)), np.full(len(row), np.inf))

    all_kept = np.diff(earlier.samples[:, kept].indptr) == np.diff(earlier.samples.indptr)
    earlier = earlier.take(np.flatnonzero(all_kept))
    cuts = Cuts.join([earlier, fresh])
    used = np.unique(cuts.samples.indices)
    values = np.asarray(cuts.samples[:, used].multiply(cuts.weights @ margins[:, used]).sum(axis=1))
    # A sample below the quantile is among those that may be broken, so its cut no longer applies.
    applies = np.ones(len(cuts), dtype=bool)
    quantiles = criterion.quantiles(columns_of(earlier.weights @ margins, kept))
    applies[: len(earlier)] = values[: len(earlier)] >= quantiles - 1e-12
    # Two cuts are the same if they have the same value, and the same hash of their weights.
    weight_hash = cuts.weights @ np.sqrt(2.0 + np.arange(len(margins)))
    first = np.unique(np.column_stack([values, weight_hash])[applies], axis=0, return_index=True)[1]
    return replace(cuts, values=values).take(np.flatnonzero(applies)[np.sort(first)])


def _thinned(problem: DispatchProblem, iterate: Iterate, ranked: np.ndarray) -> np.ndarray:
    """Thin out too many limits: along a feeder, the worst voltage stands for all that move with it."""
    settings, limits, kept = problem.settings.cuts, problem.case.limits, iterate.assessment.kept
    if len(ranked) <= settings.thin_out_from:
        return ranked
    margins = iterate.flows.margins[np.ix_(ranked, kept[:: max(len(kept) // settings.deviation_samples, 1)])]
    centred = margins - margins.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    # Units that respond all move together, but each has a setpoint of its own.
    chosen = (iterate.duals[ranked] > 0) | np.isin(limits.kind[ranked], ["P", "Q"])
    waiting, hard = ~chosen, limits.hard[ranked]
    for _ in range(settings.most_limits):
        if not waiting.any():
            break
        first = waiting.argmax()
        chosen[first], waiting[first] = True, False
        waiting &= (centred @ centred[first] < settings.alike) | (hard != hard[first])
    return ranked[chosen]
